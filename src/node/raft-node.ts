/**
 * The driver: feeds the Raft core its ticks, messages and writes, and carries out what it returns. All of that happens
 * in `#pump`, once for each turn of the event loop, so that whatever arrived together is sent and flushed together.
 *
 * The order of flushes keeps acknowledged writes safe. One write to the log is in flight at a time, and the core hears
 * of it only once it is durable; until then it counts no vote and acknowledges no entry that rests on it. Entries may be
 * sent before the leader's own flush, since that is counted like any follower's. An entry is applied, and its client
 * answered, only when it is committed and also flushed here, so the state is never ahead of this node's log. A write
 * that fails stops the node.
 */
import { ApiError, ProtocolError } from "../errors.ts";
import type { Command } from "../fsm/command.ts";
import type { Fsm } from "../fsm/fsm.ts";
import { LIMITS } from "../limits.ts";
import { clusterVersion, memberOf, votersOf } from "../raft/membership.ts";
import type { RaftMessage } from "../raft/messages.ts";
import { Raft } from "../raft/raft.ts";
import { EntryType, type LogEntry } from "../raft/types.ts";
import type { Identity } from "../storage/disk.ts";
import { ApplyQueue } from "./apply-queue.ts";
import { Commits } from "./commits.ts";
import { Conditions } from "./conditions.ts";
import { Fitness } from "./membership/fitness.ts";
import type { Frame, Message, MessageOf } from "./messages.ts";
import { type NodeSettings, type Ports, randomInteger } from "./ports.ts";
import { Postbox } from "./postbox.ts";
import { openEnvelope } from "./proposals/envelope.ts";
import { Intake } from "./proposals/intake.ts";
import { Proposals, type ProposeOptions } from "./proposals/proposals.ts";
import { ReadBarrier } from "./read-barrier.ts";
import { type Found, logMigration } from "./recovery/recover-disk.ts";
import { NO_RESIDENT, type Resident } from "./resident.ts";
import { LogClock } from "./time/log-clock.ts";

const TICK_MS = 10;
/** Applying makes way for messages and timers after this long. */
const APPLY_SLICE_MS = 2;
const APPLY_SLICE_ENTRIES = 1000;
/** A leader whose flush takes longer than this steps down. */
const DISK_STALL_MS = 2500;
/** How long requests wait for a leader, since an election is usually over well before. */
const LEADERLESS_PATIENCE_MS = 2000;
const NO_LEADER = "The cluster has no leader, or this node cannot reach it.";

/** The messages that neither the core nor the driver deals with. */
type PartMessage = Exclude<Message["type"], RaftMessage["type"] | "forward" | "forwardRefusal" | "busy">;
type Handlers<Types extends Message["type"]> = { [Type in Types]: (from: string, message: MessageOf<Type>) => void };

export class RaftNode {
  readonly raft: Raft;
  readonly fsm: Fsm;
  readonly ports: Ports;
  readonly settings: NodeSettings;
  readonly conditions: Conditions;
  readonly logClock: LogClock;
  readonly commits: Commits;
  identity: Identity;
  /** Set while the node is shutting down. */
  leaving = false;
  /** What stopped the node, unless it was asked to stop. */
  failure: unknown;
  leaderlessMs = 0;
  /** The leader's last word on why it does not add this node, and when that came. */
  keptOut: { reason: string; at: number } | undefined;
  // Who hears of what. `main.ts` sets these before `start`.
  onTick: ((elapsedMs: number) => void)[] = [];
  onApply: ((entry: LogEntry, command: Command | undefined) => void)[] = [];
  /** Called after each run of entries. */
  onApplied: () => void = () => {};
  onFrame: (from: string, frame: Frame) => void = () => {};
  onMessage: Handlers<PartMessage> | undefined;
  resident: Resident = NO_RESIDENT;
  onFlush: ((durationMs: number) => void)[] = [];
  /** Told how late each tick is. */
  onDelay: (delayMs: number) => void = () => {};
  readonly #proposals: Proposals;
  readonly #reads: ReadBarrier;
  readonly #fitness: Fitness;
  readonly #toApply: ApplyQueue;
  readonly #postbox: Postbox;
  readonly #startedRewound: boolean;
  #intake: Intake | undefined;
  #identityUnsaved = false;
  #writingSince: number | undefined;
  #tickedAt = 0;
  #appliedAt = 0;
  #scheduled = false;
  #stopTicking: (() => void) | undefined;

