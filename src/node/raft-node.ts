/**
 * The driver: feeds the Raft core its ticks, messages and writes, and carries out what it returns. All of that happens
 * in `#pump`, once for each turn of the event loop, so that whatever arrived together is sent and flushed together.
 */
import { ApiError, ProtocolError } from "../errors.ts";
import type { Command } from "../fsm/command.ts";
import type { Fsm } from "../fsm/fsm.ts";
import { LIMITS } from "../limits.ts";
import { memberOf, votersOf } from "../raft/membership.ts";
import type { RaftMessage } from "../raft/messages.ts";
import { Raft } from "../raft/raft.ts";
import { EntryType, type LogEntry, type StoredLog } from "../raft/types.ts";
import type { Identity } from "../storage/disk.ts";
import { Conditions } from "./conditions.ts";
import { Intake } from "./intake.ts";
import { LogClock } from "./log-clock.ts";
import type { Frame, Message, MessageOf } from "./messages.ts";
import { type NodeSettings, type Ports, randomInteger } from "./ports.ts";
import { openEnvelope, Proposals, type ProposeOptions } from "./proposals.ts";
import { ReadBarrier } from "./read-barrier.ts";

const TICK_MS = 10;
const COMMIT_INTERVAL_MS = 400;
/** Applying makes way for messages and timers after this long. */
const APPLY_SLICE_MS = 2;
const APPLY_SLICE_ENTRIES = 1000;
/** A node whose flush takes longer is no use as a leader. */
const DISK_STALL_MS = 2500;
/** How long requests wait for a leader, since an election is usually over well before. */
const LEADERLESS_PATIENCE_MS = 2000;
const NO_LEADER = "The cluster has no leader, or this node cannot reach it.";

type Handlers = { [Type in Message["type"]]?: (from: string, message: MessageOf<Type>) => void };

export class RaftNode {
  readonly raft: Raft;
  readonly fsm: Fsm;
  readonly ports: Ports;
  readonly settings: NodeSettings;
  readonly conditions: Conditions;
  identity: Identity;
  /** Set while the node is shutting down. */
  leaving = false;
  /** The other parts of a replica hook in here. */
  readonly handlers: Handlers = {};
  readonly onTick: ((elapsedMs: number) => void)[] = [];
  readonly onApply: ((entry: LogEntry, command: Command | undefined) => void)[] = [];
  onFlush: (durationMs: number) => void = () => {};
  /** Told how late each tick is. */
  onDelay: (delayMs: number) => void = () => {};
  readonly #proposals: Proposals;
  readonly #reads: ReadBarrier;
  readonly #logClock: LogClock;
  #intake: Intake | undefined;
  #outbox = new Map<string, Message[]>();
  #identityUnsaved = false;
  #writingSince: number | undefined;
  #leaderlessMs = 0;
  #tickedAt = 0;
  #committedAt = 0;
  #appliedAt = 0;
  #scheduled = false;
  #stopTicking: (() => void) | undefined;

