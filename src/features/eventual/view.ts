/** The keys as this node sees them: what the log has ordered, under the pending writes that are newer. */
import type { Calendar } from "../../fsm/calendar.ts";
import type { Address, Entry } from "../../fsm/changes.ts";
import { compareText } from "../../namespace/grammar.ts";
import type { Keyspace, Range } from "../keys/keyspace.ts";
import type { KeyParts } from "../keys/parts.ts";
import type { KeyView } from "../keys/unordered.ts";
import type { Graves } from "./graves.ts";
import type { Modes } from "./modes.ts";
import type { PendingEdit, PendingKeys } from "./pending-keys.ts";
import { pendingEntryOf } from "./write.ts";

/** Each pending key takes a look-up to count, so more than this many are estimated from a sample. */
const COUNTED_KEYS = 2000;

/** The newest that is known of a key. The stamp is empty if nothing is. The entry may have expired. */
export interface Sighting {
  stamp: string;
  entry: Entry | undefined;
}

/** Stands in a range for a key that has a pending delete. Whoever walks it can then stop after any step. */
export function deleted({ namespace, key }: Address): Entry {
  const nothing = { value: "null", version: 0, seq: 0, updatedBy: "", updatedAt: 0, lease: null, sources: null };
  return { namespace, key, ...nothing, expiresAt: Number.NEGATIVE_INFINITY };
}

/** `entries`, with each of `keys` that is in the range put in its place as `entryOf` gives it. Both are in order. */
export function* overlaid(
  entries: Iterable<Entry>,
  keys: Iterator<string, undefined>,
  { prefix = "", end }: Range,
  entryOf: (key: string, beneath: Entry | undefined) => Entry,
): Generator<Entry> {
  const nextKey = (): string | undefined => {
    const key = keys.next().value;
    return key?.startsWith(prefix) && (end === undefined || compareText(key, end) < 0) ? key : undefined;
  };
  let key = nextKey();
  for (const entry of entries) {
    for (; key !== undefined && compareText(key, entry.key) < 0; key = nextKey()) yield entryOf(key, undefined);
    const isCovered = key === entry.key;
    yield isCovered ? entryOf(entry.key, entry) : entry;
    if (isCovered) key = nextKey();
  }
  for (; key !== undefined; key = nextKey()) yield entryOf(key, undefined);
}

export function firstOf({ prefix = "", start = "" }: Range): string {
  return compareText(prefix, start) > 0 ? prefix : start;
}

export class View implements KeyView {
  readonly #keys: Keyspace;
  readonly #inventory: KeyParts["inventory"];
  readonly #calendar: Calendar;
  readonly #modes: Modes;
  readonly #graves: Graves;
  readonly #pending: PendingKeys;

  constructor({ keys, inventory, calendar }: KeyParts, modes: Modes, graves: Graves, pending: PendingKeys) {
    this.#keys = keys;
    this.#inventory = inventory;
    this.#calendar = calendar;
    this.#modes = modes;
    this.#graves = graves;
    this.#pending = pending;
  }

  look(address: Address): Sighting {
    return this.#over(address, this.#keys.stored(address));
  }

  stored(address: Address): Entry | undefined {
    return this.look(address).entry;
  }

  get(address: Address, time: number): Entry | undefined {
    const entry = this.stored(address);
    return entry && this.isLive(entry, time) ? entry : undefined;
  }

  range(namespace: string, range: Range, keysOnly = false): Iterable<Entry> {
    const [ordered, keys] = [
      this.#keys.range(namespace, range, keysOnly),
      this.#pending.keysFrom(namespace, firstOf(range)),
    ];
    return overlaid(
      ordered,
      keys,
      range,
      (key, beneath) => this.#over({ namespace, key }, beneath).entry ?? deleted({ namespace, key }),
    );
  }

  keysIn(namespace: string): number {
    const keys = this.#pending.keysIn(namespace);
    const stride = Math.ceil(keys.length / COUNTED_KEYS);
    const sample = keys.filter((_, at) => at % stride === 0);
    let growth = 0;
    for (const key of sample) {
      const ordered = this.#keys.stored({ namespace, key });
      growth += Number(this.#over({ namespace, key }, ordered).entry !== undefined) - Number(ordered !== undefined);
    }
    return Math.max(0, this.#inventory.keysIn(namespace) + Math.round((growth * keys.length) / (sample.length || 1)));
  }

  isLive(entry: Entry, time: number): boolean {
    return this.#keys.isLive(entry, time);
  }

  deadlineOf(entry: Entry): number | null {
    return this.#keys.deadlineOf(entry);
  }

  tombstone(address: Address): ReturnType<Keyspace["tombstone"]> {
    return this.#keys.tombstone(address);
  }

  tombstones(namespace: string, start: string): ReturnType<Keyspace["tombstones"]> {
    return this.#keys.tombstones(namespace, start);
  }

  #over(address: Address, ordered: Entry | undefined): Sighting {
    const stamp = ordered ? (ordered.stamp ?? "") : this.#graves.stampOf(address);
    const leader = this.#leaderOf(address);
    if (!leader || leader.held.write.stamp <= stamp) return { stamp, entry: ordered };
    const { edit, held } = leader;
    const { write } = held;
    const entry = edit.value === undefined ? undefined : pendingEntryOf(edit, write.stamp, write.time, this.#calendar);
    return { stamp: write.stamp, entry };
  }

  #leaderOf(address: Address): PendingEdit | undefined {
    return this.#pending.leaderOf(
      address,
      ({ basis, stamp }) => this.#modes.admits(address.namespace, basis) && !this.#graves.isBehindHorizon(stamp),
    );
  }
}
