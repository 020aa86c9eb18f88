/**
 * The records of all streams, many to a row, since a row and its indexes cost more than the bytes in it.
 *
 * A reader must never be given a gap. Each block begins at the offset after the one before it, and is looked up by that
 * very offset, so a block that is missing shows as damage. Trimming only moves a stream's floor, which takes no longer
 * for a million records than for one; the blocks below it are cleared later.
 */
import { bisect } from "../../bisect.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import { type Cargo, cargo } from "../../fsm/cargo.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { Layout, TableShape } from "../../storage/table-sql.ts";
import type { Effort } from "../collections/effort.ts";
import type { Stream } from "./stream.ts";

const BLOCK = { records: 256, chars: 32 * 1024 };

/** Each line is a record's time after `timestamp`, a tab, and its payload. `leadMs` is of its dates over steady time. */
type Block = {
  owner: number;
  first: number;
  count: number;
  bytesBefore: number;
  timestamp: number;
  leadMs: number;
  lines: string;
};

const BLOCKS: TableShape<Block> = {
  name: "stream_blocks",
  columns: {
    owner: "owner INTEGER NOT NULL",
    first: "first INTEGER NOT NULL",
    count: "count INTEGER NOT NULL",
    bytesBefore: "bytes_before INTEGER NOT NULL",
    timestamp: "timestamp INTEGER NOT NULL",
    leadMs: "lead_ms INTEGER NOT NULL",
    lines: "lines TEXT NOT NULL",
  },
  key: ["owner", "first"],
  keepsRecent: true,
  mayWait: () => true,
};

interface Stamp {
  offset: number;
  timestamp: number;
  /** In steady time. */
  time: number;
}

export interface StreamRecord extends Stamp {
  payload: string;
}

/** Where a record lies. `bytesBefore` counts all that its stream was given before it. */
export interface Position extends Stamp {
  bytesBefore: number;
  block: number;
}

export class Records {
  readonly layout: Layout;
  readonly cargo: Cargo;
  readonly #blocks: Table<Block>;
  readonly #calendar: Calendar;

