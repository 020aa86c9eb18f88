/**
 * Keeps the outbox on disk, in raft.db, so that it shares the log's flushes and its repair.
 *
 * Each row also has a mark: the last entry that had been applied. A restart applies the log up to there even with no
 * leader. So whatever this node has once shown or acknowledged is either in a row or in its state, although the state is
 * flushed later, and a namespace that it has seen draining is never eventual to it again.
 *
 * That lets it vouch. Once all that it held at a mark has been folded, it will never again have a write of its own that
 * was taken under an earlier mode, or stamped before that entry's time.
 */
import type { Resident, Site } from "../../api/site.ts";
import type { OutboxRow } from "../../storage/disk.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import type { Held, Outbox } from "./outbox.ts";
import type { Write } from "./write.ts";

const ROW_BYTES = 2 * 1024 * 1024;
const MARK_EVERY_MS = 1000;
/** Writes that nobody waits for are flushed this late. Most have been folded by then, and need no row. */
const LINGER_MS = 100;

export interface Mark {
  index: number;
  term: number;
  /** The steady time at which the node was last known to be up to date. */
  freshAt: number | null;
}

export interface Vouch {
  index: number;
  time: number;
}

export interface FoundRow extends Mark {
  id: number;
  writes: Write[];
}

export function readRow({ id, text }: OutboxRow): FoundRow {
  return { id, ...JSON.parse(text) };
}

export class Journal {
  /** The index of the last mark that has been flushed. */
  marked = 0;
  vouch: Vouch = { index: 0, time: 0 };
  readonly #site: Pick<Site, "clock" | "timeoutMs">;
  readonly #store: Pick<KvStore, "applied">;
  readonly #outbox: Outbox;
  /** The rows on disk are from `first` up to, but not including, `next`. */
  readonly #rows: { first: number; next: number };
  #written = 0;
  #wanted = 0;
  #awaitedArrival = 0;
  #markedAt = Number.NEGATIVE_INFINITY;
  /** The oldest mark that cannot be vouched for yet, and the newest. */
  #unvouched: (Vouch & { arrival: number })[] = [];

  constructor(
    site: Pick<Site, "clock" | "timeoutMs">,
    store: Pick<KvStore, "applied">,
    outbox: Outbox,
    found: OutboxRow[],
  ) {
    this.#site = site;
    this.#store = store;
    this.#outbox = outbox;
    this.#rows = { first: found[0]?.id ?? 1, next: (found.at(-1)?.id ?? 0) + 1 };
  }

  /** Says that all that the outbox holds so far came from the disk. */
  loaded(): void {
    this.#written = this.#outbox.lastArrival;
  }

  /** Has a mark written soon. The index has been applied. */
  want(index: number): void {
    this.#wanted = Math.max(this.#wanted, index);
  }

  /** Has all that the outbox holds written at once, and the rows dropped that are no longer needed. */
  hurry(): void {
    this.#awaitedArrival = this.#outbox.lastArrival;
    this.#markedAt = Number.NEGATIVE_INFINITY;
  }

  /** Returns whether it vouches for more than before. */
  advanceVouch(): boolean {
    const oldest = this.#outbox.oldest?.arrival ?? Number.POSITIVE_INFINITY;
    const reached = this.#unvouched.findLast(({ arrival }) => arrival < oldest);
    if (!reached) return false;
    this.#unvouched = this.#unvouched.slice(this.#unvouched.indexOf(reached) + 1);
    this.vouch = { index: reached.index, time: reached.time };
    return true;
  }

  /** For a node with nothing eventual, which keeps no row. */
  takeClearing(): ReturnType<Resident["takeWrite"]> {
    const rows = this.#rows;
    if (rows.first === rows.next) return undefined;
    rows.first = rows.next;
    return { outbox: { rows: [], dropBefore: rows.next }, flushed() {} };
  }

  takeWrite(
    freshAt: () => number | null,
    onFlushed: (arrival: number, markedBefore: number) => void,
  ): ReturnType<Resident["takeWrite"]> {
    const [outbox, rows, now] = [this.#outbox, this.#rows, this.#site.clock.monotonic()];
    const isDue = this.#awaitedArrival > this.#written || this.#wanted > this.marked;
    const restMs = outbox.lastArrival > this.#written ? LINGER_MS : Math.min(MARK_EVERY_MS, this.#site.timeoutMs / 2);
    if (!isDue && now - this.#markedAt < restMs) return undefined;
    this.#markedAt = now;
    const id = rows.next++;
    const taken = this.#takeUnwritten(id);
    const { index, term, time } = this.#store.applied;
    const writes = taken.filter(({ isPending }) => isPending).map(({ write }) => write);
    const text = JSON.stringify({ index, term, freshAt: freshAt(), writes });
    // An old row may have the only copy of a write that has been given a new number, until that is written too.
    const needed = this.#written < outbox.lastArrival ? rows.first : (outbox.oldest?.row ?? id);
    const dropBefore = needed > rows.first ? needed : undefined;
    rows.first = needed;
    const [arrival, written, markedBefore] = [outbox.lastArrival, this.#written, this.marked];
    const flushed = (): void => {
      for (const { track, write } of taken) track.flushed = write.n;
      if (index > this.marked) this.#unvouched = [...this.#unvouched.slice(0, 1), { index, time, arrival }];
      this.marked = index;
      onFlushed(written, markedBefore);
    };
    return { outbox: { rows: [{ id, text }], dropBefore }, flushed };
  }

  #takeUnwritten(row: number): Held[] {
    const taken: Held[] = [];
    for (let bytes = 0; bytes < ROW_BYTES; ) {
      const held = this.#outbox.after(this.#written);
      this.#written = held?.arrival ?? this.#outbox.lastArrival;
      if (!held) break;
      held.row = row;
      bytes += held.bytes;
      taken.push(held);
    }
    return taken;
  }
}
