/** Finds out who a request comes from. */
import { createHmac, timingSafeEqual } from "node:crypto";
import { ApiError } from "../errors.ts";
import type { Token, Tokens } from "../fsm/tokens.ts";
import type { RaftNode } from "../node/raft-node.ts";

export const TOKEN_PREFIX = "cct_";

export interface KeyCredential {
  type: "admin" | "agent";
  /** Names it in the replicated state without giving it away. */
  id: string;
  /** A secret that only this key's holders can arrive at again. */
  derive(text: string): string;
}

export type Credential = KeyCredential | ({ type: "token" } & Token) | { type: "anonymous" };

export const ANONYMOUS: Credential = { type: "anonymous" };

export function hashSecret(secret: string): Buffer {
  return Bun.CryptoHasher.hash("sha256", secret);
}

export function bearerOf(authorization: string | null): string | undefined {
  return /^bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
}

export class Authenticator {
  readonly #keys: { digest: Buffer; credential: KeyCredential }[];
  readonly #tokens: Tokens;
  readonly #node: RaftNode;

  constructor(keys: { apiKeys: string[]; agentKeys: string[] }, tokens: Tokens, node: RaftNode) {
    const describe = (type: KeyCredential["type"]) => (key: string) => {
      const derive = (text: string): string => createHmac("sha256", key).update(text).digest("base64url");
      return { digest: hashSecret(key), credential: { type, id: `key:${derive("id").slice(0, 12)}`, derive } };
    };
    this.#keys = [...keys.apiKeys.map(describe("admin")), ...keys.agentKeys.map(describe("agent"))];
    this.#tokens = tokens;
    this.#node = node;
  }

  authenticate(secret: string | undefined): Credential | Promise<Credential> {
    if (secret === undefined)
      throw new ApiError("unauthorized", 'Send a key or token in the header "Authorization: Bearer KEY".');
    // Digests are all of one length, so the time that this takes says nothing about a key.
    const digest = hashSecret(secret);
    const [key] = this.#keys.filter((candidate) => timingSafeEqual(candidate.digest, digest));
    if (key) return key.credential;
    if (!secret.startsWith(TOKEN_PREFIX)) throw unknownSecret();
    const hash = digest.toString("hex");
    const known = this.#node.fresh ? this.#token(hash) : undefined;
    // It may have been made, or revoked, while this node was not looking.
    return known ?? this.#node.barrier().then(() => this.#token(hash) ?? Promise.reject(unknownSecret()));
  }

  /** Whether a token still stands, in the state as it is here and now. */
  stands(credential: Credential): boolean {
    return credential.type !== "token" || this.#tokens.byId(credential.id, this.#node.estimatedLogTime) !== undefined;
  }

  #token(hash: string): Credential | undefined {
    const token = this.#tokens.byHash(hash, this.#node.estimatedLogTime);
    return token && { type: "token", ...token };
  }
}

function unknownSecret(): ApiError {
  return new ApiError(
    "unauthorized",
    "This key or token is not known. A token may have been revoked, or have expired.",
  );
}