  constructor(ports: Ports, settings: NodeSettings, fsm: Fsm, found: { identity: Identity; stored: StoredLog }) {
    const { clock, random, disk } = ports;
    const self = found.identity.incarnation;
    this.ports = ports;
    this.settings = settings;
    this.fsm = fsm;
    this.identity = found.identity;
    this.raft = new Raft({ self, stored: found.stored, readEntries: disk.log.read, tuning: settings, random });
    this.raft.restore(fsm.store.applied, fsm.store.applied.term);
    this.conditions = new Conditions(clock);
    this.#proposals = new Proposals(randomInteger(random), clock, settings.proposalTimeoutMs);
    this.#reads = new ReadBarrier(this.raft, clock, randomInteger(random));
    this.#logClock = new LogClock(clock, self);
    fsm.store.onRelease = () => this.wake();
    this.handlers.forward = (from, { term, entries }) => {
      if (term === this.raft.term) this.#currentIntake()?.receive(from, entries);
    };
    this.handlers.forwardRefusal = (_from, { term, origin, n, error }) => {
      if (origin === this.#proposals.origin) this.#proposals.refused(term, n, ApiError.from(error));
    };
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

  /** Whether this node is known to have been up to date a moment ago. */
  get fresh(): boolean {
    return this.ports.clock.monotonic() - this.#reads.freshAt < LIMITS.stalenessMs && !this.identity.diverged;
  }

  /** An operator removed this node, and has not added it again since. */
  get removed(): boolean {
    const { config } = this.raft.log;
    const { removedAt } = this.identity;
    return removedAt !== null && !(config.index > removedAt && memberOf(config, this.raft.self));
  }

  /** The time that this node, as leader, would stamp on an entry. */
  get logTime(): number {
    return Math.max(this.#logClock.now(this.raft.log.config), this.raft.log.lastTime);
  }

  /** Roughly the log's time, on any node and whatever its own clock says. */
  get estimatedLogTime(): number {
    return this.fsm.store.applied.time + this.ports.clock.monotonic() - this.#appliedAt;
  }

  start(): void {
    this.#tickedAt = this.#committedAt = this.#appliedAt = this.ports.clock.monotonic();
    this.#stopTicking = this.ports.clock.every(TICK_MS, () => this.guard(() => this.#tick()));
    this.guard(() => this.#tick());
  }

  stop(): void {
    this.#stopTicking?.();
    this.#stopTicking = undefined;
    this.#proposals.loseTrack("The node stopped");
    this.#proposals.withdraw("The node is stopping.");
    this.#reads.fail("The node is stopping.");
  }

  /** Resolves to the command's result once it has been applied here. Calls made in order apply in order. */
  propose(command: Command, options: ProposeOptions): Promise<unknown> {
    this.#requireServing();
    this.wake();
    return this.#proposals.add(command, options);
  }

  /** Resolves once the state here holds every write that was acknowledged before the call. */
  barrier(): Promise<void> {
    this.#requireServing();
    this.wake();
    return this.#reads.wait();
  }

  receive(from: string, frame: Frame): void {
    this.guard(() => {
      this.#logClock.observe(from, frame.clock);
      this.wake();
      try {
        for (const message of frame.messages) {
          const handler = this.handlers[message.type] as ((from: string, message: Message) => void) | undefined;
          if (handler) handler(from, message);
          else this.raft.receive(from, message as RaftMessage);
        }
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        const peer = this.ports.network.peers.get(from)?.nodeId;
        this.ports.logger.warn({ peer }, `Dropped a message from a peer: ${error.message}`);
      }
    });
  }

  disconnected(peer: string): void {
    this.#proposals.disconnected(peer, this.raft.term);
    this.#logClock.forget(peer);
  }

  send = (to: string, message: Message): void => {
    this.#queue(to, message);
    this.wake();
  };

  /** Takes note of a snapshot that has replaced the state. */
  installed(): void {
    const { applied } = this.fsm.store;
    this.fsm.load();
    this.raft.restore(applied, applied.term);
    this.#proposals.loseTrack("This node caught up by a snapshot");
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
    this.stop();
    this.ports.onFailure(error);
  };

  #requireServing(): void {
    const refuse = (cause: string): never => {
      throw new ApiError("unavailable", `${cause} Nothing was applied; try another node.`);
    };
    if (!this.running) refuse("This node is not running.");
    if (this.removed) refuse("This node was removed from its cluster.");
    if (this.identity.diverged) refuse("This node's state differed from the majority's, and is being rebuilt.");
  }

  #tick(): void {
    const { raft, settings } = this;
    const now = this.ports.clock.monotonic();
    // After a pause of its own, the node must read its sockets before it concludes that others were silent.
    const elapsedMs = Math.min(now - this.#tickedAt, Math.max(TICK_MS, settings.electionTimeoutMinMs / 3));
    this.onDelay(now - this.#tickedAt - TICK_MS);
    this.#tickedAt = now;
    const stalled = now - (this.#writingSince ?? now) > DISK_STALL_MS && votersOf(raft.log.config).length > 1;
    const unfit = stalled || this.identity.diverged;
    raft.eligible = !unfit && !this.leaving && !this.removed;
    if (unfit) raft.abdicate();
    raft.tick(elapsedMs);
    this.#leaderlessMs = raft.leader === undefined ? this.#leaderlessMs + elapsedMs : 0;
    this.#expire(now);
    this.#reads.probe();
    if (now - this.#committedAt >= COMMIT_INTERVAL_MS) {
      this.#committedAt = now;
      this.fsm.commit();
    }
    for (const tick of this.onTick) tick(elapsedMs);
    this.#pump();
  }

  #expire(now: number): void {
    const { proposalTimeoutMs, electionTimeoutMaxMs } = this.settings;
    const hopeless = this.#leaderlessMs > Math.max(LEADERLESS_PATIENCE_MS, 3 * electionTimeoutMaxMs);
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
    this.#dispatchWrites();
    this.#reads.ask();
    const { messages, reads } = this.raft.takeOutput();
    for (const { to, message } of messages) this.#queue(to, message);
    for (const { id, index } of reads) if (this.#reads.confirm(id, index)) this.wake();
    this.#write();
    this.#sendQueued();
    this.#apply();
    if (!this.identity.diverged) this.#reads.release(this.appliedIndex);
    this.conditions.check();
  }

  #dispatchWrites(): void {
    const { leader, term } = this.raft;
    const proposals = this.#proposals;
    const intake = this.#currentIntake();
    if (intake) {
      if (intake.leader.transfer || !(proposals.hasUnsent || intake.hasForwarded)) return;
      // Stamped with the last entry's time, which may be long past, a TTL could be over before it is acknowledged.
      if (this.#logClock.now(this.raft.log.config) === 0) return;
      const time = this.logTime;
      intake.admitForwarded(time, this.send);
      intake.admitOwn(proposals.take(this.raft.self, term), time, (n, error) => proposals.refused(term, n, error));
    } else if (leader !== undefined && proposals.hasUnsent && this.ports.network.peers.has(leader)) {
      proposals.redirect(() => this.notLeader());
      const entries = proposals.take(leader, term).map((proposal) => proposal.data);
      if (entries.length > 0) this.#queue(leader, { type: "forward", term, entries });
    }
  }

  #currentIntake(): Intake | undefined {
    const { leading, log } = this.raft;
    if (this.#intake?.leader !== leading) this.#intake = leading && new Intake(leading, log, this.fsm);
    return this.#intake;
  }

  #queue(to: string, message: Message): void {
    const queued = this.#outbox.get(to);
    if (queued) queued.push(message);
    else this.#outbox.set(to, [message]);
  }

  #sendQueued(): void {
    if (this.#outbox.size === 0) return;
    const clock = Math.floor(this.ports.clock.now());
    const outbox = this.#outbox;
    this.#outbox = new Map();
    for (const [to, messages] of outbox) this.ports.network.send(to, { clock, messages });
  }

  #write(): void {
    if (this.#writingSince !== undefined) return;
    const write = this.raft.takeWrite();
    const identity = this.#identityUnsaved ? this.identity : undefined;
    if (!write && !identity) return;
    const startedAt = this.ports.clock.monotonic();
    this.#identityUnsaved = false;
    this.#writingSince = startedAt;
    const flushed = (): void => {
      this.#writingSince = undefined;
      this.onFlush(this.ports.clock.monotonic() - startedAt);
      this.raft.flushed();
      this.wake();
    };
    this.ports.disk.log.write({ entries: [], ...write, identity }).then(() => this.guard(flushed), this.fail);
  }

  /** Only what is both committed and flushed here, so that the state never runs ahead of the log. */
  #apply(): void {
    const { log } = this.raft;
    const { store } = this.fsm;
    const { clock } = this.ports;
    const from = this.appliedIndex + 1;
    const through = Math.min(log.commitIndex, log.flushedIndex);
    if (from > through || store.held || this.identity.diverged) return;
    this.#appliedAt = clock.monotonic();
    for (const entry of log.slice(from, Math.min(through, from + APPLY_SLICE_ENTRIES - 1), LIMITS.appendBytes)) {
      this.#applyEntry(entry);
      if (store.held || clock.monotonic() - this.#appliedAt > APPLY_SLICE_MS) break;
    }
    if (this.appliedIndex < through || this.#proposals.hasUnsent) this.wake();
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
