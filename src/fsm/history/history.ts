/** Numbers every change, and keeps the newest with what each replaced: for watches to resume from, and for past reads. */
import { z } from "zod";
import { bisect } from "../../bisect.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import { PAST_VERSION } from "../../versions.ts";
import * as arg from "../arguments.ts";
import type { Change } from "../changes.ts";
import { type Command, type Context, type Family, handler, slices } from "../command.ts";
import { Blocks } from "./blocks.ts";
import { Chains } from "./chains.ts";

const SLICE_CHANGES = 1000;
const SLICE_BYTES = 4 * 1024 * 1024;
/** Changes looked at in one read, however few of them match. A block that is passed over counts as a few. */
const SCAN_CHANGES = 256;
const CHANGES_PER_OUTLINE = 4;
const SCAN_BYTES = 1024 * 1024;

export interface ChangeFilter {
  tenant?: string;
  namespace?: string;
  key?: string;
  prefix?: string;
  /** Leaves out the namespaces that the reader may not see. */
  reaches?(namespace: string): boolean;
}

export interface ChangeScan {
  changes: Change[];
  /** Every matching change up to here is among them. */
  through: number;
}

/** The changes up to `seq` belong to an earlier tenant with this id. */
type Seal = { tenant: string; seq: number };

const SEALS: TableShape<Seal> = {
  name: "history_seals",
  columns: { tenant: "tenant_id TEXT NOT NULL", seq: "seq INTEGER NOT NULL" },
  key: ["tenant"],
  indexes: { seq: "(seq, tenant_id)" },
};

