/** Tokens for tenants and users. Only their hashes are stored, and each write checks its own as it applies. */
import { z } from "zod";
import { ApiError } from "../errors.ts";
import type { KvStore } from "../storage/kv-store.ts";
import * as arg from "./arguments.ts";
import { type Command, type Context, type Family, handler, type Outcome } from "./command.ts";

export interface Token {
  id: string;
  tenant: string;
  user: string | null;
  access: "read" | "write";
  label: string | null;
  createdAt: number;
  expiresAt: number | null;
}

const SLICE_TOKENS = 500;
const SELECT = `SELECT id, tenant_id AS tenant, user_id AS user, access, label, created_at AS createdAt,
  expires_at AS expiresAt FROM tokens WHERE (expires_at IS NULL OR expires_at > ?)`;
const BY_ID = `${SELECT} AND id = ?`;
const BY_HASH = `${SELECT} AND hash = ?`;

export function tokenEnded(): ApiError {
  return new ApiError("unauthorized", "This token has been revoked or has expired. Ask for a new one.");
}

export class Tokens implements Family {
  readonly tables = `
    CREATE TABLE IF NOT EXISTS tokens (
      id TEXT PRIMARY KEY, hash TEXT NOT NULL UNIQUE, tenant_id TEXT NOT NULL, user_id TEXT, access TEXT NOT NULL,
      label TEXT, created_at INTEGER NOT NULL, expires_at INTEGER
    );
    CREATE INDEX IF NOT EXISTS tokens_by_tenant ON tokens (tenant_id, id);
    CREATE INDEX IF NOT EXISTS tokens_by_expiry ON tokens (expires_at, id) WHERE expires_at IS NOT NULL;`;
  readonly create = handler({
    type: "token/create",
    since: 1,
    args: z.object({
      id: arg.name,
      hash: arg.name,
      tenant: arg.id,
      user: arg.id.optional(),
      access: z.enum(["read", "write"]),
      label: arg.name.optional(),
      ttlMs: arg.ttlMs.optional(),
    }),
    run: ({ id, hash, tenant, user = null, access, label = null, ttlMs }, { time }): Token => {
      const expiresAt = ttlMs === undefined ? null : time + ttlMs;
      const insert = "INSERT OR IGNORE INTO tokens VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
      if (this.#store.run(insert, id, hash, tenant, user, access, label, time, expiresAt) === 0) {
        throw new ApiError("conflict", "A token with this id exists. Try again.");
      }
      return { id, tenant, user, access, label, createdAt: time, expiresAt };
    },
  });
  readonly revoke = handler({
    type: "token/revoke",
    since: 1,
    args: z.object({ id: arg.name }),
    run: ({ id }) => ({ revoked: this.#store.run("DELETE FROM tokens WHERE id = ?", id) > 0 }),
  });
  readonly purge = handler({
    type: "token/purge",
    since: 1,
    args: z.object({ maxTokens: arg.sliceRows }),
    run: ({ maxTokens }, { time }) => {
      const expired = "SELECT id FROM tokens WHERE expires_at <= ? ORDER BY expires_at, id LIMIT ?";
      this.#store.run(`DELETE FROM tokens WHERE id IN (${expired})`, time, maxTokens);
      return null;
    },
  });
  readonly handlers = [this.create, this.revoke, this.purge];
  readonly chores = [
    (time: number): Command[] =>
      this.#store.get("SELECT 1 FROM tokens WHERE expires_at <= ?", time)
        ? [{ type: this.purge.type, args: { maxTokens: SLICE_TOKENS } }]
        : [],
  ];
  readonly #store: KvStore;

  constructor(store: KvStore) {
    this.#store = store;
  }

  around({ token }: Command, context: Context, next: () => Outcome): Outcome {
    if (token === undefined) return next();
    context.caller = this.byId(token, context.time);
    return context.caller ? next() : { error: tokenEnded().body };
  }

  byId(id: string, time: number): Token | undefined {
    return this.#store.get(BY_ID, time, id);
  }

  byHash(hash: string, time: number): Token | undefined {
    return this.#store.get(BY_HASH, time, hash);
  }

  list(tenant: string | undefined, start: string, limit: number, time: number): Token[] {
    const page = "AND id >= ? ORDER BY id LIMIT ?";
    if (tenant === undefined) return this.#store.all(`${SELECT} ${page}`, time, start, limit);
    return this.#store.all(`${SELECT} AND tenant_id = ? ${page}`, time, tenant, start, limit);
  }
}
