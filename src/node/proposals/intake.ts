/** A leader's gate to the log for one term: it lets in each write once, in order, and only if all can apply it. */
import { type ApiError, ProtocolError } from "../../errors.ts";
import type { Fsm } from "../../fsm/fsm.ts";
import { LIMITS } from "../../limits.ts";
import type { Leader } from "../../raft/leader.ts";
import type { Log } from "../../raft/log.ts";
import { clusterVersion } from "../../raft/membership.ts";
import { EntryType } from "../../raft/types.ts";
import type { Message } from "../messages.ts";
import { type Envelope, openEnvelope } from "./envelope.ts";
import { overloaded, type Proposal } from "./proposals.ts";

export class Intake {
  readonly leader: Leader;
  readonly #log: Log;
  readonly #fsm: Pick<Fsm, "store" | "vet" | "checkVersion">;
  /** The last write seen from each origin. */
  readonly #seen = new Map<number, number>();
  #forwarded: { from: string; envelope: Envelope; data: Uint8Array }[] = [];
  /** Of this term's writes that have not been applied. */
  #backlogBytes = 0;

  constructor(leader: Leader, log: Log, fsm: Pick<Fsm, "store" | "vet" | "checkVersion">) {
    this.leader = leader;
    this.#log = log;
    this.#fsm = fsm;
  }

  /** Keeps forwarded writes until `admitForwarded`, since nothing is appended during a transfer. */
  receive(from: string, entries: Uint8Array[]): void {
    for (const data of entries) {
      const envelope = openForwarded(data);
      const [origin, n] = envelope;
      if (n <= (this.#seen.get(origin) ?? 0)) continue;
      this.#seen.set(origin, n);
      this.#forwarded.push({ from, envelope, data });
    }
  }

  get hasForwarded(): boolean {
    return this.#forwarded.length > 0;
  }

  admitForwarded(time: number, send: (to: string, message: Message) => void): void {
    const version = clusterVersion(this.#log.config);
    for (const { from, envelope, data } of this.#forwarded.splice(0)) {
      const [origin, n, command] = envelope;
      const refusal = this.#isFull ? overloaded() : this.#fsm.vet(command, version);
      if (refusal) send(from, { type: "forwardRefusal", term: this.#log.lastTerm, origin, n, error: refusal.body });
      else this.#append(data, time);
    }
  }

  admitOwn(proposals: Proposal[], time: number, refuse: (n: number, error: ApiError) => void): void {
    const version = clusterVersion(this.#log.config);
    for (const { n, type, data, upkeep } of proposals) {
      const refusal = this.#isFull && !upkeep ? overloaded() : this.#fsm.checkVersion(type, version);
      if (refusal) refuse(n, refusal);
      else this.#append(data, time);
    }
  }

  applied(index: number, bytes: number): void {
    if (index > this.leader.noopIndex) this.#backlogBytes -= bytes;
  }

  /** Each node limits its waiting writes, but those that it has given up on are still in the log. So the leader counts too. */
  get #isFull(): boolean {
    const backlog = this.#log.lastIndex - Math.max(this.#fsm.store.applied.index, this.leader.noopIndex);
    return backlog >= 2 * LIMITS.pendingWrites || this.#backlogBytes >= LIMITS.pendingWriteBytes;
  }

  #append(data: Uint8Array, time: number): void {
    this.leader.append(EntryType.command, data, time);
    this.#backlogBytes += data.length;
  }
}

function openForwarded(data: Uint8Array): Envelope {
  try {
    const envelope = openEnvelope(data);
    const named = Array.isArray(envelope) && Number.isInteger(envelope[0]) && Number.isInteger(envelope[1]);
    if (named && data.length <= LIMITS.entryBytes) return envelope;
  } catch {}
  throw new ProtocolError("it forwarded something that is not a write");
}
