/** Says why a socket to a peer never opened, where an operator can do something about it. */

/** Undefined for a peer that is merely down or out of reach. `error` is from the socket's error event. */
export function dialFailure(error: unknown): string | undefined {
  const { code, message } = Object(error);
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return "its certificate does not name the host in its address. Correct the certificate, --advertise or --join";
  }
  if (code === "CERT_HAS_EXPIRED") return "its certificate has expired";
  if (code === "CERT_NOT_YET_VALID") return "its certificate is not valid yet. Check the clocks";
  if (code === "EPROTO") return "it does not speak TLS. Give --tls-cert to all nodes or to none";
  if (/CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$/.test(code)) {
    return `its certificate could not be verified (${code}). Check that it comes from the authority in --tls-ca`;
  }
  if (/Expected 101/.test(message)) {
    return "it refused the handshake. Check that it is a Concordance node with the same --api-key or --cluster-key";
  }
  return undefined;
}
