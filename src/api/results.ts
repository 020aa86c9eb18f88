/** Results that the adapters or several features know: an entry with its ETag, and a page. */
import { z } from "zod";
import type { Entry } from "../fsm/changes.ts";
import { JsonText, toJson } from "../json/text.ts";
import { LIMITS } from "../limits.ts";
import { entryText } from "../watch/notifications.ts";

/** An entry as JSON, or only its value, with what REST needs for its ETag. */
export class EntryJson extends JsonText {
  readonly seq: number;
  readonly version: number;
  readonly isRaw: boolean;

  constructor(entry: Entry, raw = false) {
    super(raw ? entry.value : entryText(entry));
    this.seq = entry.seq;
    this.version = entry.version;
    this.isRaw = raw;
  }
}

export function pageOf<Item extends z.ZodType>(item: Item) {
  return z.object({ items: z.array(item), hasMore: z.boolean(), nextKey: z.string().nullable() });
}

/** Makes a page from the start of `rows`, which go on past `limit` if there is more. It ends early when it is large. */
export function toPage<Row>(
  rows: Iterable<Row>,
  limit: number,
  keyOf: (row: Row) => string,
  textOf: (row: Row) => string = toJson,
): object {
  const texts: string[] = [];
  let nextKey: string | null = null;
  let bytes = 0;
  for (const row of rows) {
    const text = textOf(row);
    bytes += Buffer.byteLength(text) + ",".length;
    if (texts.length >= limit || (bytes > LIMITS.pageBytes && texts.length > 0)) {
      nextKey = keyOf(row);
      break;
    }
    texts.push(text);
  }
  return { items: new JsonText(`[${texts.join(",")}]`), hasMore: nextKey !== null, nextKey };
}
