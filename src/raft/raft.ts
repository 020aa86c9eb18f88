/**
 * The consensus core: terms, elections and the change between roles. It does no I/O and reads no clock.
 * Its host feeds it ticks, messages and finished flushes, and carries out what it returns.
 *
 * A term must have at most one leader, and that leader must hold every committed entry. A node gives one vote in a term,
 * and neither sends nor counts it until it is on disk, so a restart cannot give a second; two majorities share a voter,
 * so only one candidate wins. A vote goes only to a log that is at least as new as the voter's, and a committed entry is
 * on a majority, so the winner has it (dissertation 3.4 and 3.6.1). Pre-votes bind nobody: they only keep a node that
 * cannot win from raising the term.
 */
import { invariant, ProtocolError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { Follower } from "./follower.ts";
import { Leader } from "./leader.ts";
import { Log } from "./log.ts";
import { encodeMembership, hasQuorum, isVoter, type Membership, memberOf, votersOf } from "./membership.ts";
import type { MessageOf, RaftMessage, Send } from "./messages.ts";
import { relayedFrom, takeRelayed } from "./relay.ts";
import { type EntryReader, EntryType, type LogBase, type LogWrite, type StoredLog, type Tuning } from "./types.ts";

/** A large write keeps every node from its sockets for a while, so for that while they wait longer for each other. */
const LARGE_WRITE = { busyMs: 2000, patience: 6 };

export interface RaftOptions {
  /** This node's incarnation. */
  self: string;
  stored: StoredLog;
  readEntries: EntryReader;
  tuning: Tuning;
  random(): number;
}

interface Candidate {
  name: "candidate";
  /** Votes in the current term. They go on counting during the next pre-vote, in case disks are slow. */
  votes: Set<string> | undefined;
  preVotes: Set<string> | undefined;
}

export interface Output {
  messages: { to: string; message: RaftMessage }[];
  /** Each read may be served once `index` has been applied. */
  reads: { id: number; index: number }[];
}

export class Raft {
  readonly self: string;
  readonly log: Log;
  term: number;
  role: Follower | Candidate | Leader;
  /** The host clears this while the node would make a poor leader. It still votes. */
  eligible = true;
  readonly #tuning: Tuning;
  readonly #random: () => number;
  #votedFor: string | null;
  #voteState: "flushed" | "unwritten" | "writing" = "flushed";
  #owesVote = false;
  #silentMs = 0;
  #busyMs = 0;
  #timeoutMs = 0;
  #output: Output = { messages: [], reads: [] };
  readonly #send: Send = (to, message) => {
    this.#output.messages.push({ to, message });
  };

  constructor(options: RaftOptions) {
    this.self = options.self;
    this.log = new Log(options.stored, options.readEntries);
    this.term = options.stored.vote.term;
    this.#votedFor = options.stored.vote.votedFor;
    this.#tuning = options.tuning;
    this.#random = options.random;
    this.role = new Follower(this.log, this.#send);
    this.#resetTimer();
  }

  /** The leader's role, if this node holds it. */
  get leading(): Leader | undefined {
    return this.role.name === "leader" ? this.role : undefined;
  }

  get leader(): string | undefined {
    if (this.role.name === "leader") return this.self;
    return this.role.name === "follower" ? this.role.leader : undefined;
  }

  /** Writes the first entry of a new cluster. */
  found(membership: Membership): void {
    invariant(this.log.lastIndex === 0, "only an empty log founds a cluster");
    this.#setVote(this.term + 1, null);
    this.log.append({ index: 1, term: this.term, type: EntryType.config, time: 0, data: encodeMembership(membership) });
  }

  tick(elapsedMs: number): void {
    this.#busyMs = Math.max(0, this.#busyMs - elapsedMs);
    const silenceMs = this.#busyMs > 0 ? elapsedMs / LARGE_WRITE.patience : elapsedMs;
    if (this.role.name === "leader") {
      this.role.tick(elapsedMs, silenceMs);
      if (!this.role.hasQuorum) this.#follow(undefined);
      return;
    }
    // The election timer stands still while a vote is being flushed, or a slow disk would start election after election.
    if (this.#voteState !== "flushed") return;
    this.#silentMs += silenceMs;
    const alone = this.#mayCampaign && hasQuorum(this.log.config, (id) => id === this.self);
    if (this.#silentMs < this.#timeoutMs && !alone) return;
    if (this.#mayCampaign) this.#startPreVote();
    else this.#follow(undefined);
  }

  receive(from: string, message: RaftMessage): void {
    if (!this.#admit(from, message)) return;
    switch (message.type) {
      case "voteRequest":
        this.#onVoteRequest(from, message);
        break;
      case "voteReply":
        this.#onVoteReply(from, message);
        break;
      case "append":
        this.#onAppend(from, message);
        break;
      case "appendReply":
        this.leading?.onReply(from, message);
        break;
      case "appendRejection":
        this.leading?.onRejection(from, message);
        break;
      case "timeoutNow":
        if (!this.leading && this.#mayCampaign) this.#startElection(true);
        break;
      case "readRequest":
        this.leading?.read(from, message.id);
        break;
      case "relayRequest":
        this.#onRelayRequest(from, message);
        break;
      case "relayed":
        this.#onRelayed(message);
        break;
      case "readReply":
        this.#output.reads.push({ id: message.id, index: message.index });
    }
  }

  /** A large write is on its way through the cluster. */
  expectDelay(): void {
    this.#busyMs = LARGE_WRITE.busyMs;
  }

  /** The extra patience for a large write ends when the leader's link closes, since it has then most likely died. */
  disconnected(peer: string): void {
    if (peer === this.leader) this.#busyMs = 0;
  }

  /** Asks how far a read must wait. No answer comes if there is no leader or a message is lost: ask again. */
  read(id: number): void {
    if (this.role.name === "leader") this.role.read(this.self, id);
    else if (this.leader) this.#send(this.leader, { type: "readRequest", term: this.term, id });
  }

  /** Asks a peer for what it knows to be committed and this node does not. It may not answer. */
  requestRelay(peer: string): void {
    this.#send(peer, { type: "relayRequest", term: this.term, prevIndex: this.log.commitIndex });
  }

  /** Steps down at once, and tells the best placed follower not to wait for its timer. */
  abdicate(): void {
    const leader = this.leading;
    if (!leader) return;
    leader.broadcast();
    const successor = leader.successor();
    if (successor) this.#send(successor, { type: "timeoutNow", term: this.term });
    this.#follow(undefined);
  }

  /** Takes note of an installed snapshot, sent by a node in `senderTerm`. The log stays if it agrees. */
  restore(snapshot: LogBase, senderTerm: number): void {
    if (senderTerm > this.term) this.#enterTerm(senderTerm);
    if (snapshot.index <= this.log.commitIndex) return;
    if (this.log.termAt(snapshot.index) === snapshot.term) this.log.commitTo(snapshot.index);
    else this.log.reset(snapshot);
  }

  takeOutput(): Output {
    // A leader that removed itself leads until that commits (dissertation 4.2.2).
    if (this.leading && !this.#isVoting) this.abdicate();
    const flushed = this.#voteState === "flushed";
    if (this.role.name === "leader") this.role.broadcast();
    if (this.role.name === "follower") this.role.acknowledge(this.term, flushed);
    if (this.#owesVote && flushed && this.#votedFor) {
      this.#owesVote = false;
      this.#send(this.#votedFor, { type: "voteReply", term: this.term, pre: false, granted: true });
    }
    const output = this.#output;
    this.#output = { messages: [], reads: [] };
    return output;
  }

  /** The next write, if there is one. Call `flushed` when it is on disk, and only then ask again. */
  takeWrite(): LogWrite | undefined {
    const write = this.log.takeWrite(this.leading?.releasedIndex ?? this.log.lastIndex);
    if (this.#voteState === "unwritten") {
      write.vote = { term: this.term, votedFor: this.#votedFor };
      this.#voteState = "writing";
    }
    return write.entries.length > 0 || write.vote || write.base || write.truncateFrom ? write : undefined;
  }

  flushed(): void {
    this.log.flushed();
    if (this.#voteState === "writing") this.#voteState = "flushed";
    this.leading?.advanceCommit();
    this.#countVotes();
  }

  /** Until its removal commits, a node may be the only one whose log can win (dissertation 4.2.2). */
  get #isVoting(): boolean {
    return isVoter(this.log.config, this.self) || isVoter(this.log.settledConfig, this.self);
  }

  get #mayCampaign(): boolean {
    return this.eligible && this.#isVoting;
  }

  /** Applies the rules on terms, and says whether the message still matters. */
  #admit(from: string, message: RaftMessage): boolean {
    if (message.type === "relayRequest") return true;
    if (message.type === "relayed") return this.leader === undefined;
    if (message.type === "voteRequest") {
      // Stickiness: a node that hears from a leader helps nobody to replace it (dissertation 4.2.3).
      const hearsLeader = this.leading || (this.leader && this.#silentMs < this.#tuning.electionTimeoutMinMs);
      if (hearsLeader && !message.transfer) return false;
      if (message.pre) return true;
    }
    if (message.type === "voteReply" && message.pre && message.granted) return true;
    if (message.term > this.term) this.#enterTerm(message.term);
    if (message.term === this.term) return true;
    // Any message with the newer term makes a deposed leader or a late candidate step down.
    if (message.type === "append" || message.type === "voteRequest") {
      this.#send(from, { type: "voteReply", term: this.term, pre: false, granted: false });
    }
    return false;
  }

  #onVoteRequest(from: string, { term, lastIndex, lastTerm, pre }: MessageOf<"voteRequest">): void {
    const upToDate =
      lastTerm > this.log.lastTerm || (lastTerm === this.log.lastTerm && lastIndex >= this.log.lastIndex);
    const free = pre ? term > this.term && this.#voteState === "flushed" : (this.#votedFor ?? from) === from;
    if (!upToDate || !free) {
      this.#send(from, { type: "voteReply", term: this.term, pre, granted: false });
    } else if (pre) {
      this.#send(from, { type: "voteReply", term, pre, granted: true });
    } else {
      if (this.#votedFor === null) this.#setVote(term, from);
      this.#owesVote = true;
      this.#follow(undefined);
    }
  }

  #onVoteReply(from: string, reply: MessageOf<"voteReply">): void {
    if (this.role.name !== "candidate" || !reply.granted) return;
    if (!reply.pre) this.role.votes?.add(from);
    else if (reply.term === this.term + 1) this.role.preVotes?.add(from);
    this.#countVotes();
  }

  #onAppend(from: string, append: MessageOf<"append">): void {
    if ((this.leader ?? from) !== from) throw new ProtocolError(`it claims term ${this.term}, which has a leader`);
    const follower = this.role.name === "follower" && this.role.leader === from ? this.role : this.#follow(from);
    this.#silentMs = 0;
    if (append.entries.some((entry) => entry.data.length >= LIMITS.largeWriteBytes)) this.expectDelay();
    follower.onAppend(from, append);
  }

  #onRelayRequest(from: string, { prevIndex }: MessageOf<"relayRequest">): void {
    const relayed = memberOf(this.log.config, from) && relayedFrom(this.log, this.term, prevIndex);
    if (relayed) this.#send(from, relayed);
  }

  /** A leader of this term may count on the entries that have been replaced, so it must not be followed again. */
  #onRelayed(relayed: MessageOf<"relayed">): void {
    const term = Math.max(relayed.term, takeRelayed(this.log, relayed) ? this.term + 1 : 0);
    if (term > this.term) this.#enterTerm(term);
  }

  #startPreVote(): void {
    const votes = this.role.name === "candidate" ? this.role.votes : undefined;
    this.role = { name: "candidate", votes, preVotes: new Set([this.self]) };
    this.#requestVotes(this.term + 1, true, false);
  }

  #startElection(transfer: boolean): void {
    this.#setVote(this.term + 1, this.self);
    this.role = { name: "candidate", votes: new Set([this.self]), preVotes: undefined };
    this.#requestVotes(this.term, false, transfer);
  }

  #requestVotes(term: number, pre: boolean, transfer: boolean): void {
    const { lastIndex, lastTerm, config } = this.log;
    for (const id of votersOf(config)) {
      if (id !== this.self) this.#send(id, { type: "voteRequest", term, lastIndex, lastTerm, pre, transfer });
    }
    this.#resetTimer();
    this.#countVotes();
  }

  #countVotes(): void {
    // A node's own vote counts only once it is on disk.
    if (this.role.name !== "candidate" || this.#voteState !== "flushed") return;
    const { votes, preVotes } = this.role;
    if (votes && hasQuorum(this.log.config, (id) => votes.has(id))) this.#lead();
    else if (preVotes && hasQuorum(this.log.config, (id) => preVotes.has(id))) this.#startElection(false);
  }

  #lead(): void {
    const { self, term, log } = this;
    const confirmRead = (from: string, id: number, index: number): void => {
      if (from === self) this.#output.reads.push({ id, index });
      else this.#send(from, { type: "readReply", term, id, index });
    };
    this.role = new Leader({ self, term, log, tuning: this.#tuning, send: this.#send, confirmRead });
  }

  #follow(leader: string | undefined): Follower {
    const follower = new Follower(this.log, this.#send, leader);
    this.role = follower;
    this.#resetTimer();
    return follower;
  }

  /** A follower's timer is not reset here, or a candidate that cannot win could keep all the others from standing. */
  #enterTerm(term: number): void {
    if (this.leading) this.#resetTimer();
    this.#setVote(term, null);
    this.role = new Follower(this.log, this.#send);
  }

  #setVote(term: number, votedFor: string | null): void {
    this.term = term;
    this.#votedFor = votedFor;
    this.#voteState = "unwritten";
    this.#owesVote = false;
  }

  #resetTimer(): void {
    const { electionTimeoutMinMs: min, electionTimeoutMaxMs: max } = this.#tuning;
    this.#silentMs = 0;
    this.#timeoutMs = min + this.#random() * (max - min);
  }
}
