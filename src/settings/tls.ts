/** Reads and checks the files behind --tls-cert, --tls-key and --tls-ca. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { messageOf } from "../errors.ts";
import { type FlagValues, UsageError } from "./flags.ts";
import { read } from "./values.ts";

/** As PEM. */
export interface Tls {
  cert: string;
  key: string;
  ca: string | undefined;
}

type Paths = Pick<FlagValues, "tls-cert" | "tls-key" | "tls-ca">;

export function readTls({ "tls-cert": certPath, "tls-key": keyPath, "tls-ca": caPath }: Paths): Tls | undefined {
  if (certPath === undefined && keyPath === undefined && caPath === undefined) return undefined;
  if (certPath === undefined || keyPath === undefined) throw new UsageError("TLS needs both --tls-cert and --tls-key.");
  const [cert, key] = [readFile("--tls-cert", certPath), readFile("--tls-key", keyPath)];
  const ca = caPath === undefined ? undefined : readFile("--tls-ca", caPath);
  if (ca !== undefined) parse("--tls-ca", () => new X509Certificate(ca));
  const certificate = parse("--tls-cert", () => new X509Certificate(cert));
  if (!certificate.checkPrivateKey(parse("--tls-key", () => createPrivateKey(key)))) {
    throw new UsageError("--tls-key is not the key of --tls-cert.");
  }
  return { cert, key, ca };
}

/** Stricter than the check at start, since a refused reload leaves the node its working files. */
export function rereadTls(paths: Paths): Tls | undefined {
  const tls = readTls(paths);
  if (!tls) return undefined;
  requireWhole("--tls-cert", tls.cert);
  requireWhole("--tls-ca", tls.ca ?? "");
  const { validFrom, validTo } = new X509Certificate(tls.cert);
  if (Date.parse(validTo) < Date.now()) throw new UsageError(`--tls-cert expired on ${validTo}.`);
  if (Date.parse(validFrom) > Date.now()) throw new UsageError(`--tls-cert is not valid before ${validFrom}.`);
  return tls;
}

/** A file that is still being written may have its first certificate and only part of the next. */
function requireWhole(flag: string, pem: string): void {
  for (const block of pem.split(/(?=-----BEGIN CERTIFICATE-----)/)) {
    if (block.startsWith("-----BEGIN CERTIFICATE-----")) parse(flag, () => new X509Certificate(block));
  }
}

function readFile(flag: string, path: string): string {
  try {
    return read.file(path);
  } catch (cause) {
    throw new UsageError(`${flag} ${messageOf(cause)}.`, { cause });
  }
}

function parse<T>(flag: string, parser: () => T): T {
  try {
    return parser();
  } catch (error) {
    throw new UsageError(`${flag} does not hold what it should, as PEM: ${messageOf(error)}.`);
  }
}
