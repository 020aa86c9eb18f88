/**
 * The writes that this node holds, its own and its peers', in memory. `journal.ts` keeps them on disk.
 *
 * Of each track it holds a run without gaps that begins no later than where the log ends. So one number says all that a
 * member has of a track, and whatever it holds can be folded.
 */
import { Shares } from "../../api/fairness/shares.ts";
import { Counts } from "../../counts.ts";
import type { RequestTag } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import type { Usage } from "../keys/inventory.ts";
import { PendingKeys } from "./pending-keys.ts";
import { type Write, weightOf } from "./write.ts";

export interface Held {
  write: Write;
  track: Track;
  /** Counts all the writes that this process has held. */
  arrival: number;
  bytes: number;
  /** Of the track's earlier writes. */
  bytesBefore: number;
  isPending: boolean;
  /** The row that has it on disk. */
  row: number | undefined;
  /** An index by which it had been folded, and the monotonic time at which that was seen. */
  folded: { index: number; at: number } | undefined;
  /** Some of it may never be applied, so it must not be confirmed. */
  isDoubtful: boolean;
  /** It has been counted as lost. */
  isLost: boolean;
  /** What it adds to those of its tenants that have quotas. */
  growth: Map<string, Usage> | undefined;
}

export class Track {
  readonly name: string;
  /** In order, up to `top`. The first ones may have been folded, and are kept a moment for a peer that lacks them. */
  held: Held[] = [];
  /** Every write up to this number is held or has been folded. */
  top: number;
  folded: number;
  /** Likewise after a restart. */
  flushed = 0;
  /** The last number for which a call here waits for acks. */
  awaited = 0;
  /** The last number of its own that this node has held with no leader in reach. */
  leaderless = 0;
  bytes = 0;
  idleMs = 0;

  constructor(name: string, folded: number) {
    this.name = name;
    this.top = this.folded = folded;
  }

  /** The number just before the first that is held. */
  get base(): number {
    return this.top - this.held.length;
  }

  at(n: number): Held | undefined {
    return this.held[n - this.base - 1];
  }
}

const IDLE_TRACK_MS = 5000;

function idOf({ credential, id }: RequestTag): string {
  return `${credential} ${id}`;
}

/** A write counts towards the share of the first tenant that it names. */
export function tenantOf({ edits }: Pick<Write, "edits">): string {
  return extractTenantId(edits[0]?.namespace ?? "");
}

export class Outbox {
  readonly tracks = new Map<string, Track>();
  readonly keys = new PendingKeys();
  readonly shares = new Shares(LIMITS.outboxBytes);
  /** How many writes are pending. */
  count = 0;
  /** That of the latest write. */
  lastArrival = 0;
  readonly #foldedOf: (track: string) => number;
  /** In the order of arrival, from the oldest that is pending. */
  #queue: Held[] = [];
  readonly #byRequest = new Map<string, Held>();
  readonly #growth = { keys: new Counts<string>(), bytes: new Counts<string>() };

  constructor(foldedOf: (track: string) => number) {
    this.#foldedOf = foldedOf;
  }

  get isFull(): boolean {
    return this.shares.used >= LIMITS.outboxBytes;
  }

  /** The one that arrived first, of those that are pending. */
  get oldest(): Held | undefined {
    return this.#queue[0];
  }

  /** The write that came next after `arrival`, pending or not, unless all up to it have gone. */
  after(arrival: number): Held | undefined {
    return this.#queue[Math.max(0, this.#queue.length - (this.lastArrival - arrival))];
  }

  *pending(): Iterable<Held> {
    for (const held of this.#queue) if (held.isPending) yield held;
  }

  trackOf(name: string): Track {
    const track = this.tracks.getOrInsertComputed(name, () => new Track(name, this.#foldedOf(name)));
    track.idleMs = 0;
    return track;
  }

  withRequest(request: RequestTag): Held | undefined {
    return this.#byRequest.get(idOf(request));
  }

  growthOf(tenant: string): Usage {
    return { keys: this.#growth.keys.of(tenant), bytes: this.#growth.bytes.of(tenant) };
  }

  /** It must be the next of its track. */
  add(write: Write, track: Track, growth: Held["growth"]): Held {
    const bytes = weightOf(write);
    const held: Held = {
      write,
      track,
      arrival: ++this.lastArrival,
      bytes,
      bytesBefore: track.bytes,
      isPending: true,
      row: undefined,
      folded: undefined,
      isDoubtful: false,
      isLost: false,
      growth,
    };
    track.held.push(held);
    track.top++;
    track.bytes += bytes;
    this.count++;
    this.#queue.push(held);
    this.keys.add(held);
    this.shares.add(tenantOf(write), bytes);
    this.#grow(held, 1);
    if (write.request) this.#byRequest.set(idOf(write.request), held);
    return held;
  }

  /** Takes note of what the log has folded. */
  catchUp(folded: NonNullable<Held["folded"]>): void {
    for (const track of this.tracks.values()) {
      const through = this.#foldedOf(track.name);
      for (let n = track.folded + 1; n <= Math.min(through, track.top); n++) {
        const held = track.at(n) as Held;
        held.folded = folded;
        this.#settle(held);
      }
      track.folded = Math.max(track.folded, through);
      if (through <= track.top) continue;
      this.#release(track, track.held.length);
      track.top = through;
    }
    this.#trimQueue();
  }

  /** Drops a track's writes unfolded. */
  forget(track: Track): void {
    for (const held of track.held) {
      if (!held.isPending) continue;
      held.isDoubtful = true;
      this.#settle(held);
    }
    this.#release(track, track.held.length);
    this.tracks.delete(track.name);
    this.#trimQueue();
  }

  /** Frees the folded writes that are no longer `wanted`, and the tracks that have long been empty. */
  tidy(elapsedMs: number, wanted: (held: Held) => boolean): void {
    for (const track of this.tracks.values()) {
      const kept = track.held.findIndex((held) => held.isPending || wanted(held));
      this.#release(track, kept < 0 ? track.held.length : kept);
      track.idleMs = track.held.length > 0 ? 0 : track.idleMs + elapsedMs;
      if (track.idleMs > IDLE_TRACK_MS) this.tracks.delete(track.name);
    }
  }

  #settle(held: Held): void {
    const { write } = held;
    held.isPending = false;
    this.count--;
    this.keys.remove(write);
    this.#grow(held, -1);
    if (write.request && this.withRequest(write.request) === held) this.#byRequest.delete(idOf(write.request));
  }

  #release(track: Track, count: number): void {
    if (count === 0) return;
    for (const { write, bytes } of track.held.splice(0, count)) this.shares.add(tenantOf(write), -bytes);
  }

  #trimQueue(): void {
    const first = this.#queue.findIndex((held) => held.isPending);
    if (first < 0) this.#queue = [];
    else if (first > 0) this.#queue.splice(0, first);
  }

  #grow({ growth }: Held, sign: 1 | -1): void {
    for (const [tenant, { keys, bytes }] of growth ?? []) {
      this.#growth.keys.add(tenant, sign * keys);
      this.#growth.bytes.add(tenant, sign * bytes);
    }
  }
}
