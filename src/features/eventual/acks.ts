/**
 * Holds a write's answer until enough members have it for good: in their outbox, or in a state that they would reach
 * again after a restart.
 *
 * A copy in an outbox counts only if its member knew of no later epoch than the write's. That member may otherwise have
 * vouched already, and the write could be given up on although a majority holds it. Such a write is answered once the log
 * has ordered it.
 */
import type { Site } from "../../api/site.ts";
import { ApiError } from "../../errors.ts";
import type { Acks } from "../keys/unordered.ts";
import type { Journal } from "./journal.ts";
import type { Held } from "./outbox.ts";
import type { Peer, Peers } from "./peers.ts";

/** A write in the outbox, or only an index by which the log had ordered one. */
export type Awaited = Pick<Held, "folded" | "isDoubtful"> & Partial<Pick<Held, "write" | "track">>;

interface Waiter {
  awaited: Awaited;
  epoch: number;
  deadline: number;
  resolve(): void;
  reject(error: ApiError): void;
}

const LEVELS: Acks[] = ["one", "quorum", "all"];

function unknown(cause: string): ApiError {
  const remedy = "It may still apply. Read the key, or retry with the same idempotency key.";
  return new ApiError("outcome_unknown", `${cause} before the write was confirmed. ${remedy}`);
}

export class Confirmations {
  /** The highest index that a waiting write needs members to mark. */
  wants = 0;
  readonly #site: Pick<Site, "clock" | "timeoutMs">;
  readonly #peers: Peers;
  readonly #journal: Pick<Journal, "marked">;
  /** Each in the order of its writes. */
  readonly #waiters: Record<Acks, Waiter[]> = { one: [], quorum: [], all: [] };

  constructor(site: Pick<Site, "clock" | "timeoutMs">, peers: Peers, journal: Pick<Journal, "marked">) {
    this.#site = site;
    this.#peers = peers;
    this.#journal = journal;
  }

  /** Throws unless enough members could flush a write now. */
  requireReach(acks: Acks): void {
    const peers = this.#peers;
    if (acks === "one" || peers.agree(acks, true, (peer) => peers.takesWrites(peer))) return;
    if (this.#isInReach(acks))
      throw new ApiError("overloaded", "Other members hold as many pending writes as they may. Nothing was written.");
    const cause = `acks=${acks} needs ${acks === "all" ? "every member" : "a majority of the voters"}, and too few are in reach.`;
    throw new ApiError("unavailable", `${cause} Nothing was written; retry, or ask for fewer acks.`, { acks });
  }

  wait(awaited: Awaited, acks: Acks, epoch: number): Promise<void> {
    const deadline = this.#site.clock.monotonic() + this.#site.timeoutMs;
    return new Promise((resolve, reject) => this.#waiters[acks].push({ awaited, epoch, deadline, resolve, reject }));
  }

  /** Answers from the front of each line. One that is confirmed out of turn waits for the next `sweep`. */
  advance(): void {
    for (const acks of LEVELS) {
      const waiters = this.#waiters[acks];
      let count = 0;
      while (count < waiters.length && this.#isConfirmed(waiters[count] as Waiter, acks)) count++;
      if (count > 0) for (const { resolve } of waiters.splice(0, count)) resolve();
    }
  }

  sweep(): void {
    const now = this.#site.clock.monotonic();
    for (const acks of LEVELS) {
      if (this.#waiters[acks].length === 0) continue;
      const isInReach = this.#isInReach(acks);
      this.#waiters[acks] = this.#waiters[acks].filter((waiter) => {
        const { awaited, deadline, resolve, reject } = waiter;
        this.wants = Math.max(this.wants, awaited.folded?.index ?? 0);
        if (this.#isConfirmed(waiter, acks)) resolve();
        else if (awaited.isDoubtful) reject(unknown("The namespace or this node was given up on"));
        else if (!isInReach) reject(unknown("Too many members went out of reach"));
        else if (now > deadline) reject(unknown("The time ran out"));
        else return true;
        return false;
      });
    }
  }

  stop(): void {
    for (const acks of LEVELS)
      for (const { reject } of this.#waiters[acks].splice(0)) reject(unknown("The node stopped"));
  }

  #isInReach(acks: Acks): boolean {
    return acks === "one" || this.#peers.agree(acks, true, (peer) => this.#peers.isInReach(peer));
  }

  #isConfirmed({ awaited: { write, track, folded, isDoubtful }, epoch }: Waiter, acks: Acks): boolean {
    const index = folded?.index ?? Number.POSITIVE_INFINITY;
    const n = write?.n ?? Number.POSITIVE_INFINITY;
    if (isDoubtful || (this.#journal.marked < index && (track?.flushed ?? 0) < n)) return false;
    const hasIt = (peer: Peer): boolean =>
      peer.report !== undefined &&
      (peer.report.marked >= index || (peer.report.epoch <= epoch && peer.flushedOf(write?.track ?? "") >= n));
    return acks === "one" || this.#peers.agree(acks, true, hasIt);
  }
}