  constructor(ports: Ports, settings: NodeSettings, fsm: Fsm, found: Found) {
    const { clock, random, disk } = ports;
    const self = found.identity.incarnation;
    this.ports = ports;
    this.settings = settings;
    this.fsm = fsm;
    this.identity = found.identity;
    this.raft = new Raft({ self, stored: found.stored, readEntries: disk.log.read, tuning: settings, random });
    this.raft.restore(fsm.store.applied, fsm.store.applied.term);
    this.conditions = new Conditions(clock);
    this.commits = new Commits(fsm.store, clock);
    this.#proposals = new Proposals(randomInteger(random), clock, settings.proposalTimeoutMs);
    this.#reads = new ReadBarrier(this.raft, clock, randomInteger(random));
    this.#toApply = new ApplyQueue(this.raft.log);
    this.#fitness = new Fitness(this.raft);
    this.#startedRewound = found.rewound;
    this.logClock = new LogClock(clock, self, found.clock, (date) => fsm.calendar.timeAt(date));
    this.#postbox = new Postbox(ports.network, this.logClock, clock);
  }

  get running(): boolean {
    return this.#stopTicking !== undefined;
  }

  get appliedIndex(): number {
    return this.fsm.store.applied.index;
  }

  get pendingWrites(): number {
    return this.#proposals.pending;
  }

  /** How long ago this node was last known to be up to date. */
  get staleMs(): number {
    return this.ports.clock.monotonic() - this.#reads.freshAt;
  }

  /** Whether that was a moment ago. */
  get fresh(): boolean {
    return this.staleMs < LIMITS.stalenessMs && this.running && !this.identity.diverged;
  }

  /** Its state was rebuilt at start, and has not yet caught up with what it held before. */
  get rewound(): boolean {
    return this.#startedRewound && this.#reads.freshAt === Number.NEGATIVE_INFINITY;
  }

  /** It leads, and its state holds all that earlier leaders committed, so it can tell what upkeep is due. */
  get mayPropose(): boolean {
    const { leading } = this.raft;
    return leading !== undefined && this.appliedIndex >= leading.noopIndex && !this.removed && !this.identity.diverged;
  }

  /** An operator removed this node, and has not added it again since. A later removal counts once it has committed. */
  get removed(): boolean {
    const { removedAt } = this.identity;
    if (removedAt === null) return false;
    const { config, settledConfig } = this.raft.log;
    return ![config, settledConfig].some((each) => each.index > removedAt && memberOf(each, this.raft.self));
  }

  /** The time that this node, as leader, would stamp on an entry. Undefined until it has heard enough clocks. */
  get logTime(): number | undefined {
    return this.logClock.stamp(this.raft);
  }

  /** Steady time as far as this node knows it, leader or not. It may be a little behind, and is never ahead. */
  get estimatedLogTime(): number {
    const { time } = this.fsm.store.applied;
    if (this.logClock.term > 0) return Math.max(time, this.logClock.now);
    return time + this.ports.clock.monotonic() - this.#appliedAt;
  }

