/** Tokens for tenants and users. Only their hashes are stored, and each write checks its own as it applies. */
import { z } from "zod";
import type { Token, TokenSource } from "../../api/credentials.ts";
import { tokenEnded } from "../../api/credentials.ts";
import type { ErrorBody } from "../../errors.ts";
import { ApiError } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import { cargo } from "../../fsm/cargo.ts";
import { type Command, type Context, type Family, handler } from "../../fsm/command.ts";
import type { Dormancy, Sweep } from "../../fsm/dormancy.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import type { Engine } from "../feature.ts";
import type { Eraser } from "./deletion.ts";

const SLICE_TOKENS = 500;

/** `deadline` is in steady time. */
type Row = Omit<Token, "expiresAt"> & { hash: string; deadline: number | null };

const TOKENS: TableShape<Row> = {
  name: "tokens",
  columns: {
    id: "id TEXT NOT NULL",
    hash: "hash TEXT NOT NULL",
    tenant: "tenant_id TEXT NOT NULL",
    user: "user_id TEXT",
    access: "access TEXT NOT NULL",
    label: "label TEXT",
    createdAt: "created_at INTEGER NOT NULL",
    deadline: "expires_at INTEGER",
  },
  key: ["id"],
  indexes: { hash: "(hash)", tenant: "(tenant_id, id)", expiry: "(expires_at, id) WHERE expires_at IS NOT NULL" },
  keepsRecent: true,
};

export class Tokens implements Family, TokenSource {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly finders = {
    token: (id: string): string | undefined => this.#tokens.find(id)?.tenant,
    secret: (hash: string): string | undefined => this.#withHash(hash)?.tenant,
  };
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
      if (this.#tokens.find(id) ?? this.#withHash(hash)) {
        throw new ApiError("conflict", "A token with this id exists. Try again.");
      }
      const [createdAt, deadline] = [this.#calendar.dateAt(time), ttlMs === undefined ? null : time + ttlMs];
      const row = { id, hash, tenant, user, access, label, createdAt, deadline };
      this.#tokens.insert(row);
      return this.#toToken(row);
    },
    about: ({ tenant }) => [tenant],
  });
  readonly revoke = handler({
    type: "token/revoke",
    since: 1,
    args: z.object({ id: arg.name }),
    run: ({ id }) => {
      const row = this.#tokens.find(id);
      if (row) this.#remove(row);
      return { revoked: row !== undefined };
    },
    about: ({ id }) => [this.finders.token(id) ?? []].flat(),
  });
  readonly purge = handler({
    type: "token/purge",
    since: 1,
    args: z.object({ maxTokens: arg.sliceRows }),
    run: ({ maxTokens }, { time }) => {
      const expired: Sweep<Row> = {
        ...{ index: "expiry", where: "expires_at <= ?", bindings: [time] },
        ...{ order: ["deadline", "id"], tenantOf: ({ tenant }) => tenant },
      };
      for (const row of this.#dormancy.take(this.#tokens, expired, maxTokens)) this.#remove(row);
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
  revision = 0;
  readonly #store: KvStore;
  readonly #calendar: Calendar;
  readonly #dormancy: Dormancy;
  readonly #tokens: Table<Row>;

  constructor({ store, calendar, dormancy }: Engine) {
    this.#dormancy = dormancy;
    this.#calendar = calendar;
    this.#tokens = new Table(store, TOKENS);
    this.tables = [this.#tokens.layout];
    this.#store = store;
    const onChange = (): void => void this.revision++;
    const rows = { table: this.#tokens, by: "tenant", index: "tenant" } as const;
    this.cargo = [cargo({ ...rows, order: ["tenant", "id"], times: ["deadline"], onChange })];
  }

  reload(): void {
    this.revision++;
  }

  /** A token is checked as its write applies, so that no write lands after the revocation in the log. */
  screen({ token }: Command, context: Context): ErrorBody | undefined {
    if (token === undefined) return undefined;
    context.caller = this.byId(token, context.time);
    return context.caller ? undefined : tokenEnded().body;
  }

  byId(id: string, time: number): Token | undefined {
    return this.#standing(this.#tokens.find(id), time);
  }

  byHash(hash: string, time: number): Token | undefined {
    return this.#standing(this.#withHash(hash), time);
  }

  list(tenant: string | undefined, start: string, limit: number, time: number): Token[] {
    const rows =
      tenant === undefined
        ? this.#tokens.search("key", "WHERE id >= ? ORDER BY id", [start])
        : this.#tokens.search("tenant", "WHERE tenant_id = ? AND id >= ? ORDER BY id", [tenant, start]);
    return [...rows.flatMap((row) => (stands(row, time) ? [this.#toToken(row)] : [])).take(limit)];
  }

  readonly erase: Eraser = (tenant, most) => {
    const rows = [...this.#tokens.search("tenant", "WHERE tenant_id = ? ORDER BY id LIMIT ?", [tenant, most + 1])];
    for (const row of rows.slice(0, most)) this.#remove(row);
    return { deleted: Math.min(rows.length, most), hasMore: rows.length > most };
  };

  #remove(row: Stored<Row>): void {
    this.#tokens.delete(row);
    this.revision++;
  }

  #withHash(hash: string): Row | undefined {
    return this.#tokens.first("hash", "WHERE hash = ?", [hash]);
  }

  #standing(row: Row | undefined, time: number): Token | undefined {
    return row && stands(row, time) ? this.#toToken(row) : undefined;
  }

  #toToken({ id, tenant, user, access, label, createdAt, deadline }: Row): Token {
    const expiresAt = deadline === null ? null : this.#calendar.dateAt(deadline);
    return { id, tenant, user, access, label, createdAt, expiresAt };
  }
}

function stands({ deadline }: Row, time: number): boolean {
  return deadline === null || deadline > time;
}
