/**
 * The writes that entered the cluster at this node, from their arrival to their answer. Each entry names its origin,
 * so the answer comes from applying it here, whether this node is the leader or forwarded it.
 *
 * "Not applied" must be true when a client is told so, and a write must not be sent again while its first copy can still
 * apply. A write is handed to the leader of one term, and only that leader may append it. So it is known to be out once
 * a later write of this origin, or any entry of a later term, has applied without it. When neither is known, the
 * answer is `outcome_unknown`.
 */
import { ApiError, tooLarge } from "../../errors.ts";
import type { Command, Outcome } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import type { Clock } from "../ports.ts";
import { sealEnvelope } from "./envelope.ts";

export interface ProposeOptions {
  /** Whether another node may be asked, rather than the client being told who leads. */
  forward: boolean;
  /** Upkeep is not refused under load, which is when it is needed most. */
  upkeep?: boolean;
}

export interface Proposal extends ProposeOptions {
  n: number;
  type: string;
  data: Uint8Array;
  createdAt: number;
  resolve(result: unknown): void;
  reject(error: ApiError): void;
}

/** Below this share of the limits on waiting writes, none is refused as overload, however long they have waited. */
const LIGHT_LOAD = 1 / 8;

export function overloaded(): ApiError {
  return new ApiError("overloaded", "Too many writes are waiting. This one was not applied; slow down and retry.");
}

function notApplied(cause: string): ApiError {
  return new ApiError("unavailable", `${cause} The write was not applied; retry.`);
}

export class Proposals {
  readonly origin: number;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  #unsent: Proposal[] = [];
  /** In order, and all handed to `#leader` in `#term`. */
  readonly #sent = new Map<number, Proposal>();
  #term = 0;
  #leader = "";
  #count = 0;
  #bytes = 0;
  #sentBytes = 0;

  constructor(origin: number, clock: Clock, timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.origin = origin;
    this.#clock = clock;
  }

  get pending(): number {
    return this.#unsent.length + this.#sent.size;
  }

  get hasUnsent(): boolean {
    return this.#unsent.length > 0;
  }

  /** At the limits, or sooner if writes already wait long: on a slow machine, more of them would only time out. */
  get #isFull(): boolean {
    const load = Math.max(this.pending / LIMITS.pendingWrites, this.#bytes / LIMITS.pendingWriteBytes);
    if (load < LIGHT_LOAD || load >= 1) return load >= 1;
    const oldest = this.#sent.values().next().value;
    return oldest !== undefined && this.#clock.monotonic() - oldest.createdAt > this.#timeoutMs / 5;
  }

  /** `version` is one that the cluster is known to have reached. */
  add(command: Command, { forward, upkeep }: ProposeOptions, version: number): Promise<unknown> {
    if (!upkeep && this.#isFull) throw overloaded();
    const n = ++this.#count;
    const data = sealEnvelope([this.origin, n, command], version);
    if (data.length > LIMITS.entryBytes) throw tooLarge("This write, as UTF-8,", LIMITS.requestBytes);
    this.#bytes += data.length;
    return new Promise((resolve, reject) => {
      const createdAt = this.#clock.monotonic();
      this.#unsent.push({ n, type: command.type, data, forward, upkeep, createdAt, resolve, reject });
    });
  }

  /** Marks the next writes as handed to `leader`. They wait while earlier ones' fate is open, to keep their order. */
  take(leader: string, term: number): Proposal[] {
    if (this.#sent.size > 0 && this.#term !== term) return [];
    [this.#leader, this.#term] = [leader, term];
    let count = 0;
    for (const proposal of this.#unsent) {
      if (this.#sentBytes >= LIMITS.windowBytes) break;
      this.#sent.set(proposal.n, proposal);
      this.#sentBytes += proposal.data.length;
      count++;
    }
    return this.#unsent.splice(0, count);
  }

  /** Answers the writes that must not be forwarded. */
  redirect(notLeader: () => ApiError): void {
    this.#rejectUnsent((proposal) => !proposal.forward, notLeader);
  }

  /** An earlier leader's refusal says nothing about a write that has since been handed to another. */
  refused(term: number, n: number, error: ApiError): void {
    if (term === this.#term) this.#remove(this.#sent.get(n))?.reject(error);
  }

  /** Once an entry of a later term has applied, the writes still waiting from an earlier one never will. */
  reachedTerm(term: number): void {
    if (term <= this.#term || this.#sent.size === 0) return;
    this.#unsent = [...this.#sent.values(), ...this.#unsent];
    this.#sent.clear();
    this.#sentBytes = 0;
  }

  applied(n: number, outcome: Outcome): void {
    for (const proposal of this.#sent.values()) {
      if (proposal.n > n) return;
      this.#remove(proposal);
      // A leader takes an origin's writes only in order, so one that has been overtaken is out for good.
      if (proposal.n < n) proposal.reject(notApplied("The write did not reach the leader."));
      else if (outcome.error) proposal.reject(ApiError.from(outcome.error));
      else proposal.resolve(outcome.result);
    }
  }

  /** In a later `term` the link no longer matters: the next leader's first entry will settle these writes. */
  disconnected(peer: string, term: number): void {
    if (peer === this.#leader && term === this.#term) this.loseTrack("The link to the leader dropped");
  }

  /** Gives up on the writes that a leader has been handed. */
  loseTrack(cause: string, createdBefore = Number.POSITIVE_INFINITY): void {
    for (const proposal of this.#sent.values()) {
      if (proposal.createdAt >= createdBefore) return;
      const remedy = "It may still apply. Read the key, or retry with the same idempotency key.";
      this.#remove(proposal)?.reject(
        new ApiError("outcome_unknown", `${cause} before the write was confirmed. ${remedy}`),
      );
    }
  }

  /** Gives up on the writes that no leader has been handed. */
  withdraw(cause: string, createdBefore = Number.POSITIVE_INFINITY): void {
    if ((this.#unsent[0]?.createdAt ?? createdBefore) >= createdBefore) return;
    this.#rejectUnsent(
      (proposal) => proposal.createdAt < createdBefore,
      () => notApplied(cause),
    );
  }

  #rejectUnsent(matches: (proposal: Proposal) => boolean, error: () => ApiError): void {
    this.#unsent = this.#unsent.filter((proposal) => {
      if (!matches(proposal)) return true;
      this.#bytes -= proposal.data.length;
      proposal.reject(error());
      return false;
    });
  }

  #remove(proposal: Proposal | undefined): Proposal | undefined {
    if (!proposal) return undefined;
    this.#sent.delete(proposal.n);
    this.#bytes -= proposal.data.length;
    this.#sentBytes -= proposal.data.length;
    return proposal;
  }
}