  constructor(store: KvStore, calendar: Calendar) {
    this.#blocks = new Table(store, BLOCKS);
    this.#calendar = calendar;
    this.layout = this.#blocks.layout;
    this.cargo = cargo({
      ...{ table: this.#blocks, by: "owner", order: ["owner", "first"] },
      shifted: ({ leadMs }, { ms }) => ({ leadMs: leadMs - ms }),
    });
  }

  append(stream: Stream, payloads: string[], time: number): void {
    const timestamp = Math.max(stream.timestamp, this.#calendar.dateAt(time));
    const leadMs = timestamp - time;
    const tail = stream.records > 0 ? this.#block(stream.id, stream.tail) : undefined;
    let stored = tail?.leadMs === leadMs ? tail : undefined;
    let block: Block | undefined = stored && { ...stored };
    if (stream.records === 0) stream.oldestTime = time;
    for (const payload of payloads) {
      if (block && (block.count >= BLOCK.records || block.lines.length + payload.length > BLOCK.chars)) {
        this.#blocks.put(stored, block);
        block = stored = undefined;
      }
      const { id: owner, appendedBytes: bytesBefore } = stream;
      block ??= { owner, first: stream.last + 1, count: 0, bytesBefore, timestamp, leadMs, lines: "" };
      block.lines += `${timestamp - block.timestamp}\t${payload}\n`;
      block.count++;
      const bytes = Buffer.byteLength(payload);
      stream.appendedBytes += bytes;
      stream.bytes += bytes;
      stream.last++;
      stream.records++;
      stream.tail = block.first;
      stream.timestamp = timestamp;
    }
    if (block) this.#blocks.put(stored, block);
  }

  /** The records after an offset that is at or above the floor. */
  *after(stream: Stream, offset: number): Generator<StreamRecord> {
    if (offset >= stream.last) return;
    for (let block = this.#blockWith(stream, offset + 1); ; block = this.#block(stream.id, block.first + block.count)) {
      yield* linesOf(block, offset + 1);
      if (block.first + block.count > stream.last) return;
    }
  }

  /** The first record for which `holds`, if any. Once it holds, it must hold for all later ones. */
  seek(stream: Stream, holds: (position: Position) => boolean): Position | undefined {
    if (stream.records === 0) return undefined;
    const head = this.#block(stream.id, stream.head);
    const inHead = seekIn(head, stream.floor + 1, stream.appendedBytes - stream.bytes, holds);
    if (inHead || head.first === stream.tail) return inHead;
    const startOf = (offset: number): Position => {
      const { first, timestamp, leadMs, bytesBefore } = this.#search(stream, offset, false);
      return { offset: first, timestamp, time: timestamp - leadMs, bytesBefore, block: first };
    };
    const second = head.first + head.count;
    if (holds(startOf(second))) return startOf(second);
    // It is the first record of the block that begins here, unless it lies within the block before.
    const next = bisect(second, stream.last + 1, (offset) => holds(startOf(offset)));
    const before = this.#search(stream, next - 1, true);
    return seekIn(before, before.first, before.bytesBefore, holds) ?? (next > stream.last ? undefined : startOf(next));
  }

  /** Drops the records before the first that `isKept`. */
  cut(stream: Stream, isKept: (position: Position) => boolean): void {
    const end = { offset: stream.last + 1, block: stream.last + 1, bytesBefore: stream.appendedBytes, time: 0 };
    const { offset, block, bytesBefore, time } = this.seek(stream, isKept) ?? end;
    stream.floor = offset - 1;
    stream.records = stream.last - stream.floor;
    stream.bytes = stream.appendedBytes - bytesBefore;
    stream.head = block;
    stream.oldestTime = time;
  }

  /** Deletes the blocks that hold only records that were dropped. */
  clearDropped(stream: Stream, effort: Effort): void {
    while (stream.stored < stream.head && !effort.isSpent) {
      const block = this.#block(stream.id, stream.stored);
      this.#blocks.delete(block);
      effort.spend(block.lines.length);
      stream.stored += block.count;
    }
  }

  clearAll(owner: number, effort: Effort): void {
    const blocks = this.#blocks.search("key", "WHERE owner = ? ORDER BY first", [owner]);
    for (const block of effort.take(blocks, ({ lines }) => lines.length)) this.#blocks.delete(block);
  }

  #block(owner: number, first: number): Stored<Block> {
    const block = this.#blocks.find(owner, first);
    if (!block) throw this.#blocks.damaged("a stream has lost some of its records");
    return block;
  }

  #blockWith(stream: Stream, offset: number): Block {
    return offset >= stream.tail ? this.#block(stream.id, stream.tail) : this.#search(stream, offset, true);
  }

  #search({ id }: Stream, offset: number, whole: boolean): Block {
    const clause = "WHERE owner = ? AND first <= ? ORDER BY first DESC LIMIT 1";
    const block = this.#blocks.first("key", clause, [id, offset], whole);
    if (!block || block.first + block.count <= offset)
      throw this.#blocks.damaged("a stream has lost some of its records");
    return block;
  }
}

function* linesOf(block: Block, from: number): Generator<StreamRecord> {
  const { lines, first, count, leadMs } = block;
  for (let offset = first, start = 0; offset < first + count; offset++) {
    const end = lines.indexOf("\n", start);
    if (offset >= from) {
      const tab = lines.indexOf("\t", start);
      const timestamp = block.timestamp + Number(lines.slice(start, tab));
      yield { offset, timestamp, time: timestamp - leadMs, payload: lines.slice(tab + 1, end) };
    }
    start = end + 1;
  }
}

function seekIn(block: Block, from: number, bytes: number, holds: (at: Position) => boolean): Position | undefined {
  let bytesBefore = bytes;
  for (const { offset, timestamp, time, payload } of linesOf(block, from)) {
    const position = { offset, timestamp, time, bytesBefore, block: block.first };
    if (holds(position)) return position;
    bytesBefore += Buffer.byteLength(payload);
  }
  return undefined;
}
