/** What a leader knows of one follower's log, and how much it may send ahead. */
import { LIMITS } from "../limits.ts";
import type { LogEntry } from "./types.ts";

export class Progress {
  /** The follower has flushed the leader's log up to here. */
  matchIndex = 0;
  nextIndex: number;
  /** While probing, no entries are sent until a point of agreement is found. */
  probing = false;
  /** The newest round it has answered. */
  round = 0;
  silentMs = 0;
  /** Whether it has ever answered this leader. */
  heard = false;
  sentCommitIndex = 0;
  wantsHeartbeat = true;
  #inFlight: { lastIndex: number; bytes: number }[] = [];
  #inFlightBytes = 0;

  constructor(nextIndex: number) {
    this.nextIndex = nextIndex;
  }

  get hasRoom(): boolean {
    const first = this.#inFlight[0];
    if (this.probing) return false;
    if (!first) return true;
    return this.#inFlightBytes < LIMITS.windowBytes && this.nextIndex - first.lastIndex < LIMITS.windowEntries;
  }

  sent(entries: LogEntry[]): void {
    const bytes = entries.reduce((sum, entry) => sum + entry.data.length, 0);
    this.nextIndex += entries.length;
    this.#inFlight.push({ lastIndex: this.nextIndex - 1, bytes });
    this.#inFlightBytes += bytes;
  }

  answered(round: number): void {
    this.round = Math.max(this.round, round);
    this.silentMs = 0;
    this.heard = true;
  }

  accepted(acceptedIndex: number, flushedIndex: number): void {
    this.matchIndex = Math.max(this.matchIndex, flushedIndex);
    if (acceptedIndex >= this.nextIndex - 1) {
      this.nextIndex = acceptedIndex + 1;
      this.probing = false;
    }
    while ((this.#inFlight[0]?.lastIndex ?? Number.POSITIVE_INFINITY) <= this.matchIndex) {
      this.#inFlightBytes -= this.#inFlight.shift()?.bytes ?? 0;
    }
  }

  /** Backs up to `agreeableIndex`, unless the rejection answers an attempt that has been overtaken. */
  rejected(prevIndex: number, agreeableIndex: number): void {
    if (prevIndex <= this.matchIndex || (this.probing && prevIndex !== this.nextIndex - 1)) return;
    this.nextIndex = Math.max(this.matchIndex, Math.min(agreeableIndex, prevIndex - 1)) + 1;
    this.probing = true;
    this.wantsHeartbeat = true;
    this.#inFlight = [];
    this.#inFlightBytes = 0;
  }
}
