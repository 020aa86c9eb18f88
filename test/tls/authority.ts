/** A certificate authority for tests. It writes the DER of RFC 5280 itself, so that no openssl is needed. */
import { generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { isIPv4 } from "node:net";

const DAY_MS = 86_400_000;
const OID = {
  commonName: "550403",
  ecdsaWithSha256: "2a8648ce3d040302",
  basicConstraints: "551d13",
  subjectAltName: "551d11",
};

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (name) => der(0x06, Buffer.from(OID[name], "hex"));
const nameOf = (text) => sequence(der(0x31, sequence(oid("commonName"), der(0x0c, text))));
const extension = (name, value) => sequence(oid(name), der(0x04, value));
const hostOf = (host) => (isIPv4(host) ? der(0x87, host.split(".").map(Number)) : der(0x82, host));
const newKeys = () => generateKeyPairSync("ec", { namedCurve: "P-256" });

function inDays(days) {
  const digits = new Date(Date.now() + days * DAY_MS).toISOString().replace(/\D/g, "");
  return der(0x18, `${digits.slice(0, 14)}Z`);
}

export class Authority {
  readonly #name = `Authority ${randomBytes(4).toString("hex")}`;
  readonly #keys = newKeys();
  readonly cert = this.#sign(this.#name, this.#keys, extension("basicConstraints", sequence(der(0x01, [0xff]))), 1);

  /** A certificate for these names and addresses, and its key, as PEM. */
  issue(hosts, daysLeft = 1) {
    const keys = newKeys();
    const cert = this.#sign("Node", keys, extension("subjectAltName", sequence(...hosts.map(hostOf))), daysLeft);
    return { cert, key: keys.privateKey.export({ type: "pkcs8", format: "pem" }) };
  }

  #sign(subject, { publicKey }, onlyExtension, daysLeft) {
    const algorithm = sequence(oid("ecdsaWithSha256"));
    const version3 = der(0xa0, der(0x02, [2]));
    const serial = der(0x02, [1], randomBytes(8));
    const content = sequence(
      ...[version3, serial, algorithm, nameOf(this.#name), sequence(inDays(-2), inDays(daysLeft)), nameOf(subject)],
      publicKey.export({ type: "spki", format: "der" }),
      der(0xa3, sequence(onlyExtension)),
    );
    const certificate = sequence(content, algorithm, der(0x03, [0], sign("sha256", content, this.#keys.privateKey)));
    const lines = certificate.toString("base64").match(/.{1,64}/g);
    return `-----BEGIN CERTIFICATE-----\n${lines.join("\n")}\n-----END CERTIFICATE-----\n`;
  }
}
