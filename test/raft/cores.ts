/** A few consensus cores joined by hand: a test decides which messages arrive, which flushes end and whose clock runs. */
import { type Config, decodeConfig, type Membership } from "../../src/raft/membership.ts";
import type { MessageOf, RaftMessage } from "../../src/raft/messages.ts";
import { Raft } from "../../src/raft/raft.ts";
import { EntryType, type LogEntry, type LogWrite, type Vote } from "../../src/raft/types.ts";

export const TUNING = {
  electionTimeoutMinMs: 150,
  electionTimeoutMaxMs: 300,
  heartbeatIntervalMs: 50,
  maxAppendEntries: 100,
};

export interface Envelope {
  from: string;
  to: string;
  message: RaftMessage;
}

/** Each letter is a member: `members("abc", "d")` has three voters and a learner. */
export function members(voters: string, learners = ""): Membership {
  const all = [...voters, ...learners].map((id) => ({
    nodeId: id,
    incarnation: id,
    address: id,
    publicUrl: id,
    version: 1,
    voter: voters.includes(id),
  }));
  return { clusterId: "test", members: all, removed: [] };
}

export function entry(index: number, term: number): LogEntry {
  return { index, term, type: EntryType.command, time: 0, data: new Uint8Array(1) };
}

export function append(fields: Partial<MessageOf<"append">> & { term: number }): MessageOf<"append"> {
  const rest = { prevIndex: 0, prevTerm: 0, entries: [], commitIndex: 0, matchIndex: 0, round: 0, urgent: true };
  return { type: "append", ...rest, ...fields };
}

export function voteRequest(fields: Partial<MessageOf<"voteRequest">> & { term: number }): MessageOf<"voteRequest"> {
  return { type: "voteRequest", lastIndex: 0, lastTerm: 0, pre: false, transfer: false, ...fields };
}

export class Core {
  raft: Raft;
  vote: Vote;
  base = { index: 0, term: 0 };
  entries: LogEntry[];
  /** While set, writes begin but do not end. */
  stalled = false;
  readonly reads: { id: number; index: number }[] = [];
  readonly #self: string;
  #config: Config;
  #write: LogWrite | undefined;

  /** `terms` are those of the entries already on disk. */
  constructor(self: string, membership: Membership, terms: number[] = []) {
    this.#self = self;
    this.#config = { index: 0, ...membership };
    this.entries = terms.map((term, offset) => entry(offset + 1, term));
    this.vote = { term: terms.at(-1) ?? 0, votedFor: null };
    this.raft = this.restart();
  }

  get terms(): number[] {
    return this.entries.map(({ term }) => term);
  }

  /** Loses all that was not flushed, the commit index included. */
  restart(): Raft {
    const { vote, base, entries } = this;
    this.#write = undefined;
    this.raft = new Raft({
      self: this.#self,
      tuning: TUNING,
      random: () => 0.5,
      readEntries: (from, to) => this.entries.filter(({ index }) => index >= from && index <= to),
      stored: {
        vote,
        base,
        termStarts: entries.filter(({ term }, at) => term > (entries[at - 1]?.term ?? base.term)),
        configs: [this.#config, ...entries.filter(({ type }) => type === EntryType.config).map(decodeConfig)],
        lastIndex: base.index + entries.length,
        lastTime: 0,
        commitIndex: base.index,
      },
    });
    return this.raft;
  }

  /** Ends the write in flight, and no later one. */
  finishWrite(): void {
    if (!this.#write) return;
    const { vote, base, truncateFrom = Number.POSITIVE_INFINITY, entries } = this.#write;
    this.vote = vote ?? this.vote;
    this.base = base ?? this.base;
    this.#config = base?.config ?? this.#config;
    this.entries = [...this.entries.filter(({ index }) => index > this.base.index && index < truncateFrom), ...entries];
    this.#write = undefined;
    this.raft.flushed();
  }

  /** Does the host's work, and returns what the core sent. */
  drain(): Envelope[] {
    const sent: Envelope[] = [];
    for (;;) {
      const { messages, reads } = this.raft.takeOutput();
      sent.push(...messages.map((addressed) => ({ from: this.#self, ...addressed })));
      this.reads.push(...reads);
      this.#write ??= this.raft.takeWrite();
      if (this.stalled || !this.#write) return sent;
      this.finishWrite();
    }
  }

  /** Hands it one message, and returns its answers. */
  ask(from: string, message: RaftMessage): RaftMessage[] {
    this.raft.receive(from, message);
    return this.drain().map((envelope) => envelope.message);
  }

  get leader() {
    const leading = this.raft.leading;
    if (!leading) throw new Error(`${this.#self} is a ${this.raft.role.name}`);
    return leading;
  }

  propose(): number {
    return this.leader.append(EntryType.command, new Uint8Array(1), 0);
  }
}

export class Cores {
  /** Messages for which this is true are moved to `lost`. */
  loses: (envelope: Envelope) => boolean = () => false;
  readonly lost: Envelope[] = [];
  readonly delivered: Envelope[] = [];
  readonly #cores = new Map<string, Core>();

  constructor(membership: Membership, logs: Record<string, number[]> = {}) {
    const ids = new Set([...membership.members.map(({ nodeId }) => nodeId), ...Object.keys(logs)]);
    for (const id of ids) this.#cores.set(id, new Core(id, membership, logs[id]));
  }

  /** A settled cluster that `a` leads in term 1. */
  static led(voters: string, learners = ""): Cores {
    const cores = new Cores(members(voters, learners));
    cores.timeOut("a");
    return cores;
  }

  at(id: string): Core {
    const core = this.#cores.get(id);
    if (!core) throw new Error(`There is no core ${id}`);
    return core;
  }

  get leaders(): string[] {
    return [...this.#cores].filter(([, core]) => core.raft.leading).map(([id]) => id);
  }

  isolate(ids: string): void {
    this.loses = ({ from, to }) => ids.includes(from) !== ids.includes(to);
  }

  heal(): void {
    this.loses = () => false;
  }

  /** Carries messages until none is left. */
  settle(): void {
    for (let hops = 0; hops < 1000; hops++) {
      const sent = [...this.#cores.values()].flatMap((core) => core.drain());
      if (sent.length === 0) return;
      for (const envelope of sent) {
        if (this.loses(envelope)) this.lost.push(envelope);
        else this.deliver(envelope);
      }
    }
    throw new Error("The cores never fall silent");
  }

  deliver(envelope: Envelope): void {
    this.delivered.push(envelope);
    this.#cores.get(envelope.to)?.raft.receive(envelope.from, envelope.message);
  }

  /** Runs the clocks of `ids` for that long. */
  run(ms: number, ids = [...this.#cores.keys()].join("")): void {
    for (let elapsed = 0; elapsed < ms; elapsed += 25) {
      for (const id of ids) {
        this.at(id).raft.tick(25);
        this.settle();
      }
    }
  }

  /** Lets `id` time out, after the other followers have waited long enough to let go of a leader. */
  timeOut(id: string): void {
    for (const [other, { raft }] of this.#cores) {
      if (other !== id && raft.role.name === "follower" && raft.leader) raft.tick(TUNING.electionTimeoutMinMs);
    }
    this.at(id).raft.tick(TUNING.electionTimeoutMaxMs);
    this.settle();
  }
}
