/**
 * The changes on disk, many to a row. The newest gather in memory, and are written when their block is full and at
 * each commit.
 *
 * Replicas compare their tables, so these rows must not depend on when a node commits, or on when it was migrated.
 * Whether a change ends its block therefore follows from that change alone, and the first block is cut at the floor.
 */
import type { KvStore, Unwritten } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { Layout, TableShape, Value } from "../../storage/table-sql.ts";
import type { Change, Entry } from "../changes.ts";
import { FIELD_END, fromLine, type KeptChange, LINE_END, toLine } from "./lines.ts";

const BLOCK_CHANGES = 128;
const BLOCK_BYTES = 32 * 1024;

/** What is known of a block without reading its changes. */
export interface Outline {
  first: number;
  /** For each change, how many seqs back the entry that it replaced was written, or 0. */
  links: number[];
  namespaces: Set<string>;
}

type Row = { first: number; links: string; namespaces: string; lines: string };

class Block implements Outline {
  readonly first: number;
  links: number[] = [];
  namespaces = new Set<string>();
  lines: string[] = [];

  constructor(first: number) {
    this.first = first;
  }

  static of({ first, links, namespaces, lines }: Row): Block {
    const block = new Block(first);
    block.links = links.split(",").map(Number);
    block.namespaces = new Set(namespaces.split(FIELD_END));
    block.lines = lines.split(LINE_END);
    return block;
  }

  get row(): Row {
    const [links, namespaces] = [this.links.join(","), [...this.namespaces].join(FIELD_END)];
    return { first: this.first, links, namespaces, lines: this.lines.join(LINE_END) };
  }

  holds(seq: number): boolean {
    return seq >= this.first && seq < this.first + this.links.length;
  }

  add(change: Change, bytesBefore: number, previous: Entry | undefined): void {
    this.links.push(previous ? change.seq - previous.seq : 0);
    this.namespaces.add(change.namespace);
    this.lines.push(toLine(change, bytesBefore, previous));
  }
}

const BLOCKS: TableShape<Row> = {
  name: "history",
  columns: {
    first: "first_seq INTEGER PRIMARY KEY",
    links: "links TEXT NOT NULL",
    namespaces: "namespaces TEXT NOT NULL",
    lines: "changes TEXT NOT NULL",
  },
  format1: { table: "changelog", convert: fromChangelog },
};

/** What a change counts for in the bound on history. With what it replaced, it takes at most twice that. */
export function sizeOfChange({ namespace, key, value }: Change, previous: Entry | undefined): number {
  const replaced = previous ? Buffer.byteLength(previous.value) + (previous.sources?.length ?? 0) : 0;
  return Math.max(Buffer.byteLength(value), replaced) + namespace.length + key.length;
}

export class Blocks implements Unwritten {
  readonly layout: Layout;
  readonly #table: Table<Row>;
  /** The block that the next change goes in, once that is known, and whether the table lacks some of it. */
  #open: Block | undefined;
  #isUnwritten = false;
  #lastRead: Block | undefined;

  constructor(store: KvStore) {
    this.#table = new Table(store, BLOCKS);
    this.layout = this.#table.layout;
    store.enlist(this);
  }

  /** `floor` is the seq before the first change that is kept. */
  append(change: Change, bytesBefore: number, previous: Entry | undefined, floor: number): void {
    this.#open ??= this.#reopen(change.seq, floor);
    this.#open.add(change, bytesBefore, previous);
    this.#isUnwritten = true;
    if (!endsBlock(change, bytesBefore, previous)) return;
    this.writeBehind();
    [this.#lastRead, this.#open] = [this.#open, new Block(change.seq + 1)];
  }

  /** This and `outline` are for a seq that is kept. */
  change(seq: number): KeptChange {
    const { first, lines } = this.#block(seq);
    return fromLine(lines[seq - first] as string, seq);
  }

  outline(seq: number): Outline {
    return this.#inMemory(seq) ?? this.#read(seq, false);
  }

  /** Drops the changes up to `floor`. The latest is `latest`. */
  cut(floor: number, latest: number): void {
    this.writeBehind();
    const straddling = floor < latest && this.outline(floor + 1).first <= floor ? this.#block(floor + 1) : undefined;
    this.#table.discardAll("WHERE first_seq <= ?", [floor]);
    this.#lastRead = undefined;
    if (this.#open && this.#open.first <= floor) this.#open = undefined;
    if (!straddling) return;
    const rest = new Block(floor + 1);
    for (const line of straddling.lines.slice(floor + 1 - straddling.first)) {
      const change = fromLine(line, rest.first + rest.lines.length);
      rest.add(change, change.bytesBefore, change.previous);
    }
    this.#table.insert(rest.row);
  }

  writeBehind(): number {
    if (!this.#open || !this.#isUnwritten) return 0;
    const { row } = this.#open;
    this.#table.discardAll("WHERE first_seq = ?", [row.first]);
    this.#table.insert(row);
    this.#isUnwritten = false;
    return row.lines.length;
  }

  forget(): void {
    this.#open = this.#lastRead = undefined;
    this.#isUnwritten = false;
  }

  damaged(cause: string): Error {
    return this.#table.damaged(cause);
  }

  #reopen(next: number, floor: number): Block {
    if (next - 1 <= floor) return new Block(next);
    const last = this.change(next - 1);
    return endsBlock(last, last.bytesBefore, last.previous) ? new Block(next) : this.#block(next - 1);
  }

  #block(seq: number): Block {
    const known = this.#inMemory(seq);
    if (known) return known;
    this.#lastRead = this.#read(seq, true);
    return this.#lastRead;
  }

  #inMemory(seq: number): Block | undefined {
    if (this.#open?.holds(seq)) return this.#open;
    return this.#lastRead?.holds(seq) ? this.#lastRead : undefined;
  }

  /** Seqs count up by one, so a gap means that a row was lost. */
  #read(seq: number, whole: boolean): Block {
    const [row] = this.#table.scan("WHERE first_seq <= ? ORDER BY first_seq DESC LIMIT 1", [seq], whole);
    const block = row && Block.of(row);
    if (!block?.holds(seq)) throw this.damaged(`change ${seq} is missing`);
    return block;
  }
}

function endsBlock(change: Change, bytesBefore: number, previous: Entry | undefined): boolean {
  return (
    change.seq % BLOCK_CHANGES === 0 || (bytesBefore % BLOCK_BYTES) + sizeOfChange(change, previous) >= BLOCK_BYTES
  );
}

/** Format 1 has a row for each change, and not what it replaced. */
function* fromChangelog(rows: Iterable<Record<string, Value>>): Iterable<Row> {
  let block: Block | undefined;
  for (const { entry_index: index, bytes_before, expires_at: expiresAt, ...row } of rows) {
    const [change, bytesBefore] = [{ ...row, index, expiresAt, timestamp: row.time } as Change, Number(bytes_before)];
    if (block && change.seq !== block.first + block.lines.length) {
      yield block.row;
      block = undefined;
    }
    block ??= new Block(change.seq);
    block.add(change, bytesBefore, undefined);
    if (!endsBlock(change, bytesBefore, undefined)) continue;
    yield block.row;
    block = undefined;
  }
  if (block) yield block.row;
}
