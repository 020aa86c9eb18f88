/**
 * Decides what enters the outbox and what leaves it unfolded: this node's own writes, its peers', those found on disk,
 * and those that the cluster has given up on.
 *
 * A process numbers its writes in a track of its own. It sends them while it flushes them, so after a crash a peer may hold
 * a number that this node has forgotten, and a new track never uses that number again.
 */
import type { Site } from "../../api/site.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Folds, TRACK_IDLE_MS } from "./folds.ts";
import { type FoundRow, Journal, type Mark, readRow } from "./journal.ts";
import type { Modes } from "./modes.ts";
import { type Held, Outbox, type Track } from "./outbox.ts";
import { isTrackOf, newTrack, StampClock } from "./stamps.ts";
import type { Write } from "./write.ts";

interface Needs {
  site: Site;
  store: Pick<KvStore, "applied">;
  modes: Modes;
  folds: Pick<Folds, "foldedOf">;
  growthOf(write: Write): Held["growth"];
}

export class Holdings {
  readonly outbox: Outbox;
  readonly journal: Journal;
  /** The last that an earlier process wrote. */
  readonly foundMark: Mark | undefined;
  /** The writes that this process has seen given up on. */
  lost = 0;
  readonly #needs: Needs;
  readonly #clock: StampClock;
  /** Until the state has caught up with them. */
  #found: FoundRow[] | undefined;
  #own: { name: string; usedAt: number } | undefined;
  /** How far the log had been applied when this last looked, and where it had last given up on writes. */
  #seen = { index: 0, cutAt: 0 };

  constructor(needs: Needs) {
    const { site, store, folds } = needs;
    const rows = site.takeFoundRows();
    this.#needs = needs;
    this.#clock = new StampClock(site);
    this.outbox = new Outbox((track) => folds.foldedOf(track));
    this.journal = new Journal(site, store, this.outbox, rows);
    this.#found = rows.map(readRow);
    const last = this.#found.at(-1);
    this.foundMark = last && { index: last.index, term: last.term, freshAt: last.freshAt };
    if (last) site.recall(last);
  }

  /** Whether the outbox is in use, on a state that is no older than any that this node has acted on. */
  get isReady(): boolean {
    const { site, store } = this.#needs;
    return this.#found === undefined && site.isSound && store.applied.index >= this.#seen.index;
  }

  /** Brings the outbox up to the state, and returns whether that had moved. */
  refresh(): boolean {
    const { site, store, modes } = this.#needs;
    const { index } = store.applied;
    if (this.#found) return this.#loadIfDue(this.#found);
    if (!this.isReady) return false;
    if (this.outbox.count > 0 && site.isRemoved) this.#forgetAll();
    if (index === this.#seen.index) return false;
    if (modes.cutAt !== this.#seen.cutAt) this.#noteDoubtful();
    if (this.outbox.tracks.size > 0) this.outbox.catchUp({ index, at: site.clock.monotonic() });
    if (modes.cutAt !== this.#seen.cutAt) this.#heedCut();
    this.#seen = { index, cutAt: modes.cutAt };
    return true;
  }

  /** A stamp for this node's next write, above `seen`. */
  stamp(seen: string): string {
    if (this.#clock.fallBack()) this.#own = undefined;
    return this.#clock.next(seen, this.#ownTrack().name);
  }

  addOwn({ stamp, basis, time, edits, request, isUndated }: Omit<Write, "track" | "n">): Held {
    const track = this.#ownTrack();
    return this.#add({ track: track.name, n: track.top + 1, stamp, basis, time, edits, request, isUndated }, track);
  }

  /** Takes those that continue what it has of their track. */
  addForeign(writes: Write[]): void {
    for (const write of writes) {
      const track = this.outbox.trackOf(write.track);
      if (write.n === track.top + 1 && !this.outbox.isFull) this.#add(write, track);
    }
    const last = writes.at(-1);
    if (last) this.#clock.observe(last.stamp);
  }

  #add(write: Write, track: Track): Held {
    return this.outbox.add(write, track, this.#needs.growthOf(write));
  }

  #ownTrack(): Track {
    const { time } = this.#needs.store.applied;
    if (!this.#own || time - this.#own.usedAt > TRACK_IDLE_MS)
      this.#own = { name: newTrack(this.#needs.site), usedAt: time };
    this.#own.usedAt = time;
    return this.outbox.trackOf(this.#own.name);
  }

  /** With no mark, the node cannot know what it has vouched for until it has applied all its log, or heard from a leader. */
  #loadIfDue(rows: FoundRow[]): boolean {
    const { site, store, modes } = this.#needs;
    const { index } = store.applied;
    const markIndex = this.foundMark?.index ?? site.foundIndex;
    if (!site.isSound || !(index >= markIndex || Number.isFinite(site.staleMs) || site.isRemoved)) return false;
    this.#found = undefined;
    const strays: Write[] = [];
    for (const { id, writes } of rows) {
      for (const write of writes) {
        const track = this.outbox.trackOf(write.track);
        if (isTrackOf(site.self, write.track)) this.#clock.resume(write.stamp);
        if (write.n > track.top + 1) strays.push(write);
        if (write.n !== track.top + 1) continue;
        this.#add(write, track).row = id;
        track.flushed = write.n;
      }
    }
    this.journal.loaded();
    // Damage took the writes before these. Under new numbers they apply as they would have, since they keep their stamps.
    for (const write of strays) this.addOwn(write);
    this.#seen.index = Math.min(index, markIndex);
    if (rows.length > 0) this.#heedCut();
    this.#seen = { index, cutAt: modes.cutAt };
    return true;
  }

  #isVoid(write: Write, which: "some" | "every"): boolean {
    const { modes, store } = this.#needs;
    return (
      write.basis <= store.applied.index && write.edits[which](({ namespace }) => !modes.admits(namespace, write.basis))
    );
  }

  /** Such a write may have been folded before its namespace closed, or after, and then to no effect. */
  #noteDoubtful(): void {
    for (const held of this.outbox.pending()) held.isDoubtful ||= this.#isVoid(held.write, "some");
  }

  #heedCut(): void {
    const { site, modes } = this.#needs;
    this.#own = undefined;
    if (modes.departureOf(site.nodeId) > this.#seen.index) this.#forgetAll();
    let lost = 0;
    for (const held of this.outbox.pending()) {
      if (held.isLost || !this.#isVoid(held.write, "some")) continue;
      held.isLost = held.isDoubtful = true;
      lost++;
    }
    this.#countLost(lost, "and will never be applied: their namespace is no longer eventual");
    // The log may no longer remember such a track. One that also has writes that count is folded, void ones and all.
    for (const track of this.outbox.tracks.values()) {
      const pending = track.held.filter(({ isPending }) => isPending);
      if (pending.length > 0 && pending.every(({ write }) => this.#isVoid(write, "every"))) this.outbox.forget(track);
    }
  }

  #forgetAll(): void {
    this.#countLost(
      [...this.outbox.pending()].filter(({ isLost }) => !isLost).length,
      "but for any that another member has: this node was removed from its cluster",
    );
    for (const track of this.outbox.tracks.values()) this.outbox.forget(track);
    this.#own = undefined;
    this.journal.hurry();
  }

  #countLost(writes: number, cause: string): void {
    if (writes === 0) return;
    this.lost += writes;
    const count = writes === 1 ? "1 pending write is" : `${writes} pending writes are`;
    this.#needs.site.logger.warn({ writes }, `${count} lost, ${cause}`);
  }
}
