/** Finds out who a request comes from. */
import { createHmac, timingSafeEqual } from "node:crypto";
import { ApiError } from "../errors.ts";
import type { RaftNode } from "../node/raft-node.ts";

export const TOKEN_PREFIX = "cct_";

export interface Token {
  id: string;
  tenant: string;
  user: string | null;
  access: "read" | "write";
  label: string | null;
  createdAt: number;
  expiresAt: number | null;
}

/** Finds a token, unless it has been revoked or has expired by `time`. */
export interface TokenSource {
  /** Moves on whenever a token may have been removed. */
  readonly revision: number;
  byId(id: string, time: number): Token | undefined;
  byHash(hash: string, time: number): Token | undefined;
}

export interface KeyCredential {
  type: "admin" | "agent";
  /** Stands for the key in the replicated state. The key cannot be worked out from it. */
  id: string;
  /** An HMAC of `text` under the key, so the same text gives the same secret. */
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

/** Undefined for a key. */
export function tokenOf(credential: Credential): Token | undefined {
  return credential.type === "token" ? credential : undefined;
}

export function tokenEnded(): ApiError {
  return new ApiError("unauthorized", "This token has been revoked or has expired. Ask for a new one.");
}

/** For a barrier that failed, and that only a token was waiting for. */
export function tokenInDoubt(error: unknown): never {
  if (!(error instanceof ApiError) || error.code !== "unavailable") throw error;
  const cause = "This node has been out of touch with the leader for too long to know that the token still stands.";
  throw new ApiError(
    "unavailable",
    `${cause} Nothing was applied; try another. For an eventual namespace, see trustTokensMs.`,
  );
}

type Needs = Pick<RaftNode, "fresh" | "estimatedLogTime" | "barrier">;

type Keys = { apiKeys: string[]; agentKeys: string[] };
type Sources = { tokens: TokenSource; trustsTokens(tenant: string): boolean };

/** Knows of the tokens of other shards. See `Routing`. */
interface Elsewhere {
  readonly isSharded: boolean;
  identify(secret: string, hash: string, exact: boolean): Credential | Promise<Credential>;
  standsElsewhere(token: Token): boolean | undefined;
}

export class Authenticator {
  readonly #keys: { digest: Buffer; credential: KeyCredential }[];
  readonly #tokens: TokenSource;
  readonly #trustsTokens: (tenant: string) => boolean;
  readonly #node: Needs;
  readonly #elsewhere: Elsewhere;

  constructor(keys: Keys, { tokens, trustsTokens }: Sources, node: Needs, elsewhere: Elsewhere) {
    const describe = (type: KeyCredential["type"]) => (key: string) => {
      const derive = (text: string): string => createHmac("sha256", key).update(text).digest("base64url");
      return { digest: hashSecret(key), credential: { type, id: `key:${derive("id").slice(0, 12)}`, derive } };
    };
    this.#keys = [...keys.apiKeys.map(describe("admin")), ...keys.agentKeys.map(describe("agent"))];
    this.#tokens = tokens;
    this.#trustsTokens = trustsTokens;
    this.#node = node;
    this.#elsewhere = elsewhere;
  }

  authenticate(secret: string | undefined, exact = true): Credential | Promise<Credential> {
    if (secret === undefined)
      throw new ApiError("unauthorized", 'Send a key or token in the header "Authorization: Bearer KEY".');
    // Digests are all of one length, so the time that this takes says nothing about a key.
    const digest = hashSecret(secret);
    const [key] = this.#keys.filter((candidate) => timingSafeEqual(candidate.digest, digest));
    if (key) return key.credential;
    if (!secret.startsWith(TOKEN_PREFIX)) throw unknownSecret();
    const hash = digest.toString("hex");
    const elsewhere = this.#elsewhere;
    if (elsewhere.isSharded) return elsewhere.identify(secret, hash, exact);
    const known = this.byHash(hash);
    if (!(known instanceof Promise)) return known;
    // A node that was far behind may have learnt only now that there are other shards.
    return known.catch((error) =>
      elsewhere.isSharded ? elsewhere.identify(secret, hash, exact) : Promise.reject(error),
    );
  }

  /** A key that another shard's node has accepted. */
  keyLike({ type, id }: Pick<KeyCredential, "type" | "id">): KeyCredential {
    const derive = (): never => {
      throw new ApiError("conflict", "The tenant's shard does not have this API key. Give every node the same keys.");
    };
    return (
      this.#keys.find(({ credential }) => credential.id === id && credential.type === type)?.credential ?? {
        type,
        id,
        derive,
      }
    );
  }

  /** A token of this shard. */
  byHash(hash: string): Credential | Promise<Credential> {
    const known = this.#token(hash);
    // Trust only lets the call begin. Every read and write checks its token again, by the rule of its own namespace.
    if (known && (this.#node.fresh || this.#trustsTokens(known.tenant))) return known;
    // The token may be newer than this node's state, or revoked in entries that it lacks. So catch up, and look again.
    return this.#node.barrier().then(() => this.#token(hash) ?? Promise.reject(unknownSecret()), tokenInDoubt);
  }

  /** Whether a token still stands, in the state as it is here and now. */
  stands(credential: Credential): boolean {
    if (credential.type !== "token") return true;
    const standsHere = (): boolean => this.#tokens.byId(credential.id, this.#node.estimatedLogTime) !== undefined;
    return this.#elsewhere.standsElsewhere(credential) ?? standsHere();
  }

  /** A check that is cheap enough for every notification. It sees a removal at once, but not an expiry. */
  follow(credential: Credential): () => boolean {
    let [revision, stands] = [Number.NaN, true];
    return () => {
      if (revision !== this.#tokens.revision) [revision, stands] = [this.#tokens.revision, this.stands(credential)];
      return stands;
    };
  }

  #token(hash: string): (Credential & Token) | undefined {
    const token = this.#tokens.byHash(hash, this.#node.estimatedLogTime);
    return token && { type: "token", ...token };
  }
}

export function unknownSecret(): ApiError {
  return new ApiError(
    "unauthorized",
    "This key or token is not known. A token may have been revoked, or have expired.",
  );
}