export class History implements Family {
  readonly tables: Family["tables"];
  readonly trim = handler({
    type: "history/trim",
    since: 1,
    args: z.object({ through: z.int(), maxChanges: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ through, maxChanges, maxBytes }) => {
      const last = Math.min(through, this.seq, this.floor + maxChanges);
      const floor = this.#firstReaching(this.#bytesThrough(this.floor) + maxBytes, last);
      this.#cut(floor);
      const passed = this.#seals.search("seq", "WHERE seq <= ? ORDER BY seq, tenant_id LIMIT ?", [floor, maxChanges]);
      for (const seal of [...passed]) this.#seals.delete(seal);
      return null;
    },
  });
  readonly handlers = [this.trim];
  readonly chores = [(): Command[] => this.#trims()];
  readonly chains: Chains;
  readonly #store: KvStore;
  readonly #size: number;
  readonly #blocks: Blocks;
  readonly #seals: Table<Seal>;

  /** `size` is how many changes to keep. It only sets the trims that this node proposes, so replicas may differ in it. */
  constructor(store: KvStore, size: number) {
    this.#store = store;
    this.#size = size;
    this.#blocks = new Blocks(store);
    this.chains = new Chains(store, this.#blocks);
    this.#seals = new Table(store, SEALS);
    this.tables = [this.#blocks.layout, this.chains.layout, this.#seals.layout];
  }

  /** Of the latest change. */
  get seq(): number {
    return this.#store.counters.seq ?? 0;
  }

  /** Every change after this one is kept. */
  get floor(): number {
    return this.#store.counters.historyFloor ?? 0;
  }

  /** Every change after this one is kept with what it replaced. Release 1.0.0 does not keep that. */
  get pastFloor(): number {
    return Math.max(this.floor, this.#store.counters.pastFloor ?? this.seq);
  }

  get #bytes(): number {
    return this.#store.counters.historyBytes ?? 0;
  }

  /** The seq for a new change, which the command must add to its `changes`. */
  takeSeq(): number {
    this.#store.counters.seq = this.seq + 1;
    return this.seq;
  }

  /** Keeps the changes of a command that has succeeded. */
  record({ changes, version }: Context): void {
    const { counters } = this.#store;
    const keepsPast = version >= PAST_VERSION;
    for (const change of changes) {
      counters.historyBytes = this.#blocks.append(
        change,
        this.#bytes,
        keepsPast ? change.previous : undefined,
        this.floor,
      );
      if (keepsPast) {
        counters.pastFloor ??= change.seq - 1;
        this.chains.note(change);
      } else if (counters.pastFloor !== undefined) counters.pastFloor = change.seq;
    }
  }

  /** Closes a tenant's changes so far to whoever has its id next. */
  seal(tenant: string): void {
    if (this.seq > this.floor) this.#seals.put(this.#seals.find(tenant), { tenant, seq: this.seq });
  }

  /** The floor for a tenant's own tokens. */
  floorOf(tenant: string): number {
    return Math.max(this.floor, this.#seals.find(tenant)?.seq ?? 0);
  }

  /** Forgets every change, and goes on counting from `seq`. */
  restartAt(seq: number): void {
    this.#cut(this.seq);
    this.#blocks.forget();
    Object.assign(this.#store.counters, { seq, historyFloor: seq });
  }

  /** `seq` is above the floor. */
  change(seq: number): Change {
    return this.#blocks.change(seq);
  }

  /** The last change up to a steady time, or the floor if all that are kept came later. */
  seqAt(time: number): number {
    return bisect(this.floor, this.seq, (seq) => this.change(seq + 1).time > time);
  }

  /** One bounded step through the changes after `after`, which is at or above the floor. */
  scan(after: number, filter: ChangeFilter, limit = Number.POSITIVE_INFINITY, maxBytes = SCAN_BYTES): ChangeScan {
    const changes: Change[] = [];
    let [through, blockEnd, seen, bytes] = [after, after, 0, 0];
    while (through < this.seq && changes.length < limit && seen < SCAN_CHANGES && bytes < maxBytes) {
      if (through === blockEnd) {
        const { end, namespaces } = this.#blocks.outline(through + 1);
        blockEnd = end - 1;
        seen += CHANGES_PER_OUTLINE;
        if (!namespaces.values().some((namespace) => covers(filter, namespace))) through = blockEnd;
      }
      if (through === blockEnd) continue;
      const change = this.change(++through);
      seen++;
      bytes += change.value.length + (change.previous?.value.length ?? 0);
      if (matches(filter, change)) changes.push(change);
    }
    return { changes, through };
  }

  /** Whether a later change of the same log entry matches the filter. */
  continues({ seq, index }: Change, filter: ChangeFilter): boolean {
    for (let next = seq + 1; next <= this.seq; next++) {
      const change = this.change(next);
      if (change.index !== index) break;
      if (matches(filter, change)) return true;
    }
    return false;
  }

  #cut(floor: number): void {
    if (floor > this.floor) {
      this.#blocks.cut(floor, this.seq);
      this.chains.cut(floor);
    }
    this.#store.counters.historyFloor = floor;
  }

  #trims(): Command[] {
    const bySize = Math.max(this.floor, this.seq - this.#size);
    const overBytes = this.#bytes - LIMITS.historyBytes;
    if (bySize === this.floor && overBytes <= 0) return [];
    const through = this.#bytesThrough(bySize) >= overBytes ? bySize : this.#firstReaching(overBytes, this.seq);
    const bytes = this.#bytesThrough(through) - this.#bytesThrough(this.floor);
    const args = { through, maxChanges: SLICE_CHANGES, maxBytes: SLICE_BYTES };
    return slices(
      { type: this.trim.type, args },
      Math.max((through - this.floor) / SLICE_CHANGES, bytes / SLICE_BYTES),
      1,
    );
  }

  /** The size of all changes ever made up to `seq`, which is at or above the floor. */
  #bytesThrough(seq: number): number {
    return seq < this.seq ? this.#blocks.change(seq + 1).bytesBefore : this.#bytes;
  }

  /** The first seq from the floor to `last` through which the changes add up to `bytes`, or else `last`. */
  #firstReaching(bytes: number, last: number): number {
    if (last <= this.floor || this.#bytesThrough(last) < bytes) return Math.max(last, this.floor);
    return bisect(this.floor, last, (seq) => this.#bytesThrough(seq) >= bytes);
  }
}

function covers({ tenant, namespace, reaches }: ChangeFilter, candidate: string): boolean {
  if (namespace !== undefined && candidate !== namespace) return false;
  return (tenant === undefined || tenant === extractTenantId(candidate)) && (reaches?.(candidate) ?? true);
}

function matches(filter: ChangeFilter, { namespace, key }: Change): boolean {
  return key === (filter.key ?? key) && key.startsWith(filter.prefix ?? "") && covers(filter, namespace);
}
