/** Leases: deadlines in the log, which keys can be attached to so that they end together. */
import { z } from "zod";
import { ApiError, tooLarge } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { extractTenantId } from "../namespace/grammar.ts";
import type { KvStore } from "../storage/kv-store.ts";
import * as arg from "./arguments.ts";
import { type Command, type Context, type Entry, type Family, handler, MAX_SLICES, slices } from "./command.ts";
import type { History } from "./history.ts";
import { type Draft, type Keyspace, sizeOf } from "./keyspace.ts";
import type { Tenants } from "./tenants.ts";

export interface Lease {
  id: string;
  tenant: string;
  ttlMs: number;
  expiresAt: number;
}

const SLICE_LEASES = 200;
const SLICE_KEYS = 500;
const SLICE_BYTES = 8 * 1024 * 1024;
const byId = z.object({ id: arg.name });

export class Leases implements Family {
  readonly tables = `
    CREATE TABLE IF NOT EXISTS leases (
      id TEXT PRIMARY KEY, tenant_id TEXT NOT NULL, user_id TEXT, ttl_ms INTEGER NOT NULL, expires_at INTEGER NOT NULL,
      keys INTEGER NOT NULL, bytes INTEGER NOT NULL
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS leases_by_expiry ON leases (expires_at, id);`;
  readonly grant = handler({
    type: "lease/grant",
    since: 1,
    args: z.object({ id: arg.name, tenant: arg.id, ttlMs: arg.ttlMs }),
    run: ({ id, tenant, ttlMs }, context): Lease => {
      this.#tenants.charge(tenant, context);
      const expiresAt = context.time + ttlMs;
      const insert = "INSERT OR IGNORE INTO leases VALUES (?, ?, ?, ?, ?, 0, 0)";
      if (this.#store.run(insert, id, tenant, context.caller?.user ?? null, ttlMs, expiresAt) === 0) {
        throw new ApiError("conflict", "A lease with this id exists. Try again.");
      }
      return { id, tenant, ttlMs, expiresAt };
    },
  });
  readonly renew = handler({
    type: "lease/renew",
    since: 1,
    args: byId,
    run: ({ id }, { time, caller }): Lease => {
      const lease = this.get(id, time, caller);
      this.#store.run("UPDATE leases SET expires_at = ? WHERE id = ?", time + lease.ttlMs, id);
      return { ...lease, expiresAt: time + lease.ttlMs };
    },
  });
  readonly revoke = handler({
    type: "lease/revoke",
    since: 1,
    args: byId,
    run: ({ id }, context) => {
      this.get(id, context.time, context.caller);
      this.#end(id, context);
      return { revoked: true, seq: this.#history.seq };
    },
  });
  readonly expire = handler({
    type: "lease/expire",
    since: 1,
    args: z.object({ maxLeases: arg.sliceRows, maxKeys: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ maxLeases, maxKeys, maxBytes }, context) => {
      const due = "SELECT id, bytes FROM leases WHERE expires_at <= ? ORDER BY expires_at, id LIMIT ?";
      let bytes = 0;
      for (const lease of this.#store.all<{ id: string; bytes: number }>(due, context.time, maxLeases)) {
        this.#end(lease.id, context);
        bytes += lease.bytes;
        if (context.changes.length >= maxKeys || bytes >= maxBytes) break;
      }
      return null;
    },
  });
  readonly handlers = [this.grant, this.renew, this.revoke, this.expire];
  readonly chores = [(time: number): Command[] => this.#due(time)];
  readonly #store: KvStore;
  readonly #keys: Keyspace;
  readonly #history: History;
  readonly #tenants: Tenants;

  constructor(store: KvStore, keys: Keyspace, history: History, tenants: Tenants) {
    this.#store = store;
    this.#keys = keys;
    this.#history = history;
    this.#tenants = tenants;
    keys.rules.push({ before: (previous, next) => this.#account(previous, next) });
    keys.lifetimes = {
      require: (id, namespace, { time, caller }) => {
        this.get(id, time, { tenant: extractTenantId(namespace), user: caller?.user ?? null });
      },
      deadline: (id) => store.get<Lease>("SELECT expires_at AS expiresAt FROM leases WHERE id = ?", id)?.expiresAt ?? 0,
      end: (id, context) => this.#end(id, context),
    };
  }

  /** Someone else's lease looks like one that has ended, so that its existence does not show. */
  get(id: string, time: number, caller: Context["caller"]): Lease {
    const sql = `SELECT id, tenant_id AS tenant, ttl_ms AS ttlMs, expires_at AS expiresAt FROM leases
      WHERE id = ?1 AND expires_at > ?2 AND (?3 IS NULL OR tenant_id = ?3) AND (?4 IS NULL OR user_id = ?4)`;
    const lease = this.#store.get<Lease>(sql, id, time, caller?.tenant ?? null, caller?.user ?? null);
    if (!lease)
      throw new ApiError("not_found", "There is no such lease in this tenant, or it has ended. Grant a new one.");
    return lease;
  }

  #end(id: string, context: Context): void {
    for (const address of this.#keys.attachedTo(id)) {
      const entry = this.#keys.get(address, Number.NEGATIVE_INFINITY);
      if (entry) this.#keys.remove(entry, "expire", "system", context);
    }
    this.#store.run("DELETE FROM leases WHERE id = ?", id);
  }

  /** All of a lease's keys go in one step, so their number and size are bounded. */
  #account(previous: Entry | undefined, next: Draft | undefined): void {
    const add = "UPDATE leases SET keys = keys + ?, bytes = bytes + ? WHERE id = ?";
    if (previous?.lease) this.#store.run(add, -1, -sizeOf(previous), previous.lease);
    if (!next?.lease) return;
    this.#store.run(add, 1, sizeOf(next), next.lease);
    const { keys = 0, bytes = 0 } =
      this.#store.get<{ keys: number; bytes: number }>("SELECT keys, bytes FROM leases WHERE id = ?", next.lease) ?? {};
    if (keys > LIMITS.keysPerLease) throw tooLarge("What this lease holds", LIMITS.keysPerLease, "keys");
    if (bytes > LIMITS.bytesPerLease) throw tooLarge("What this lease holds", LIMITS.bytesPerLease);
  }

  #due(time: number): Command[] {
    const sql = `SELECT max(count(*) * 1.0 / ${SLICE_LEASES}, total(keys) / ${SLICE_KEYS}) AS n
      FROM (SELECT keys FROM leases WHERE expires_at <= ? LIMIT ${SLICE_LEASES * MAX_SLICES})`;
    const args = { maxLeases: SLICE_LEASES, maxKeys: SLICE_KEYS, maxBytes: SLICE_BYTES };
    return slices({ type: this.expire.type, args }, this.#store.get<{ n: number }>(sql, time)?.n ?? 0, 1);
  }
}
