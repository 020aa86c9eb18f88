/**
 * The leader's role: replication, commitment, reads, membership changes and handing over.
 *
 * A committed entry must be in every later leader's log. An entry commits when a majority of voters have flushed it,
 * and the leader counts itself only after its own flush. It must also be of this leader's term, since an older entry can
 * be on a majority and still be replaced by a candidate with a newer last term. So each leader begins with a noop, and
 * older entries commit when that does (dissertation 3.6.2).
 */
import { invariant, ProtocolError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Log } from "./log.ts";
import {
  differsByOneVoter,
  encodeMembership,
  hasQuorum,
  isVoter,
  type Membership,
  memberOf,
  quorumValue,
  votersOf,
} from "./membership.ts";
import type { MessageOf, Send } from "./messages.ts";
import { Progress } from "./progress.ts";
import { EntryType, type LogEntry, type Tuning } from "./types.ts";

export interface LeaderOptions {
  self: string;
  term: number;
  log: Log;
  tuning: Tuning;
  send: Send;
  confirmRead(from: string, id: number, index: number): void;
}

export type ChangeRefusal = "busy" | "no-voters" | "no-quorum";

export class Leader {
  readonly name = "leader";
  readonly progress = new Map<string, Progress>();
  readonly noopIndex: number;
  /** Entries up to here may be sent and flushed. Later ones gather into the next batch. */
  releasedIndex = 0;
  transfer: { target: string; elapsedMs: number; sent: boolean } | undefined;
  readonly #options: LeaderOptions;
  readonly #log: Log;
  #round = 0;
  #wantsRound = false;
  #sinceRoundMs = 0;
  #reads: { from: string; id: number; index: number; round: number }[] = [];

  constructor(options: LeaderOptions) {
    this.#options = options;
    this.#log = options.log;
    this.#trackMembers();
    this.noopIndex = this.append(EntryType.noop, new Uint8Array(), 0);
    this.releasedIndex = this.noopIndex;
  }

  /** Check-quorum: a leader that a majority no longer answers must make way (dissertation 6.2). */
  get hasQuorum(): boolean {
    return hasQuorum(this.#log.config, (id) => id === this.#options.self || this.#silentMs(id) < this.#patienceMs);
  }

  /** A change waits for the noop, or a leader of an earlier term might have a different one under way. */
  get canChangeMembership(): boolean {
    return this.#log.commitIndex >= Math.max(this.noopIndex, this.#log.config.index) && !this.transfer;
  }

  get #patienceMs(): number {
    return 2 * this.#options.tuning.electionTimeoutMaxMs;
  }

  isReachable(id: string): boolean {
    return (
      id === this.#options.self || (this.progress.get(id)?.heard === true && this.#silentMs(id) < this.#patienceMs)
    );
  }

  needsSnapshot(id: string): boolean {
    return (
      this.isReachable(id) && (this.progress.get(id)?.nextIndex ?? Number.POSITIVE_INFINITY) <= this.#log.base.index
    );
  }

