/** How two nodes prove to each other that they hold a cluster key, without sending it. */
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { z } from "zod";

const SCHEME = "Concordance-Peer";

/** The first frame in each direction. Its shape holds for every version, so that a mismatch can be explained. */
export const helloSchema = z.object({
  protocol: z.int(),
  nonce: z.string().max(64),
  proof: z.string().max(4096),
  info: z.unknown(),
});

export type Hello = z.infer<typeof helloSchema>;

export function newNonce(): string {
  return randomBytes(16).toString("hex");
}

export function deriveClusterKey(apiKey: string): string {
  return sign(apiKey, "concordance cluster key");
}

export class ClusterKeys {
  readonly #keys: string[];

  /** Two nodes need only one key in common, which lets keys be rotated one node at a time. */
  constructor(keys: string[]) {
    this.#keys = keys;
  }

  prove(...context: string[]): string {
    return this.#keys.map((key) => sign(key, context.join(" "))).join(",");
  }

  accepts(proof: string, ...context: string[]): boolean {
    const offered = proof.split(",").map((part) => Buffer.from(part));
    return this.prove(...context)
      .split(",")
      .map((part) => Buffer.from(part))
      .some((own) => offered.some((other) => other.length === own.length && timingSafeEqual(other, own)));
  }

  /** Keeps strangers from opening a socket at all. It could be replayed, so the hellos prove the key again. */
  authorization(nonce: string): string {
    return `${SCHEME} ${nonce} ${this.prove("upgrade", nonce)}`;
  }

  /** The dialler's nonce, if the header proves a key. */
  nonceOf(authorization: string | null): string | undefined {
    const [scheme, nonce = "", proof = ""] = (authorization ?? "").split(" ");
    return scheme === SCHEME && this.accepts(proof, "upgrade", nonce) ? nonce : undefined;
  }
}

function sign(key: string, text: string): string {
  return createHmac("sha256", key).update(text).digest("hex");
}
