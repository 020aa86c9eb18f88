/** Gathers the edits of one write, and shows the keys as they would be after it. Kinds are checked as each is made. */
import { ApiError, tooLarge } from "../../errors.ts";
import type { Address, Entry } from "../../fsm/changes.ts";
import { type Context, tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { compareText } from "../../namespace/grammar.ts";
import type { Draft, Keyspace, Range } from "../keys/keyspace.ts";
import type { KeyParts } from "../keys/parts.ts";
import type { KeyDraft } from "../keys/unordered.ts";
import { deleted, firstOf, overlaid, type View } from "./view.ts";
import { type Edit, pendingEntryOf } from "./write.ts";

function nameOf({ namespace, key }: Address): string {
  return `${namespace}\0${key}`;
}

export class WriteDraft implements KeyDraft {
  readonly context: Context;
  readonly lifetimes = undefined;
  /** The highest stamp of the keys that it edits. */
  seen = "";
  readonly #view: View;
  readonly #parts: Pick<KeyParts, "keys" | "calendar">;
  readonly #take: (draft: WriteDraft) => Promise<void>;
  /** In the order in which they were made. Of a key's edits, the last stands. */
  readonly #made: Edit[] = [];
  #latest = new Map<string, Edit>();

  constructor(
    view: View,
    parts: Pick<KeyParts, "keys" | "calendar">,
    context: Context,
    take: (draft: WriteDraft) => Promise<void>,
  ) {
    this.#view = view;
    this.#parts = parts;
    this.context = context;
    this.#take = take;
  }

  get edits(): Edit[] {
    return [...this.#latest.values()];
  }

  take(): Promise<void> {
    return this.#take(this);
  }

  put(_previous: Entry | undefined, next: Draft, context: Context): void {
    const { namespace, key, value, updatedBy: actor, expiresAt, dated } = next;
    const { keys, calendar } = this.#parts;
    if (value.length * 3 > LIMITS.valueBytes && Buffer.byteLength(value) > LIMITS.valueBytes)
      throw tooLarge("The resulting value", LIMITS.valueBytes);
    for (const rule of keys.rules) rule.vet?.(next, context);
    const edit: Edit = { namespace, key, actor, value };
    if (expiresAt !== null && dated) edit.expiresAt = expiresAt;
    else if (expiresAt !== null) edit.ttlMs = expiresAt - calendar.dateAt(this.context.time);
    this.#add(edit);
  }

  remove({ namespace, key }: Address, _op: "delete" | "expire", actor: string): void {
    this.#add({ namespace, key, actor });
  }

  atomically<T>(change: () => T): T {
    const known = this.#made.length;
    try {
      return change();
    } catch (error) {
      if (error instanceof ApiError && this.#made.splice(known).length > 0)
        this.#latest = new Map(this.#made.map((edit) => [nameOf(edit), edit]));
      throw error;
    }
  }

  /** An entry of its own has no stamp yet. */
  stored(address: Address): Entry | undefined {
    const edit = this.#made.length > 0 ? this.#latest.get(nameOf(address)) : undefined;
    if (!edit) return this.#view.stored(address);
    return edit.value === undefined
      ? undefined
      : pendingEntryOf(edit, undefined, this.context.time, this.#parts.calendar);
  }

  get(address: Address, time: number): Entry | undefined {
    const entry = this.stored(address);
    return entry && this.isLive(entry, time) ? entry : undefined;
  }

  current(address: Address): Entry | undefined {
    return this.get(address, this.context.time);
  }

  range(namespace: string, range: Range, keysOnly = false): Iterable<Entry> {
    const own = this.#keysIn(namespace).filter((key) => compareText(key, firstOf(range)) >= 0);
    const entryOf = (key: string): Entry => this.stored({ namespace, key }) ?? deleted({ namespace, key });
    return overlaid(this.#view.range(namespace, range, keysOnly), own.sort(compareText).values(), range, entryOf);
  }

  keysIn(namespace: string): number {
    const has = (keys: Pick<View, "stored">, key: string): number =>
      Number(keys.stored({ namespace, key }) !== undefined);
    const own = this.#keysIn(namespace).reduce((sum, key) => sum + has(this, key) - has(this.#view, key), 0);
    return this.#view.keysIn(namespace) + own;
  }

  isLive(entry: Entry, time: number): boolean {
    return this.#view.isLive(entry, time);
  }

  deadlineOf(entry: Entry): number | null {
    return this.#view.deadlineOf(entry);
  }

  tombstone(address: Address): ReturnType<Keyspace["tombstone"]> {
    return this.#view.tombstone(address);
  }

  tombstones(namespace: string, start: string): ReturnType<Keyspace["tombstones"]> {
    return this.#view.tombstones(namespace, start);
  }

  #keysIn(namespace: string): string[] {
    return this.edits.filter((edit) => edit.namespace === namespace).map(({ key }) => key);
  }

  #add(edit: Edit): void {
    const { stamp, entry } = this.#view.look(edit);
    if (tally(this.context, "touchedBytes", entry?.value.length ?? 0) > LIMITS.batchTouchedBytes)
      throw tooLarge("The stored data that this batch meets", LIMITS.batchTouchedBytes);
    if (stamp > this.seen) this.seen = stamp;
    this.#made.push(edit);
    this.#latest.set(nameOf(edit), edit);
  }
}
