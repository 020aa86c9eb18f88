/**
 * Stamps, and the hybrid logical clock that makes them. A stamp is steady time, a counter and the writer's track, all in
 * hex and of one length, so that stamps sort as text and no two nodes or processes make the same.
 *
 * Steady time comes from the leader and ignores wall clocks, so a wrong one matters only to a node that restarts out of
 * touch. That node believes its wall clock for a short downtime. Beyond that it goes on from where it stopped: its writes
 * may then lose to ones that it has not seen, but cannot win for hours. A stamp that is ahead all the same is outdone only
 * on its own key, and moves nobody's clock.
 */
import type { Site } from "../../api/site.ts";
import { LIMITS } from "../../limits.ts";

const TIME_CHARS = 12;
const CLOCK_CHARS = 16;
const COUNTS = 0x10000;
const OWNER_CHARS = 6;
const NONCE_CHARS = 12;
/** The clock follows a stamp that is ahead by no more than this. */
const FOLLOWED_MS = 250;

export const TRACK = /^[0-9a-f]{18}$/;
export const STAMP = /^[0-9a-f]{16}-[0-9a-f]{18}$/;

function hex(value: number, chars: number): string {
  return value.toString(16).padStart(chars, "0");
}

/** A track is one process's writes, numbered from 1. Its name begins as its incarnation's does. */
export function newTrack({ self, random }: Pick<Site, "self" | "random">): string {
  const half = (): string => hex(Math.floor(random() * 2 ** 24), NONCE_CHARS / 2);
  return self.slice(0, OWNER_CHARS) + half() + half();
}

export function isTrackOf(incarnation: string, track: string): boolean {
  return track.startsWith(incarnation.slice(0, OWNER_CHARS));
}

export function timeOf(stamp: string): number {
  return Number.parseInt(stamp.slice(0, TIME_CHARS), 16);
}

/** A stamp must not lie ahead on a shard whose steady time is behind. One that lies in the past does no harm. */
export function shiftedStamp(stamp: string, ms: number): string {
  const time = timeOf(stamp);
  return ms >= 0 || time === 0 ? stamp : hex(Math.max(1, time + ms), TIME_CHARS) + stamp.slice(TIME_CHARS);
}

/** For an entry from before its namespace was eventual. It is below every stamp that a clock makes. */
export function stampOfSeq(seq: number): string {
  return `${hex(0, CLOCK_CHARS)}-${hex(seq, OWNER_CHARS + NONCE_CHARS)}`;
}

/** A time and a counter that only rise. It gives only even counts or only odd ones, so that two never give the same. */
class Reading {
  time = 0;
  #count = 0;
  readonly #parity: number;

  constructor(parity: 0 | 1) {
    this.#parity = parity;
  }

  reach(stamp: string): void {
    const [time, count] = [timeOf(stamp), Number.parseInt(stamp.slice(TIME_CHARS, CLOCK_CHARS), 16)];
    if (time > this.time || (time === this.time && count > this.#count)) [this.time, this.#count] = [time, count];
  }

  next(now: number, track: string): string {
    this.#count += this.#count % 2 === this.#parity ? 2 : 1;
    if (now > this.time || this.#count >= COUNTS) {
      this.time = Math.max(now, this.time + 1);
      this.#count = this.#parity;
    }
    return `${hex(this.time, TIME_CHARS)}${hex(this.#count, CLOCK_CHARS - TIME_CHARS)}-${track}`;
  }
}

export class StampClock {
  readonly #site: Pick<Site, "time" | "clock">;
  #last = new Reading(0);
  /** For the keys whose stamps are ahead of the clock. */
  readonly #ahead = new Reading(1);
  /** What an earlier process had stamped, less this one's monotonic time. */
  #resumedFrom = Number.NEGATIVE_INFINITY;

  constructor(site: Pick<Site, "time" | "clock">) {
    this.#site = site;
  }

  /** Told of a stamp that this node made before it restarted. */
  resume(stamp: string): void {
    this.#resumedFrom = Math.max(this.#resumedFrom, timeOf(stamp) + 1 - this.#site.clock.monotonic());
  }

  observe(stamp: string, now = this.#now()): void {
    if (timeOf(stamp) - now <= FOLLOWED_MS) this.#last.reach(stamp);
  }

  /** Goes back if its own stamps have turned out to be ahead, and says so. It must then be given a new track. */
  fallBack(): boolean {
    const isAhead = this.#last.time - this.#now() > 4 * FOLLOWED_MS;
    if (isAhead) this.#last = new Reading(0);
    return isAhead;
  }

  /** A stamp above `seen`. */
  next(seen: string, track: string): string {
    const now = this.#now();
    if (seen !== "") this.observe(seen, now);
    const stamp = this.#last.next(now, track);
    if (stamp > seen) return stamp;
    this.#ahead.reach(seen);
    return this.#ahead.next(0, track);
  }

  #now(): number {
    const { now, least, isKnown } = this.#site.time;
    if (isKnown) return now;
    const sure = Math.max(least, Math.floor(this.#resumedFrom + this.#site.clock.monotonic()));
    return now - sure <= LIMITS.believedDowntimeMs ? Math.max(now, sure) : sure;
  }
}