  start(): void {
    this.#tickedAt = this.#appliedAt = this.ports.clock.monotonic();
    this.#stopTicking = this.ports.clock.every(TICK_MS, () => this.guard(() => this.#tick()));
    // What is known to be committed is applied before any call is taken, since a resident may have to answer alone.
    this.guard(() => {
      while (this.commits.advance() || this.#apply());
    });
    this.guard(() => this.#tick());
  }

  stop(): void {
    this.#stopTicking?.();
    this.#stopTicking = undefined;
    this.#proposals.loseTrack("The node stopped");
    this.#proposals.withdraw("The node is stopping.");
    this.#reads.fail("The node is stopping.");
    this.resident.stop();
    this.conditions.close();
    this.#postbox.forget();
  }

  /** Resolves to the command's result once it has been applied here. Calls made in order apply in order. */
  propose(command: Command, options: ProposeOptions): Promise<unknown> {
    this.#requireServing();
    this.wake();
    return this.#proposals.add(command, options, clusterVersion(this.fsm.store.applied.config));
  }

  /** Resolves once the state here holds every write that was acknowledged before the call. */
  barrier(): Promise<void> {
    this.#requireServing();
    this.wake();
    return this.#reads.wait();
  }

  /**
   * Call before parsing a request of this size. Peers would learn of a large write from its entry, but that reaches them
   * only after the parse, which may itself outlast their election timeout. So this is sent at once.
   */
  announceWork(bytes: number): void {
    if (bytes < LIMITS.largeWriteBytes || !this.running) return;
    this.raft.expectDelay();
    for (const [peer, { version }] of this.ports.network.peers) {
      if (version > 1 && memberOf(this.raft.log.config, peer)) this.#postbox.add(peer, { type: "busy" });
    }
    this.#postbox.send();
  }

  receive(from: string, frame: Frame): void {
    this.guard(() => {
      this.onFrame(from, frame);
      this.logClock.observe(from, frame, this.raft.leader);
      this.wake();
      try {
        for (const message of frame.messages) this.#route(from, message);
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        const peer = this.ports.network.peers.get(from)?.nodeId;
        this.ports.logger.warn({ peer }, `Dropped a message from a peer: ${error.message}`);
      }
    });
  }

  disconnected(peer: string): void {
    this.#proposals.disconnected(peer, this.raft.term);
    this.raft.disconnected(peer);
    this.logClock.forget(peer);
    this.#postbox.forget(peer);
  }

  send = (to: string, message: Message): void => {
    this.#postbox.add(to, message);
    this.wake();
  };

  /** Takes note of a snapshot that has replaced the state. */
  installed(): void {
    const { applied } = this.fsm.store;
    this.fsm.load(logMigration(this.ports.logger));
    this.raft.restore(applied, applied.term);
    this.#proposals.loseTrack("This node caught up by a snapshot");
    this.resident.onApplied();
  }

  updateIdentity(fields: Partial<Identity>): void {
    this.identity = { ...this.identity, ...fields };
    this.#identityUnsaved = true;
    this.wake();
  }

  notLeader(): ApiError {
    const id = this.raft.leader;
    const leader = this.ports.network.peers.get(id ?? "") ?? memberOf(this.raft.log.config, id);
    if (!leader) return new ApiError("unavailable", `${NO_LEADER} Nothing was applied; retry.`);
    const remedy = "Send this there with its Authorization header, which a redirect drops, or add forward=true.";
    return new ApiError("not_leader", `The leader is ${leader.publicUrl}. ${remedy}`, { leader: leader.publicUrl });
  }

  wake(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.ports.clock.defer(this.#pumpGuarded);
  }

  /** Runs `work` unless the node has stopped, and stops the node if it throws. */
  guard(work: () => void): void {
    try {
      if (this.running) work();
    } catch (error) {
      this.fail(error);
    }
  }

  fail = (error: unknown): void => {
    if (!this.running) return;
    this.failure = error;
    this.stop();
    this.ports.onFailure(error);
  };

  #route(from: string, message: Message): void {
    if (message.type === "forward") {
      this.#postbox.noteForward(from);
      this.announceWork(message.entries.reduce((sum, data) => sum + data.length, 0));
      if (message.term === this.raft.term) this.#currentIntake()?.receive(from, message.entries);
    } else if (message.type === "forwardRefusal") {
      const { term, origin, n, error } = message;
      if (origin === this.#proposals.origin) this.#proposals.refused(term, n, ApiError.from(error));
    } else if (message.type === "busy") {
      this.raft.expectDelay();
    } else {
      const handler = this.onMessage?.[message.type as PartMessage];
      if (handler) handler(from, message as never);
      else this.raft.receive(from, message as RaftMessage);
    }
  }

  #requireServing(): void {
    const refuse = (cause: string): never => {
      throw new ApiError("unavailable", `${cause} Nothing was applied; try another node.`);
    };
    if (!this.running) refuse("This node is not running.");
    if (this.removed) refuse("This node was removed from its cluster.");
    if (this.identity.diverged) refuse("This node's state is wrong or lost, and is being rebuilt.");
  }

  #tick(): void {
    const { raft, settings } = this;
    const now = this.ports.clock.monotonic();
    // If this process was paused, messages may be waiting unread. The cap keeps that from counting as peers' silence.
    const elapsedMs = Math.min(now - this.#tickedAt, Math.max(TICK_MS, settings.electionTimeoutMinMs / 3));
    this.onDelay(now - this.#tickedAt - TICK_MS);
    this.#tickedAt = now;
    this.#fitness.update({
      stalled: now - (this.#writingSince ?? now) > DISK_STALL_MS && votersOf(raft.log.config).length > 1,
      diverged: this.identity.diverged,
      departing: this.leaving || this.removed,
      lastResort: this.leaderlessMs > 2 * settings.electionTimeoutMaxMs,
    });
    raft.tick(elapsedMs);
    this.leaderlessMs = raft.leader === undefined ? this.leaderlessMs + elapsedMs : 0;
    this.#expire(now);
    this.#reads.probe();
    for (const tick of this.onTick) tick(elapsedMs);
    this.#pump();
  }

  #expire(now: number): void {
    const { proposalTimeoutMs, electionTimeoutMaxMs } = this.settings;
    const hopeless = this.leaderlessMs > Math.max(LEADERLESS_PATIENCE_MS, 3 * electionTimeoutMaxMs);
    const before = hopeless ? Number.POSITIVE_INFINITY : now - proposalTimeoutMs;
    const cause = this.raft.leader === undefined ? NO_LEADER : "The cluster did not make progress in time.";
    this.#proposals.loseTrack("The time ran out", now - proposalTimeoutMs);
    this.#proposals.withdraw(cause, before);
    this.#reads.fail(cause, before);
  }

  readonly #pumpGuarded = (): void => {
    this.#scheduled = false;
    this.guard(() => this.#pump());
  };

  #pump(): void {
    if (this.logClock.takeOver(this.raft) === "guessed")
      this.ports.logger.info({}, "Took the time from the wall clocks");
    this.resident.turn();
    this.#dispatchWrites();
    this.#reads.ask();
    // The peers flush while this node does, and hear of a flush on the loop before anything is applied.
    this.#sendOutput();
    if (this.#write()) this.#sendOutput();
    if (this.commits.advance()) this.wake();
    else this.#apply();
    if (!this.identity.diverged) this.#reads.release(this.appliedIndex);
    this.conditions.check();
  }

  #sendOutput(): void {
    const { messages, reads } = this.raft.takeOutput();
    for (const { to, message } of messages) this.#postbox.add(to, message);
    for (const { id, index } of reads) if (this.#reads.confirm(id, index)) this.wake();
    this.#postbox.send();
  }

  #dispatchWrites(): void {
    const { leader, term } = this.raft;
    const proposals = this.#proposals;
    const intake = this.#currentIntake();
    if (intake) {
      if (intake.leader.transfer || !(proposals.hasUnsent || intake.hasForwarded)) return;
      const time = this.logTime;
      // Writes wait until the time is known. With the last entry's time, a TTL could end before its write is answered.
      if (time === undefined) return;
      intake.admitForwarded(time, this.send);
      intake.admitOwn(proposals.take(this.raft.self, term), time, (n, error) => proposals.refused(term, n, error));
    } else if (leader !== undefined && proposals.hasUnsent && this.ports.network.peers.has(leader)) {
      proposals.redirect(() => this.notLeader());
      const entries = proposals.take(leader, term).map((proposal) => proposal.data);
      if (entries.length > 0) this.#postbox.add(leader, { type: "forward", term, entries });
    }
  }