  /** The reachable voter that could take over soonest. */
  successor(willing: (id: string) => boolean = () => true): string | undefined {
    const others = votersOf(this.#log.config).filter(
      (id) => this.progress.has(id) && this.isReachable(id) && willing(id),
    );
    const matchOf = (id: string): number => this.progress.get(id)?.matchIndex ?? 0;
    return others.sort((a, b) => matchOf(b) - matchOf(a) || this.#silentMs(a) - this.#silentMs(b))[0];
  }

  append(type: EntryType, data: Uint8Array, time: number): number {
    invariant(!this.transfer, "nothing is proposed during a transfer");
    const index = this.#log.lastIndex + 1;
    this.#log.append({ index, term: this.#options.term, type, time: Math.max(time, this.#log.lastTime), data });
    return index;
  }

  changeMembership(next: Membership): number | ChangeRefusal {
    if (!this.canChangeMembership) return "busy";
    if (votersOf(next).length === 0) return "no-voters";
    if (!hasQuorum(next, (id) => this.isReachable(id))) return "no-quorum";
    invariant(differsByOneVoter(this.#log.config, next), "membership changes one voter at a time");
    const index = this.append(EntryType.config, encodeMembership(next), 0);
    this.#trackMembers();
    return index;
  }

  transferTo(target: string): void {
    invariant(this.progress.has(target) && isVoter(this.#log.config, target), "only another voter can take over");
    this.transfer = { target, elapsedMs: 0, sent: false };
  }

  /** ReadIndex (dissertation 6.4). The index is at least the noop's, so the read waits for all earlier terms. */
  read(from: string, id: number): void {
    const index = Math.max(this.#log.commitIndex, this.noopIndex);
    this.#reads.push({ from, id, index, round: this.#round + 1 });
    this.#wantsRound = true;
  }

  /** `silenceMs` is how much of that time is held against followers that have not answered. */
  tick(elapsedMs: number, silenceMs: number): void {
    for (const progress of this.progress.values()) progress.silentMs += silenceMs;
    this.#sinceRoundMs += elapsedMs;
    if (this.#sinceRoundMs >= this.#options.tuning.heartbeatIntervalMs) this.#wantsRound = true;
    // Over a slow link, batches overlap rather than wait a whole round trip for each other.
    this.releasedIndex = this.#log.lastIndex;
    if (!this.transfer) return;
    this.transfer.elapsedMs += elapsedMs;
    if (this.transfer.elapsedMs >= this.#patienceMs) this.transfer = undefined;
  }

  onReply(from: string, reply: MessageOf<"appendReply">): void {
    if (reply.acceptedIndex > this.#log.lastIndex || reply.flushedIndex > reply.acceptedIndex) {
      throw new ProtocolError("it acknowledged entries that were never sent");
    }
    this.#answered(from, reply.round)?.accepted(reply.acceptedIndex, reply.flushedIndex);
    this.advanceCommit();
  }

  onRejection(from: string, rejection: MessageOf<"appendRejection">): void {
    const agreeable = this.#log.lastAgreeable({ index: rejection.hintIndex, term: rejection.hintTerm });
    this.#answered(from, rejection.round)?.rejected(rejection.prevIndex, agreeable);
  }

  advanceCommit(): void {
    const index = quorumValue(this.#log.config, (id) =>
      id === this.#options.self ? this.#log.flushedIndex : (this.progress.get(id)?.matchIndex ?? 0),
    );
    if (index >= this.noopIndex) this.#log.commitTo(index);
  }

  /** Sends whatever is due. */
  broadcast(): void {
    const { lastIndex, commitIndex } = this.#log;
    const batchIsFull = lastIndex - this.releasedIndex >= this.#options.tuning.maxAppendEntries;
    if (commitIndex >= this.releasedIndex || batchIsFull) this.releasedIndex = lastIndex;
    if (this.#wantsRound) {
      this.#round++;
      this.#wantsRound = false;
      this.#sinceRoundMs = 0;
      for (const progress of this.progress.values()) progress.wantsHeartbeat = true;
    }
    for (const [id, progress] of this.progress) this.#replicate(id, progress);
    this.#confirmReads();
    if (this.transfer && !this.transfer.sent && this.progress.get(this.transfer.target)?.matchIndex === lastIndex) {
      this.transfer.sent = true;
      this.#options.send(this.transfer.target, { type: "timeoutNow", term: this.#options.term });
    }
  }

  #replicate(id: string, progress: Progress): void {
    const { base, commitIndex } = this.#log;
    while (progress.hasRoom && progress.nextIndex > base.index && progress.nextIndex <= this.releasedIndex) {
      const to = Math.min(this.releasedIndex, progress.nextIndex + this.#options.tuning.maxAppendEntries - 1);
      const entries = this.#log.slice(progress.nextIndex, to, LIMITS.appendBytes);
      this.#sendAppend(id, progress, entries);
      progress.sent(entries);
    }
    // Watchers on a follower wait for the commit index, so it does not wait for a heartbeat.
    const hasNews = progress.hasRoom && progress.nextIndex > commitIndex && progress.sentCommitIndex < commitIndex;
    if (progress.wantsHeartbeat || hasNews) this.#sendAppend(id, progress, []);
  }

  #sendAppend(id: string, progress: Progress, entries: LogEntry[]): void {
    // A follower that needs a snapshot is asked about the base, and agrees once it has installed one.
    const prevIndex = Math.max(progress.nextIndex - 1, this.#log.base.index);
    const prevTerm = this.#log.termAt(prevIndex);
    invariant(prevTerm !== undefined, "a follower is never ahead of its leader");
    const { commitIndex } = this.#log;
    const { matchIndex, wantsHeartbeat: urgent } = progress;
    const { term, send } = this.#options;
    send(id, {
      type: "append",
      term,
      prevIndex,
      prevTerm,
      entries,
      commitIndex,
      matchIndex,
      round: this.#round,
      urgent,
    });
    progress.wantsHeartbeat = false;
    progress.sentCommitIndex = commitIndex;
  }

  #confirmReads(): void {
    if (this.#reads.length === 0) return;
    const confirmed = quorumValue(this.#log.config, (id) =>
      id === this.#options.self ? this.#round : (this.progress.get(id)?.round ?? 0),
    );
    const waiting = this.#reads.findIndex((read) => read.round > confirmed);
    for (const read of this.#reads.splice(0, waiting < 0 ? this.#reads.length : waiting)) {
      this.#options.confirmRead(read.from, read.id, read.index);
    }
  }

  #answered(from: string, round: number): Progress | undefined {
    if (round > this.#round) throw new ProtocolError("it answered a round that has not begun");
    const progress = this.progress.get(from);
    progress?.answered(round);
    return progress;
  }

  #silentMs(id: string): number {
    return this.progress.get(id)?.silentMs ?? Number.POSITIVE_INFINITY;
  }

  #trackMembers(): void {
    const { config, lastIndex } = this.#log;
    for (const id of this.progress.keys()) if (!memberOf(config, id)) this.progress.delete(id);
    for (const { incarnation } of config.members) {
      if (incarnation === this.#options.self || this.progress.has(incarnation)) continue;
      this.progress.set(incarnation, new Progress(lastIndex + 1));
    }
  }
}
