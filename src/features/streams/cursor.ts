/**
 * A reader's place in a stream.
 *
 * A reader must get each record once and in order, or be told that it will not. The cursor moves only past what it has
 * given out, and is checked against the stream before each step: if the next record has been dropped, or the stream has
 * been deleted since the last step, it throws. A stream that does not exist yet reads as the empty one that it would be.
 */
import { ApiError } from "../../errors.ts";
import type { Named } from "../collections/names.ts";
import { payloadMembers } from "../collections/payload.ts";
import type { Streams } from "./commands.ts";
import type { Stream } from "./stream.ts";

export interface Start {
  after?: number;
  /** A date. Without either, it begins at the oldest record. */
  since?: number;
}

/** Throws unless the records after an offset are all there. */
export function requireKept(after: number, { floor, last }: Pick<Stream, "floor" | "last">): void {
  if (after >= floor && after <= last) return;
  const cause =
    after < floor
      ? `The records after ${after} are no longer kept; the oldest is ${floor + 1}.`
      : `There has been no record ${after}; the last is ${last}. That offset may be from another stream.`;
  const message = `${cause} Leave out after to begin at the oldest.`;
  throw new ApiError("history_gone", message, { oldestOffset: floor + 1 });
}

export class Cursor {
  /** Every record up to here has been given out, or was not asked for. */
  offset: number;
  /** Whether records lay beyond it at the last step. */
  hasMore = false;
  readonly #streams: Streams;
  readonly #named: Named;
  /** Until the first record, for a reader that has named no offset. */
  #since: number | undefined;
  #id: number | undefined;

  constructor(streams: Streams, { namespace, name }: Named, { after, since = 0 }: Start) {
    this.#streams = streams;
    this.#named = { namespace, name };
    this.offset = after ?? 0;
    this.#since = after === undefined ? since : undefined;
  }

  /** Where the stream ends. */
  get last(): number {
    return this.#streams.catalog.find(this.#named)?.last ?? this.#streams.catalog.retiredNumber(this.#named);
  }

  /** Offers `take` the next records, as JSON, and moves past each that it takes. */
  step(take: (text: string) => boolean): void {
    const stream = this.#check();
    for (const { offset, payload, timestamp } of stream ? this.#streams.records.after(stream, this.offset) : []) {
      if (!take(`{"offset":${offset},${payloadMembers(payload)},"timestamp":${timestamp}}`)) break;
      this.offset = offset;
      this.#since = undefined;
    }
    this.hasMore = this.offset < (stream?.last ?? 0);
  }

  #check(): Readonly<Stream> | undefined {
    const stream = this.#streams.catalog.find(this.#named);
    if (this.#id !== undefined && this.#id !== stream?.id)
      throw new ApiError("not_found", "The stream has been deleted.");
    this.#id = stream?.id;
    const [since, last] = [this.#since, this.last];
    if (since !== undefined) {
      const first = stream && this.#streams.records.seek(stream, ({ timestamp }) => timestamp >= since);
      this.offset = first ? first.offset - 1 : last;
    }
    requireKept(this.offset, stream ?? { floor: last, last });
    return stream;
  }
}
