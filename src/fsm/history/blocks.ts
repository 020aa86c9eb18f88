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
import { addFields, changeAt, FIELDS_PER_CHANGE, type Field, type KeptChange, SEPARATOR } from "./fields.ts";

const BLOCK_CHANGES = 128;
const BLOCK_BYTES = 32 * 1024;

/** What is known of a block without reading its changes. */
export interface Outline {
  first: number;
  end: number;
  /** For each change, how many seqs back the entry that it replaced was written, or 0. */
  links: number[];
  namespaces: Set<string>;
}

type Row = { first: number; links: string; namespaces: string; changes: string };

class Block implements Outline {
  readonly first: number;
  links: number[] = [];
  namespaces = new Set<string>();
  #fields: Field[] = [];

  constructor(first: number) {
    this.first = first;
  }

  static of({ first, links, namespaces, changes }: Row): Block {
    const block = new Block(first);
    block.links = links.split(",").map(Number);
    block.namespaces = new Set(namespaces.split(SEPARATOR));
    block.#fields = changes.split(SEPARATOR);
    return block;
  }

  get row(): Row {
    const [links, namespaces] = [this.links.join(","), [...this.namespaces].join(SEPARATOR)];
    return { first: this.first, links, namespaces, changes: this.#fields.join(SEPARATOR) };
  }

  /** The seq after its last. */
  get end(): number {
    return this.first + this.links.length;
  }

  holds(seq: number): boolean {
    return seq >= this.first && seq < this.end;
  }

  change(seq: number): KeptChange {
    return changeAt(this.#fields, (seq - this.first) * FIELDS_PER_CHANGE, seq);
  }

  add(change: Change, bytesBefore: number, previous: Entry | undefined): void {
    this.links.push(previous ? change.seq - previous.seq : 0);
    this.namespaces.add(change.namespace);
    addFields(this.#fields, change, bytesBefore, previous);
  }
}

const BLOCKS: TableShape<Row> = {
  name: "history",
  columns: {
    first: "first_seq INTEGER PRIMARY KEY",
    links: "links TEXT NOT NULL",
    namespaces: "namespaces TEXT NOT NULL",
    changes: "changes TEXT NOT NULL",
  },
  format1: { table: "changelog", convert: fromChangelog },
};

/** What a change counts for in the bound on history. With what it replaced, it takes at most twice that. */
function sizeOf({ namespace, key, value }: Change, previous: Entry | undefined): number {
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

  /** No change is kept just at or before `floor`. Returns the size of all changes up to this one. */
  append(change: Change, bytesBefore: number, previous: Entry | undefined, floor: number): number {
    this.#open ??= this.#reopen(change.seq, floor);
    this.#open.add(change, bytesBefore, previous);
    this.#isUnwritten = true;
    const bytesThrough = bytesBefore + sizeOf(change, previous);
    if (endsBlock(change.seq, bytesBefore, bytesThrough)) {
      this.writeBehind();
      this.#open = new Block(change.seq + 1);
    }
    return bytesThrough;
  }

  /** This and `outline` are for a seq that is kept. */
  change(seq: number): KeptChange {
    return this.#block(seq).change(seq);
  }

  outline(seq: number): Outline {
    return this.#inMemory(seq) ?? this.#read(seq, false);
  }

  /** Drops the changes up to `floor`. `isFollowed` says whether one has the very next seq. */
  cut(floor: number, isFollowed: boolean): void {
    this.writeBehind();
    const straddling = isFollowed && this.outline(floor + 1).first <= floor ? this.#block(floor + 1) : undefined;
    this.#table.discardAll("WHERE first_seq <= ?", [floor]);
    this.#lastRead = undefined;
    if (this.#open && this.#open.first <= floor) this.#open = undefined;
    if (!straddling) return;
    const rest = new Block(floor + 1);
    while (rest.end < straddling.end) {
      const change = straddling.change(rest.end);
      rest.add(change, change.bytesBefore, change.previous);
    }
    this.#table.insert(rest.row);
  }

  writeBehind(): number {
    if (!this.#open || !this.#isUnwritten) return 0;
    const { row } = this.#open;
    this.#table.discardAll("WHERE first_seq = ?", [row.first]);
    this.#lastRead = undefined;
    this.#table.insert(row);
    this.#isUnwritten = false;
    return row.changes.length;
  }

  forget(): void {
    this.#open = this.#lastRead = undefined;
    this.#isUnwritten = false;
  }

  #reopen(next: number, floor: number): Block {
    if (next - 1 <= floor) return new Block(next);
    const last = this.change(next - 1);
    return endsBlock(last.seq, last.bytesBefore, last.bytesBefore + sizeOf(last, last.previous))
      ? new Block(next)
      : this.#block(next - 1);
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

  /** History asks only for seqs that a change has, so one that is missing was lost. */
  #read(seq: number, whole: boolean): Block {
    const [row] = this.#table.scan("WHERE first_seq <= ? ORDER BY first_seq DESC LIMIT 1", [seq], whole);
    const block = row && Block.of(row);
    if (!block?.holds(seq)) throw this.#table.damaged(`change ${seq} is missing`);
    return block;
  }
}

function endsBlock(seq: number, bytesBefore: number, bytesThrough: number): boolean {
  return seq % BLOCK_CHANGES === 0 || Math.floor(bytesBefore / BLOCK_BYTES) < Math.floor(bytesThrough / BLOCK_BYTES);
}

/** Format 1 has a row for each change, and not what it replaced. */
function* fromChangelog(rows: Iterable<Record<string, Value>>): Iterable<Row> {
  let block: Block | undefined;
  for (const { entry_index: index, bytes_before, expires_at: expiresAt, ...row } of rows) {
    const [change, bytesBefore] = [{ ...row, index, expiresAt, timestamp: row.time } as Change, Number(bytes_before)];
    if (block && change.seq !== block.end) {
      yield block.row;
      block = undefined;
    }
    block ??= new Block(change.seq);
    block.add(change, bytesBefore, undefined);
    if (!endsBlock(change.seq, bytesBefore, bytesBefore + sizeOf(change, undefined))) continue;
    yield block.row;
    block = undefined;
  }
  if (block) yield block.row;
}
