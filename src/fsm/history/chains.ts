/**
 * Finds a key's past without a scan of history. Each change names the one before it on the same key, so a key's changes
 * form a chain that ends at its entry. Some are also marked, by key: each removal, after which nothing else leads to the
 * chain, and every so many versions, which keeps the walk along it short.
 */
import { justAfter, tenantBounds } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { Layout, TableShape } from "../../storage/table-sql.ts";
import type { Address, Change } from "../changes.ts";
import type { Blocks } from "./blocks.ts";

const VERSIONS_PER_MARK = 32;

type Mark = Address & { seq: number };

const MARKS: TableShape<Mark> = {
  name: "history_marks",
  columns: { seq: "seq INTEGER PRIMARY KEY", namespace: "namespace TEXT NOT NULL", key: "key TEXT NOT NULL" },
  indexes: { place: "(namespace, key, seq)" },
};

const AFTER_SEQ = "WHERE namespace = ? AND key = ? AND seq > ? ORDER BY seq LIMIT 1";
const BEFORE_SEQ = "WHERE namespace = ? AND key = ? AND seq < ? ORDER BY seq DESC LIMIT 1";
/** One query passes over about this many marks at most. */
const STRETCH_MARKS = 2000;
const STRETCH_END = `WHERE namespace = ? AND key >= ? ORDER BY key, seq LIMIT 1 OFFSET ${STRETCH_MARKS}`;
const IN_STRETCH = `WHERE namespace = ? AND key >= ? AND key < coalesce(?, CAST(x'FF' AS TEXT)) AND seq > ?
  ORDER BY key, seq LIMIT 1`;

export class Chains {
  readonly layout: Layout;
  readonly #blocks: Blocks;
  readonly #marks: Table<Mark>;

  constructor(store: KvStore, blocks: Blocks) {
    this.#blocks = blocks;
    this.#marks = new Table(store, MARKS);
    this.layout = this.#marks.layout;
  }

  note({ seq, op, namespace, key, version }: Change): void {
    if (op !== "set" || version % VERSIONS_PER_MARK === 0) this.#marks.insert({ seq, namespace, key });
  }

  cut(floor: number): void {
    this.#marks.discardAll("WHERE seq <= ?", [floor]);
  }

  /** The key's first change after `seq`, if it has had any. `currentSeq` is that of its entry, if it has one. */
  firstChangeAfter({ namespace, key }: Address, seq: number, currentSeq: number | undefined): Change | undefined {
    if (currentSeq !== undefined && currentSeq <= seq) return undefined;
    let reached = this.#marks.first("place", AFTER_SEQ, [namespace, key, seq])?.seq ?? currentSeq;
    if (reached === undefined) return undefined;
    for (let outline = this.#blocks.outline(reached); ; ) {
      const link: number = outline.links[reached - outline.first] ?? 0;
      if (link === 0 || reached - link <= seq) return this.#blocks.change(reached);
      reached -= link;
      if (reached < outline.first) outline = this.#blocks.outline(reached);
    }
  }

  /** The seq of the key's last change below `before`, if that is above `floor`, from which on there are chains. */
  lastSeqBefore(address: Address, before: number, currentSeq: number | undefined, floor: number): number | undefined {
    if (before - 1 <= floor) return undefined;
    const next = this.firstChangeAfter(address, before - 1, currentSeq);
    // A key that had no entry then was last removed, if anything, and each removal is marked.
    const seq =
      (next ? next.previous?.seq : currentSeq) ??
      this.#marks.first("place", BEFORE_SEQ, [address.namespace, address.key, before])?.seq;
    return seq !== undefined && seq > floor ? seq : undefined;
  }

  /** True if one of the tenant's keys has been removed, and perhaps if one has only been changed. */
  marksAny(tenant: string): boolean {
    const { first, end } = tenantBounds(tenant);
    const own = "WHERE namespace >= ? AND namespace < ? ORDER BY namespace, key, seq LIMIT 1";
    return this.#marks.first("place", own, [first, end]) !== undefined;
  }

  /** In order from `start` on, every key that has been removed after `seq`, and a few others. */
  *markedKeys(namespace: string, start: string, seq: number): Generator<string, undefined> {
    for (let from = start; ; ) {
      const end = this.#marks.first("place", STRETCH_END, [namespace, from])?.key;
      const next = (): string | undefined =>
        this.#marks.first("place", IN_STRETCH, [namespace, from, end ?? null, seq])?.key;
      for (let key = next(); key !== undefined; key = next()) {
        yield key;
        from = justAfter(key);
      }
      if (end === undefined) return undefined;
      // This also gives the caller a chance to end its turn.
      yield end;
      from = justAfter(end);
    }
  }
}
