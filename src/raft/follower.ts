/**
 * The follower's role: keeping its log equal to one leader's, and acknowledging what is on disk.
 *
 * The leader commits on these acknowledgements, so each must outlast a power cut and be about the leader's own entries.
 * An append is taken only if the entry before it matches, which means that all earlier ones do (dissertation 3.5).
 * Nothing past that matched part is acknowledged or committed, and nothing is acknowledged before it is flushed.
 */
import { DamageError, ProtocolError } from "../errors.ts";
import type { Log } from "./log.ts";
import type { MessageOf, Send } from "./messages.ts";
import type { LogEntry } from "./types.ts";

export class Follower {
  readonly name = "follower";
  readonly leader: string | undefined;
  readonly #log: Log;
  readonly #send: Send;
  /** The log is known to equal this leader's up to here. */
  #acceptedIndex = 0;
  #acknowledgedIndex = 0;
  #round = 0;
  #owesReply = false;

  constructor(log: Log, send: Send, leader?: string) {
    this.#log = log;
    this.#send = send;
    this.leader = leader;
  }

  onAppend(from: string, append: MessageOf<"append">): void {
    const log = this.#log;
    const { term, prevIndex, prevTerm, entries, round } = append;
    if (append.matchIndex > log.lastIndex) {
      throw new DamageError("log", `raft.db ends at entry ${log.lastIndex}, but it once held ${append.matchIndex}`);
    }
    this.#round = Math.max(this.#round, round);
    if (prevIndex >= log.base.index && log.termAt(prevIndex) !== prevTerm) {
      const hintIndex = log.lastAgreeable({ index: prevIndex, term: prevTerm });
      this.#send(from, {
        type: "appendRejection",
        term,
        prevIndex,
        hintIndex,
        hintTerm: log.termAt(hintIndex) ?? 0,
        round,
      });
      return;
    }
    for (const entry of entries) this.#accept(entry);
    this.#acceptedIndex = Math.max(this.#acceptedIndex, prevIndex + entries.length);
    log.commitTo(Math.min(append.commitIndex, this.#acceptedIndex));
    this.#owesReply ||= append.urgent;
  }

  /** Answers a heartbeat even while the disk is busy. `flushedIndex` counts only once the term is on disk too. */
  acknowledge(term: number, termIsFlushed: boolean): void {
    const acceptedIndex = this.#acceptedIndex;
    const flushedIndex = termIsFlushed ? Math.min(acceptedIndex, this.#log.flushedIndex) : 0;
    if (this.leader === undefined || !(this.#owesReply || flushedIndex > this.#acknowledgedIndex)) return;
    this.#owesReply = false;
    this.#acknowledgedIndex = flushedIndex;
    this.#send(this.leader, { type: "appendReply", term, acceptedIndex, flushedIndex, round: this.#round });
  }

  #accept(entry: LogEntry): void {
    const log = this.#log;
    if (entry.index < log.base.index || log.termAt(entry.index) === entry.term) return;
    if (entry.index <= Math.max(log.commitIndex, this.#acceptedIndex)) {
      throw new ProtocolError(`it contradicts entry ${entry.index}, which is committed or its own`);
    }
    log.overwrite(entry);
  }
}
