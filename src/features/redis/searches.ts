/** SCAN and KEYS outside a transaction, in turns. */
import type { Call, ReadOptions } from "../../api/call.ts";
import { type Bytes, bytesOfText } from "../../api/resp/bytes.ts";
import { array, bulk } from "../../api/resp/replies.ts";
import type { Argv } from "../../api/resp/service.ts";
import { LOCAL, SLICE_MS } from "../../api/turns.ts";
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { Listing } from "../keys/listing.ts";
import type { KeyParts } from "../keys/parts.ts";
import { cursorAt, RecentCursors, unknownCursor } from "./cursors.ts";
import { Database, type Mode, readingAt, type StoreParts } from "./database.ts";
import { cursorOf, matcherOf, page, scanOptionsOf } from "./scan-options.ts";
import { partsOver, readingOver } from "./unordered.ts";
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

  async #read<T>(
    namespace: string,
    options: ReadOptions,
    call: Call,
    look: (parts: StoreParts, mode: Mode) => T,
  ): Promise<T> {
    const parts = this.#parts;
    return await (parts.unordered?.read([namespace], call, (keys) =>
      look(partsOver(keys, parts), readingOver(keys, call)),
    ) ?? call.read(options, (time) => look(parts, readingAt(time, call))));
  }

  async #readInTurns(
    namespace: string,
    first: ReadOptions,
    call: Call,
    advance: (parts: StoreParts, mode: Mode) => boolean,
  ): Promise<void> {
    for (let options = first; !(await this.#read(namespace, options, call, advance)); ) options = LOCAL;
  }

  async #scan(namespace: string, argv: Argv, call: Call): Promise<Bytes> {
    const cursor = cursorOf(argv[1] as Bytes);
    const start =
      cursor === 0 ? "" : (this.#cursors.keyOf(namespace, cursor) ?? (await this.#find(namespace, cursor, call)));
    return this.#read(namespace, {}, call, (parts, mode) => {
      const db = new Database(parts, mode, namespace, 2);
      const { replies, next } = scanStep(db, start, scanOptionsOf(argv, "scan", db));
      if (next !== undefined) this.#cursors.remember(namespace, next);
      return page(next === undefined ? 0 : cursorAt(namespace, next), replies);
    });
  }

  /** The key that a cursor stands for. One that is deleted while the keys are searched is met among the tombstones. */
  async #find(namespace: string, cursor: number, call: Call): Promise<string> {
    for (const amongLive of [true, false]) {
      let [start, found] = ["", false];
      await this.#readInTurns(namespace, amongLive ? {} : LOCAL, call, ({ keys }) => {
        const endsAt = performance.now() + SLICE_MS;
        for (const { key } of amongLive ? keys.range(namespace, { start }, true) : keys.tombstones(namespace, start)) {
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
    const query = { namespace, prefix, limit: Number.POSITIVE_INFINITY, keysOnly: true, textOf };
    let listing = new Listing(this.#parts, query);
    let isFirst = true;
    const givesUpAt = performance.now() + LIMITS.longPollMs;
    await this.#readInTurns(namespace, {}, call, (parts, { time }) => {
      if (isFirst) [listing, isFirst] = [new Listing(parts, query), false];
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
