/** Results that the adapters or several features know: an entry with its ETag, and a page. */
import { z } from "zod";
import type { Calendar } from "../fsm/calendar.ts";
import type { Entry } from "../fsm/changes.ts";
import { etagOf } from "../fsm/etag.ts";
import { JsonText, toJson } from "../json/text.ts";
import { LIMITS } from "../limits.ts";
import { entryText } from "../watch/notifications.ts";

/** The whole entry, its bare value, or the bytes that the value stands for. JSON-RPC gives those as the bare value. */
export type EntryForm = "entry" | "value" | "bytes";

/** An entry as JSON, or only its value, with what REST needs for its ETag. */
export abstract class TaggedJson extends JsonText {
  abstract readonly seq: number;
  abstract readonly version: number;
  abstract readonly form: EntryForm;
  abstract readonly etag: string;
}

export class EntryJson extends TaggedJson {
  readonly seq: number;
  readonly version: number;
  readonly form: EntryForm;
  readonly #entry: Entry;
  readonly #calendar: Pick<Calendar, "correctedSeq">;

  constructor(entry: Entry, calendar: Pick<Calendar, "correctedSeq">, form: EntryForm = "entry") {
    super(form === "entry" ? entryText(entry) : entry.value);
    this.seq = entry.seq;
    this.version = entry.version;
    this.form = form;
    this.#entry = entry;
    this.#calendar = calendar;
  }

  /** A value alone changes only with its seq, once it has one. */
  get etag(): string {
    return this.form === "entry" || this.#entry.pending ? etagOf(this.#entry, this.#calendar) : `${this.seq}`;
  }
}

export function pageOf<Item extends z.ZodType>(item: Item) {
  return z.object({ items: z.array(item), hasMore: z.boolean(), nextKey: z.string().nullable() });
}

/** The start of `rows`, which go on past `limit` if there is more. It ends early when it is large. */
export function cutPage<Row>(
  rows: Iterable<Row>,
  limit: number,
  textOf: (row: Row) => string,
): { texts: string[]; next: Row | undefined } {
  const texts: string[] = [];
  let bytes = 0;
  for (const row of rows) {
    const text = textOf(row);
    bytes += Buffer.byteLength(text) + ",".length;
    if (texts.length >= limit || (bytes > LIMITS.pageBytes && texts.length > 0)) return { texts, next: row };
    texts.push(text);
  }
  return { texts, next: undefined };
}

export function jsonArray(texts: string[]): JsonText {
  return new JsonText(`[${texts.join(",")}]`);
}

export function toPage<Row>(
  rows: Iterable<Row>,
  limit: number,
  keyOf: (row: Row) => string,
  textOf: (row: Row) => string = toJson,
): object {
  const { texts, next } = cutPage(rows, limit, textOf);
  return { items: jsonArray(texts), hasMore: next !== undefined, nextKey: next === undefined ? null : keyOf(next) };
}
