/** Remembers the answers to writes that carry a request id, so that a retry gets the first answer. */
import { z } from "zod";
import { ApiError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { KvStore } from "../storage/kv-store.ts";
import * as arg from "./arguments.ts";
import { type Command, type Context, type Family, handler, MAX_SLICES, type Outcome, slices } from "./command.ts";

const SLICE_REQUESTS = 500;

export class Requests implements Family {
  readonly tables = `
    CREATE TABLE IF NOT EXISTS requests (
      entry_index INTEGER PRIMARY KEY, time INTEGER NOT NULL, credential TEXT NOT NULL, ordinal INTEGER NOT NULL,
      id TEXT NOT NULL, fingerprint TEXT NOT NULL, outcome TEXT NOT NULL
    );
    CREATE UNIQUE INDEX IF NOT EXISTS requests_by_id ON requests (credential, id);
    CREATE UNIQUE INDEX IF NOT EXISTS requests_by_ordinal ON requests (credential, ordinal);`;
  readonly forget = handler({
    type: "requests/forget",
    since: 1,
    args: z.object({ before: z.int(), maxRequests: arg.sliceRows }),
    run: ({ before, maxRequests }) => {
      const oldest = "SELECT entry_index FROM requests ORDER BY entry_index LIMIT ?";
      this.#store.run(`DELETE FROM requests WHERE entry_index IN (${oldest}) AND +time < ?`, maxRequests, before);
      return null;
    },
  });
  readonly handlers = [this.forget];
  readonly chores = [(time: number): Command[] => this.#due(Math.floor(time) - LIMITS.requestMemoryMs)];
  readonly #store: KvStore;

  constructor(store: KvStore) {
    this.#store = store;
  }

  has(credential: string, id: string): boolean {
    return this.#store.get("SELECT 1 FROM requests WHERE credential = ? AND id = ?", credential, id) !== undefined;
  }

  around({ request }: Command, context: Context, next: () => Outcome): Outcome {
    if (!request) return next();
    const store = this.#store;
    const { credential, id, fingerprint } = request;
    const lookUp = "SELECT fingerprint, outcome FROM requests WHERE credential = ? AND id = ?";
    const first = store.get<{ fingerprint: string; outcome: string }>(lookUp, credential, id);
    if (first?.fingerprint === fingerprint) return JSON.parse(first.outcome);
    if (first) {
      return { error: new ApiError("conflict", "This request id was used for a different write. Use a new one.").body };
    }
    const outcome = next();
    // "Try again later" would be a lie if the retry got this same answer.
    if (outcome.error?.code === "overloaded") return outcome;
    const newest = store.get<{ n: number | null }>(
      "SELECT max(ordinal) AS n FROM requests WHERE credential = ?",
      credential,
    );
    const ordinal = (newest?.n ?? 0) + 1;
    const insert = "INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, ?)";
    store.run(insert, context.index, context.time, credential, ordinal, id, fingerprint, JSON.stringify(outcome));
    const surplus = ordinal - LIMITS.requestsPerCredential;
    if (surplus > 0) store.run("DELETE FROM requests WHERE credential = ? AND ordinal <= ?", credential, surplus);
    return outcome;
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
