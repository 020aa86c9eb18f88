/**
 * Idempotency: a write that carries a request id applies at most once, and a retry is given the first answer.
 *
 * That must hold whichever node takes the retry, and across any crash or change of leader. It does because the check is
 * made as the entry applies, not as it arrives: both attempts may be in the log, and every replica then finds the first
 * one's record. The record is written in the same transaction as the write's effects, so neither exists without the
 * other. Ids belong to one credential, so nobody is given another's answer. A record goes after
 * `LIMITS.requestMemoryMs`, or once its credential has made `LIMITS.requestsPerCredential` newer ones, or sooner if
 * a later request says that it is settled.
 */
import { z } from "zod";
import { ApiError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { KvStore } from "../storage/kv-store.ts";
import { type Stored, Table } from "../storage/table.ts";
import type { TableShape } from "../storage/table-sql.ts";
import { FAIRNESS_VERSION, SHARDS_VERSION } from "../versions.ts";
import * as arg from "./arguments.ts";
import {
  type Command,
  type Context,
  type Family,
  handler,
  MAX_SLICES,
  type Outcome,
  type RequestTag,
  slices,
} from "./command.ts";

const SLICE_REQUESTS = 500;
const SLICE_BYTES = 4 * 1024 * 1024;
/** A credential's records beyond the limit go this many at a time. */
const SURPLUS_STEP = 64;
/** What an answer may take for each thing that its write removes, so that a tenant can always delete. */
const REMOVAL_BYTES = 64;
/** One look for a tenant's records passes over this many at most. */
const SOUGHT_REQUESTS = 5000;
/** About when a tenant whose allowance is used up should try again. */
const RETRY_AFTER_MS = 5000;

/** How much of a tenant's large answers may be remembered. */
export interface Allowance {
  tenant: string;
  bytes: number;
}

/**
 * `index` is the entry's, or a little more where several share one. `ordinal` counts one credential's requests, and `outcome`
 * is JSON. A large one has `bytes`, which `tenant` may pay for. `about` has the write's tenants with slashes between, and is
 * null from release 1.0.0.
 */
type Row = Omit<RequestTag, "settled"> & {
  index: number;
  time: number;
  ordinal: number;
  tenant: string | null;
  bytes: number | null;
  about: string | null;
  outcome: string;
};

/** A record on its way to another shard. */
export type MovedRequest = Omit<Row, "index" | "time" | "ordinal">;

const REQUESTS: TableShape<Row> = {
  name: "requests",
  columns: {
    index: "entry_index INTEGER PRIMARY KEY",
    time: "time INTEGER NOT NULL",
    credential: "credential TEXT NOT NULL",
    ordinal: "ordinal INTEGER NOT NULL",
    id: "id TEXT NOT NULL",
    fingerprint: "fingerprint TEXT NOT NULL",
    tenant: "tenant_id TEXT",
    bytes: "bytes INTEGER",
    about: "about TEXT",
    outcome: "outcome TEXT NOT NULL",
  },
  key: ["credential", "id"],
  indexes: { ordinal: "(credential, ordinal)" },
};

/** The sum of `bytes` for each tenant. */
const ANSWER_BYTES: TableShape<Allowance> = {
  name: "answer_bytes",
  columns: { tenant: "tenant_id TEXT NOT NULL", bytes: "bytes INTEGER NOT NULL" },
  key: ["tenant"],
  keepsRecent: true,
  mayWait: () => true,
};

export function reusedId(): ApiError {
  return new ApiError("conflict", "This request id was used for a different write. Use a new one.");
}

export class Requests implements Family {
  readonly tables: Family["tables"];
  readonly forget = handler({
    type: "requests/forget",
    since: 1,
    args: z.object({ before: z.int(), maxRequests: arg.sliceRows }),
    run: ({ before, maxRequests }) => {
      const oldest = [...this.#requests.scan("ORDER BY entry_index LIMIT ?", [maxRequests], false)];
      let bytes = 0;
      for (const row of oldest) {
        if (row.time >= before || bytes >= SLICE_BYTES) break;
        bytes += row.bytes ?? 0;
        this.#forget(row);
      }
      return null;
    },
  });
  readonly handlers = [this.forget];
  readonly chores = [(time: number): Command[] => this.#due(Math.floor(time) - LIMITS.requestMemoryMs)];
  readonly #store: KvStore;
  readonly #requests: Table<Row>;
  readonly #answerBytes: Table<Allowance>;
  /** The highest ordinal of some of the credentials that have records. */
  readonly #newest = new Map<string, number>();

  constructor(store: KvStore) {
    this.#requests = new Table(store, REQUESTS);
    this.#answerBytes = new Table(store, ANSWER_BYTES);
    this.tables = [this.#requests.layout, this.#answerBytes.layout];
    this.#store = store;
  }

  reload(): void {
    this.#newest.clear();
  }

  /** What a repeat of the request is answered, if it has been seen. */
  recall(request: RequestTag | undefined): Outcome | undefined {
    const first = request && this.#requests.find(request.credential, request.id);
    if (!first) return undefined;
    if (first.fingerprint === request.fingerprint) return JSON.parse(first.outcome);
    return { error: reusedId().body };
  }

  /** The first outcome of this request, or else that of `run`. */
  once(request: RequestTag, tenants: string[], context: Context, run: () => Outcome, allowance?: Allowance): Outcome {
    const first = this.recall(request);
    if (first) return first;
    const requests = this.#requests;
    const { credential, id, fingerprint, settled = [] } = request;
    const { outcome, text, bytes } = allowance ? this.#runWithin(allowance, context, run) : answerOf(run(), context);
    // The client is told to retry this one, so the retry must be run and not be given the same refusal.
    if (outcome.error?.code === "overloaded" || context.isForgettable) return outcome;
    const tenant = bytes === null ? null : (allowance?.tenant ?? null);
    const about = context.version >= SHARDS_VERSION ? tenants.join("/") : null;
    const ordinal = this.#add({ credential, id, fingerprint, tenant, bytes, about, outcome: text }, context);
    for (const earlier of settled) {
      const row = earlier === id ? undefined : requests.find(credential, earlier);
      if (row) this.#forget(row);
    }
    const surplus = ordinal - LIMITS.requestsPerCredential;
    if (surplus <= 0 || (context.version >= FAIRNESS_VERSION && surplus % SURPLUS_STEP !== 0)) return outcome;
    const oldest = "WHERE credential = ? AND ordinal <= ? ORDER BY ordinal";
    for (const row of [...requests.search("ordinal", oldest, [credential, surplus], false)]) this.#forget(row);
    return outcome;
  }

  /** The first tenant of a request that is remembered. */
  tenantOf(credential: string, id: string): string | undefined {
    return this.#requests.find(credential, id)?.about?.split("/")[0] || undefined;
  }

  /**
   * Offers `take` the records after a place that may be the tenant's, until it has had enough. Gives the place to go on
   * from, and whether that is the end. Records only come at the end, and one that goes needs no copying.
   */
  recordsAfter(
    tenant: string,
    place: number,
    take: (record: MovedRequest) => boolean,
  ): { place: number; isEnd: boolean } {
    const stretch = "SELECT entry_index AS at FROM requests WHERE entry_index > ? ORDER BY entry_index LIMIT ?";
    const { last, count } = this.#store.get<{ last: number | null; count: number }>(
      `SELECT max(at) AS last, count(*) AS count FROM (${stretch})`,
      ...[place, SOUGHT_REQUESTS],
    ) as { last: number | null; count: number };
    const own = `WHERE entry_index > ? AND entry_index <= ? AND (about IS NULL OR instr('/' || about || '/', ?) > 0)
      ORDER BY entry_index`;
    for (const row of this.#requests.scan(own, [place, last ?? place, `/${tenant}/`])) {
      const { credential, id, fingerprint, bytes, about, outcome } = row;
      if (!take({ credential, id, fingerprint, tenant: row.tenant, bytes, about, outcome }))
        return { place: row.index, isEnd: false };
    }
    return { place: last ?? place, isEnd: count < SOUGHT_REQUESTS };
  }

  /** Keeps a record from another shard as if it had been made now. */
  receive(record: MovedRequest, context: Context): void {
    if (!this.#requests.find(record.credential, record.id)) this.#add(record, { ...context, isAcknowledged: true });
  }

  /** Gives a tenant's id its whole allowance again. The answers stay, since their writes may still be retried. */
  clearAllowance(tenant: string): void {
    const stored = this.#answerBytes.find(tenant);
    if (stored) this.#answerBytes.delete(stored);
  }

  /** Undoes the write if its answer does not fit the allowance. One answer always fits, however large. */
  #runWithin({ tenant, bytes: allowed }: Allowance, context: Context, run: () => Outcome): Answer {
    const held = this.#answerBytes.find(tenant)?.bytes ?? 0;
    if (held === 0) return answerOf(run(), context);
    try {
      return this.#store.atomically(() => {
        const answer = answerOf(run(), context);
        if (answer.bytes === null || held + answer.bytes <= allowed) return answer;
        const cause = `This tenant's remembered answers would pass the ${allowed} bytes that its maxBytes allows.`;
        const remedy = "Send the write without an idempotency key, or wait: each answer is kept for ten minutes.";
        throw new ApiError("overloaded", `${cause} ${remedy}`, { quota: "maxBytes", retryAfterMs: RETRY_AFTER_MS });
      });
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      context.changes.length = 0;
      return answerOf({ error: error.body }, context);
    }
  }

  /** Returns its ordinal. */
  #add({ credential, id, fingerprint, tenant, bytes, about, outcome }: MovedRequest, context: Context): number {
    const ordinal = this.#newestOf(credential) + 1;
    this.#newest.set(credential, ordinal);
    const [index, time] = [this.#placeFor(context), context.time];
    this.#requests.insert({ index, time, credential, ordinal, id, fingerprint, tenant, bytes, about, outcome });
    this.#count(tenant, bytes ?? 0);
    return ordinal;
  }

  #placeFor({ index, isAcknowledged }: Context): number {
    const { counters } = this.#store;
    const place = Math.max(index, (counters.requestPlace ?? 0) + 1);
    if (isAcknowledged || place > index) counters.requestPlace = place;
    return place;
  }

  #newestOf(credential: string): number {
    const newest = "WHERE credential = ? ORDER BY ordinal DESC LIMIT 1";
    return this.#newest.get(credential) ?? this.#requests.first("ordinal", newest, [credential], false)?.ordinal ?? 0;
  }

  #forget(row: Stored<Row>): void {
    this.#requests.discard(row);
    if (this.#newest.get(row.credential) === row.ordinal) this.#newest.delete(row.credential);
    this.#count(row.tenant, -(row.bytes ?? 0));
  }

  #count(tenant: string | null, change: number): void {
    if (tenant === null) return;
    const stored = this.#answerBytes.find(tenant);
    const bytes = (stored?.bytes ?? 0) + change;
    if (bytes > 0) this.#answerBytes.put(stored, { tenant, bytes });
    else if (stored) this.#answerBytes.delete(stored);
  }

  /** Time rises with the index, so a look at the first row of each slice tells how many are due. */
  #due(before: number): Command[] {
    const next = "SELECT entry_index AS at, time FROM requests WHERE entry_index >= ? ORDER BY entry_index LIMIT 1";
    let count = 0;
    for (let from = 0; count < MAX_SLICES; count++) {
      const row = this.#store.get<{ at: number; time: number }>(next, from);
      if (!row || row.time >= before) break;
      from = row.at + SLICE_REQUESTS;
    }
    return slices({ type: this.forget.type, args: { before, maxRequests: SLICE_REQUESTS } }, count, 1);
  }
}

interface Answer {
  outcome: Outcome;
  text: string;
  /** By how much it is larger than a small one, or null. */
  bytes: number | null;
}

function answerOf(outcome: Outcome, { version, changes }: Context): Answer {
  const text = JSON.stringify(outcome);
  const removals = changes.reduce((count, { op }) => count + Number(op === "delete"), 0);
  const bytes = Buffer.byteLength(text) - LIMITS.smallAnswerBytes - removals * REMOVAL_BYTES;
  return { outcome, text, bytes: bytes > 0 && version >= FAIRNESS_VERSION ? bytes : null };
}