  #currentIntake(): Intake | undefined {
    const { leading, log } = this.raft;
    if (this.#intake?.leader !== leading) this.#intake = leading && new Intake(leading, log, this.fsm);
    return this.#intake;
  }

  /** Returns whether a write has been both begun and flushed. */
  #write(): boolean {
    if (this.#writingSince !== undefined) return false;
    const write = this.raft.takeWrite();
    const identity = this.#identityUnsaved ? this.identity : undefined;
    const clock = this.logClock.takeNote();
    const pending = this.resident.takeWrite();
    if (!write && !identity && !clock && !pending) return false;
    const startedAt = this.ports.clock.monotonic();
    this.#identityUnsaved = false;
    this.#writingSince = startedAt;
    const flushed = (): void => {
      this.#writingSince = undefined;
      for (const listener of this.onFlush) listener(this.ports.clock.monotonic() - startedAt);
      this.raft.flushed();
      pending?.flushed();
      this.wake();
    };
    const flushing = this.ports.disk.log.write({ entries: [], ...write, identity, clock, outbox: pending?.outbox });
    if (flushing !== undefined) flushing.then(() => this.guard(flushed), this.fail);
    else flushed();
    return flushing === undefined;
  }

  /** Returns whether it has applied anything. */
  #apply(): boolean {
    const { log } = this.raft;
    const { store } = this.fsm;
    const { clock } = this.ports;
    const from = this.appliedIndex + 1;
    const through = Math.min(log.commitIndex, log.flushedIndex);
    if (from > through || store.held || this.identity.diverged) return false;
    this.#appliedAt = clock.monotonic();
    for (let index = from; index <= Math.min(through, from + APPLY_SLICE_ENTRIES - 1); index++) {
      this.#applyEntry(this.#toApply.take(index, through));
      if (store.held || store.fill >= 1 || clock.monotonic() - this.#appliedAt > APPLY_SLICE_MS) break;
    }
    this.resident.onApplied();
    this.onApplied();
    if (this.appliedIndex < through || this.#proposals.hasUnsent) this.wake();
    return true;
  }

  #applyEntry(entry: LogEntry): void {
    const envelope = entry.type === EntryType.command ? openEnvelope(entry.data) : undefined;
    const outcome = this.fsm.apply(entry, envelope?.[2]);
    this.#proposals.reachedTerm(entry.term);
    if (envelope) this.#intake?.applied(entry.index, entry.data.length);
    if (outcome && envelope?.[0] === this.#proposals.origin) this.#proposals.applied(envelope[1], outcome);
    for (const listener of this.onApply) listener(entry, envelope?.[2]);
  }
}
