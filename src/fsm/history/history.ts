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
import type { KeptChange } from "./fields.ts";
import { Gaps } from "./gaps.ts";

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

/** The tenant came from another shard at `seq`, at a steady time. Its last change before that was at or before `quietFrom`. */
export type Arrival = Seal & { time: number; quietFrom: number };

const ARRIVALS: TableShape<Arrival> = {
  name: "history_arrivals",
  columns: { ...SEALS.columns, time: "time INTEGER NOT NULL", quietFrom: "quiet_from INTEGER NOT NULL" },
  key: ["tenant"],
  indexes: SEALS.indexes,
  keepsRecent: true,
};

export class History implements Family {
  readonly tables: Family["tables"];
  readonly trim = handler({
    type: "history/trim",
    since: 1,
    args: z.object({ through: z.int(), maxChanges: arg.sliceRows, maxBytes: arg.sliceBytes }),
    run: ({ through, maxChanges, maxBytes }) => {
      const isBeyond = (seq: number): boolean => this.#gaps.count(this.floor, seq + 1) > maxChanges;
      const last = bisect(this.floor, Math.max(this.floor, Math.min(through, this.seq)), isBeyond);
      const floor = this.#firstReaching(this.#bytesThrough(this.floor) + maxBytes, last);
      this.#cut(floor);
      const passed = "WHERE seq <= ? ORDER BY seq, tenant_id LIMIT ?";
      for (const row of [...this.#seals.search("seq", passed, [floor, maxChanges])]) this.#seals.delete(row);
      for (const row of [...this.#arrivals.search("seq", passed, [floor - 1, maxChanges])]) this.#arrivals.delete(row);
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
  readonly #arrivals: Table<Arrival>;
  readonly #gaps: Gaps;

  /** `size` is how many changes to keep. It only sets the trims that this node proposes, so replicas may differ in it. */
  constructor(store: KvStore, size: number) {
    this.#store = store;
    this.#size = size;
    this.#blocks = new Blocks(store);
    this.chains = new Chains(store, this.#blocks);
    this.#seals = new Table(store, SEALS);
    this.#arrivals = new Table(store, ARRIVALS);
    this.#gaps = new Gaps(store);
    this.tables = [this.#blocks, this.chains, this.#seals, this.#arrivals, this.#gaps].map(({ layout }) => layout);
  }

  reload(): void {
    this.#gaps.reload();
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
        Math.max(this.floor, this.#gaps.end),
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
    return Math.max(this.floor, this.#seals.find(tenant)?.seq ?? 0, this.arrivalOf(tenant)?.seq ?? 0);
  }

  /** Takes a tenant from a shard that had counted to `theirs`, and goes on beyond that. The command can no longer be refused. */
  arrive(tenant: string, theirs: number, quietFrom: number, time: number): void {
    const { counters } = this.#store;
    counters.pastFloor ??= this.seq;
    counters.hasArrivals = 1;
    if (this.seq <= theirs) {
      this.#blocks.writeBehind();
      this.#blocks.forget();
      this.#gaps.add(this.seq, theirs + 1);
      counters.seq = theirs + 1;
    }
    this.#arrivals.put(this.#arrivals.find(tenant), { tenant, seq: this.seq, time, quietFrom });
  }

  /** Undefined if the tenant has been here since the floor. */
  arrivalOf(tenant: string): Arrival | undefined {
    const arrival = this.#store.counters.hasArrivals ? this.#arrivals.find(tenant) : undefined;
    return arrival && arrival.seq >= this.floor ? arrival : undefined;
  }

  /**
   * One bounded step back from `seq`, in search of a tenant's last change. It had none above the seq that this gives, and
   * once that `isFinal`, it may have had one there.
   */
  lookBack(tenant: string, seq: number): { seq: number; isFinal: boolean } {
    const arrival = this.arrivalOf(tenant);
    const floor = arrival?.seq ?? this.floor;
    let at = seq;
    for (let seen = 0; seen < SCAN_CHANGES; seen++) {
      at = this.#gaps.previous(at);
      if (at <= floor) return { seq: arrival?.quietFrom ?? floor, isFinal: true };
      const { first, namespaces } = this.#blocks.outline(at);
      if (!namespaces.values().some((namespace) => covers({ tenant }, namespace))) at = first - 1;
      else if (this.change(at).tenant === tenant) return { seq: at, isFinal: true };
      else at--;
    }
    return { seq: at, isFinal: false };
  }

  /** Forgets every change, and goes on counting from `seq`. */
  restartAt(seq: number): void {
    this.#cut(this.seq);
    this.#blocks.forget();
    Object.assign(this.#store.counters, { seq, historyFloor: seq });
  }

  /** `seq` is above the floor, and a change has it. */
  change(seq: number): Change {
    return this.#blocks.change(seq);
  }

  /** The last change up to a seq, unless that is no longer kept. */
  changeUpTo(seq: number): Change | undefined {
    const last = this.#gaps.previous(seq);
    return last > this.floor ? this.change(last) : undefined;
  }

  /** The last change up to a steady time, or the floor if all that are kept came later. */
  seqAt(time: number): number {
    return bisect(this.floor, this.seq, (seq) => (this.#changeAfter(seq)?.time ?? time) > time);
  }

  /** One bounded step through the changes after `after`, which is at or above the floor. */
  scan(after: number, filter: ChangeFilter, limit = Number.POSITIVE_INFINITY, maxBytes = SCAN_BYTES): ChangeScan {
    const changes: Change[] = [];
    let [through, blockEnd, seen, bytes] = [after, after, 0, 0];
    while (through < this.seq && changes.length < limit && seen < SCAN_CHANGES && bytes < maxBytes) {
      if (through === blockEnd) {
        through = blockEnd = this.#gaps.next(through) - 1;
        if (through >= this.seq) break;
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
    for (let next = seq + 1; next <= this.seq && this.#gaps.previous(next) === next; next++) {
      const change = this.change(next);
      if (change.index !== index) break;
      if (matches(filter, change)) return true;
    }
    return false;
  }

  #cut(floor: number): void {
    if (floor > this.floor) {
      this.#blocks.cut(floor, floor < this.seq && this.#gaps.next(floor) === floor + 1);
      this.#gaps.cut(floor);
      this.chains.cut(floor);
    }
    this.#store.counters.historyFloor = floor;
  }

  #trims(): Command[] {
    const bySize = bisect(this.floor, this.seq, (seq) => this.#gaps.count(seq, this.seq) <= this.#size);
    const overBytes = this.#bytes - LIMITS.historyBytes;
    if (bySize === this.floor && overBytes <= 0) return [];
    const through = this.#bytesThrough(bySize) >= overBytes ? bySize : this.#firstReaching(overBytes, this.seq);
    const bytes = this.#bytesThrough(through) - this.#bytesThrough(this.floor);
    const args = { through, maxChanges: SLICE_CHANGES, maxBytes: SLICE_BYTES };
    return slices(
      { type: this.trim.type, args },
      Math.max(this.#gaps.count(this.floor, through) / SLICE_CHANGES, bytes / SLICE_BYTES),
      1,
    );
  }

  /** The size of all changes ever made up to `seq`, which is at or above the floor. */
  #bytesThrough(seq: number): number {
    return this.#changeAfter(seq)?.bytesBefore ?? this.#bytes;
  }

  #changeAfter(seq: number): KeptChange | undefined {
    const next = this.#gaps.next(seq);
    return next <= this.seq ? this.#blocks.change(next) : undefined;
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
