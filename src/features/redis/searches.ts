/** SCAN and KEYS outside a transaction, in turns. */
import type { Call } from "../../api/call.ts";
import { type Bytes, bytesOfText } from "../../api/resp/bytes.ts";
import { array, bulk } from "../../api/resp/replies.ts";
import type { Argv } from "../../api/resp/service.ts";
import { LOCAL, readInTurns, SLICE_MS } from "../../api/turns.ts";
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { Listing } from "../keys/listing.ts";
import type { KeyParts } from "../keys/parts.ts";
import { cursorAt, RecentCursors, unknownCursor } from "./cursors.ts";
import { Database, readingAt } from "./database.ts";
import { cursorOf, matcherOf, page, scanOptionsOf } from "./scan-options.ts";
import { scanStep } from "./walks.ts";

const USE_SCAN = "Use SCAN.";

export class Searches {
  readonly #parts: KeyParts;
  readonly #cursors = new RecentCursors();

  constructor(parts: KeyParts) {
    this.#parts = parts;
  }

  run(namespace: string, argv: Argv, call: Call): Promise<Bytes> {
    return argv[0] === "scan" ? this.#scan(namespace, argv, call) : this.#keys(namespace, argv[1] as Bytes, call);
  }

  async #scan(namespace: string, argv: Argv, call: Call): Promise<Bytes> {
    const cursor = cursorOf(argv[1] as Bytes);
    const start =
      cursor === 0 ? "" : (this.#cursors.keyOf(namespace, cursor) ?? (await this.#find(namespace, cursor, call)));
    return call.read({}, (time) => {
      const db = new Database(this.#parts, readingAt(time, call), namespace, 2);
      const { replies, next } = scanStep(db, start, scanOptionsOf(argv, "scan", db));
      if (next !== undefined) this.#cursors.remember(namespace, next);
      return page(next === undefined ? 0 : cursorAt(namespace, next), replies);
    });
  }

  /** The key that a cursor stands for. One that is deleted while the keys are searched is met among the tombstones. */
  async #find(namespace: string, cursor: number, call: Call): Promise<string> {
    const { keys } = this.#parts;
    const live = (start: string): Iterable<{ key: string }> => keys.range(namespace, { start }, true);
    for (const from of [live, (start: string) => keys.tombstones(namespace, start)]) {
      let [start, found] = ["", false];
      await readInTurns(call, from === live ? {} : LOCAL, () => {
        const endsAt = performance.now() + SLICE_MS;
        for (const { key } of from(start)) {
          [start, found] = [key, cursorAt(namespace, key) === cursor];
          if (found || performance.now() > endsAt) return found;
        }
        return true;
      });
      if (found) return start;
    }
    throw unknownCursor();
  }

  /** Like a page of `kv/list`, it shows one moment. */
  async #keys(namespace: string, pattern: Bytes, call: Call): Promise<Bytes> {
    const { prefix, matches } = matcherOf(pattern, { spend() {} });
    const textOf = ({ key }: { key: string }): Bytes | undefined => {
      const name = bytesOfText(key);
      return matches(name) ? bulk(name) : undefined;
    };
    const listing = new Listing(this.#parts, {
      namespace,
      prefix,
      limit: Number.POSITIVE_INFINITY,
      keysOnly: true,
      textOf,
    });
    const givesUpAt = performance.now() + LIMITS.longPollMs;
    await readInTurns(call, {}, (time) => {
      if (performance.now() < givesUpAt) return listing.advance(time);
      throw new ApiError(
        "too_large",
        `KEYS did not get through this namespace in ${LIMITS.longPollMs} ms. ${USE_SCAN}`,
      );
    });
    const { texts, next } = listing.cut();
    if (!next) return array(texts);
    throw new ApiError("too_large", `The keys that match are over the limit of ${LIMITS.pageBytes} bytes. ${USE_SCAN}`);
  }
}
