/** The edits in an outbox by their keys: which one leads for a key, and a namespace's keys in order. */
import { bisect } from "../../bisect.ts";
import type { Address } from "../../fsm/changes.ts";
import { compareText } from "../../namespace/grammar.ts";
import type { Edit, Write } from "./write.ts";

export interface PendingEdit {
  edit: Edit;
  held: { write: Write; isPending: boolean };
}

/** A busy key may have any number of edits, so those that are no longer pending are only now and then taken out. */
interface Slot {
  edits: PendingEdit[];
  pending: number;
  leader: PendingEdit;
}

class Namespace {
  readonly slots = new Map<string, Slot>();
  /** Kept only once somebody has asked for the order. `sorted` may still have keys that have gone. */
  #order: { sorted: string[]; added: string[] } | undefined;

  add(key: string, slot: Slot): void {
    this.slots.set(key, slot);
    if (this.#order && this.#order.added.push(key) > this.slots.size) this.#order = undefined;
  }

  get sorted(): string[] {
    // The runtime's own order is nearly the right one, and much quicker to get.
    this.#order ??= { sorted: [...this.slots.keys()].sort().sort(compareText), added: [] };
    const { sorted, added } = this.#order;
    if (sorted.length + added.length > 2 * this.slots.size) {
      this.#order = undefined;
      return this.sorted;
    }
    if (added.length > 0) this.#order = { sorted: merged(sorted, [...new Set(added)].sort(compareText)), added: [] };
    return this.#order.sorted;
  }
}

/** The position of the first key that is not before `start`. */
function placeOf(keys: string[], start: string): number {
  return bisect(0, keys.length, (at) => compareText(keys[at] as string, start) >= 0);
}

function merged(many: string[], few: string[]): string[] {
  const all: string[] = [];
  let at = 0;
  for (const key of few) {
    for (const end = placeOf(many, key); at < end; at++) all.push(many[at] as string);
    if (many[at] !== key) all.push(key);
  }
  return all.concat(many.slice(at));
}

export class PendingKeys {
  readonly #namespaces = new Map<string, Namespace>();

  add(held: PendingEdit["held"]): void {
    for (const edit of held.write.edits) {
      const namespace = this.#namespaces.getOrInsertComputed(edit.namespace, () => new Namespace());
      const [slot, pending] = [namespace.slots.get(edit.key), { edit, held }];
      if (!slot) {
        namespace.add(edit.key, { edits: [pending], pending: 1, leader: pending });
        continue;
      }
      slot.edits.push(pending);
      slot.pending++;
      if (held.write.stamp > slot.leader.held.write.stamp) slot.leader = pending;
    }
  }

  /** Call it once the write is no longer pending. */
  remove({ edits }: Write): void {
    for (const { namespace, key } of edits) {
      const { slots } = this.#namespaces.get(namespace) as Namespace;
      const slot = slots.get(key) as Slot;
      if (--slot.pending === 0) slots.delete(key);
      else if (slot.edits.length > 2 * slot.pending) slot.edits = slot.edits.filter(({ held }) => held.isPending);
      if (slots.size === 0) this.#namespaces.delete(namespace);
    }
  }

  /** The edit with the highest stamp, of those that `count`. */
  leaderOf({ namespace, key }: Address, counts: (write: Write) => boolean): PendingEdit | undefined {
    const slot = this.#namespaces.get(namespace)?.slots.get(key);
    const stands = ({ held }: PendingEdit): boolean => held.isPending && counts(held.write);
    if (!slot || stands(slot.leader)) return slot?.leader;
    let best: PendingEdit | undefined;
    for (const each of slot.edits)
      if (stands(each) && each.held.write.stamp > (best?.held.write.stamp ?? "")) best = each;
    if (best && !slot.leader.held.isPending) slot.leader = best;
    return best;
  }

  keysIn(namespace: string): string[] {
    return [...(this.#namespaces.get(namespace)?.slots.keys() ?? [])];
  }

  /** In order, from `start` on. Some may no longer have an edit. */
  *keysFrom(namespace: string, start: string): Generator<string, undefined> {
    const keys = this.#namespaces.get(namespace)?.sorted ?? [];
    for (let at = placeOf(keys, start); at < keys.length; at++) yield keys[at] as string;
  }
}
