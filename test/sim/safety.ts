/** Raft's safety properties (dissertation, figure 3.2), checked after every event and every write to a disk. */
import type { Frame } from "../../src/node/messages.ts";
import type { Leader } from "../../src/raft/leader.ts";
import { type Config, NO_CONFIG, votersOf } from "../../src/raft/membership.ts";
import type { Raft } from "../../src/raft/raft.ts";
import type { LogEntry, Position } from "../../src/raft/types.ts";
import type { DiskWrite } from "../../src/storage/disk.ts";
import type { Drive, LogFile } from "./drive.ts";
import type { Machine, Running } from "./machine.ts";
import type { Scheduler } from "./scheduler.ts";

/** What a node would have to go on if it restarted now. */
interface Durable {
  self: string;
  last: Position;
  config: Config;
  holds(position: Position): boolean;
}

export function durableOn(drive: Drive): Durable | undefined {
  const { log, snapshot: file } = drive.durable;
  if (!log) return undefined;
  const snapshot = file?.snapshot;
  const replaced = snapshot && snapshot.index > log.base.index && log.termAt(snapshot.index) !== snapshot.term;
  return {
    self: log.identity.incarnation,
    last: replaced ? snapshot : log.last,
    config: replaced ? snapshot.config : (log.configs.at(-1) ?? NO_CONFIG),
    holds: ({ index, term }) => index <= Math.max(log.base.index, snapshot?.index ?? 0) || log.termAt(index) === term,
  };
}

export class Safety {
  /** The newest configuration that any node has committed. */
  config = NO_CONFIG;
  readonly leaders = new Map<number, string>();
  /** By index less one, with the term in which each was first seen to be committed. */
  readonly committed: (Position & { inTerm: number })[] = [];
  onElected: (machine: Machine) => void = () => {};
  readonly #scheduler: Scheduler;
  readonly #machines: Machine[];
  readonly #written = new Map<string, { entry: LogEntry; previousTerm: number | undefined }>();
  readonly #votes = new Map<string, string>();

  constructor(scheduler: Scheduler, machines: Machine[]) {
    this.#scheduler = scheduler;
    this.#machines = machines;
    for (const machine of machines) machine.drive.onLogWrite = (log, write) => this.#onWrite(machine, log, write);
  }

  watch(machine: Machine, { process, replica }: Running): void {
    const { raft } = replica.node;
    const { onStep } = process;
    let seen = { commitIndex: 0, leader: undefined as Leader | undefined, config: raft.log.config };
    process.onStep = () => {
      onStep();
      const { leading: leader, log } = raft;
      const { commitIndex, config } = log;
      if (leader === seen.leader && commitIndex === seen.commitIndex && config === seen.config) return;
      if (commitIndex !== seen.commitIndex) this.#onCommit(machine, raft, seen.commitIndex);
      if (leader && leader !== seen.leader) {
        this.#onElection(machine, raft);
        this.onElected(machine);
      }
      if (leader && config !== seen.config && config.index > leader.noopIndex) {
        const detail = (): string =>
          `${machine.name} appended a change at ${config.index} with ${commitIndex} committed`;
        const settled = commitIndex >= Math.max(leader.noopIndex, seen.config.index);
        this.#scheduler.require(settled, "a change of membership waits for the last one and the noop", detail);
      }
      seen = { commitIndex, leader, config };
    };
    replica.node.onApply.push(({ index, term }) => {
      const detail = (): string => `${machine.name} applied entry ${index} of term ${term}`;
      // A lone voter commits and applies within one step.
      process.onStep();
      this.#scheduler.require(this.committed[index - 1]?.term === term, "state machine safety", detail);
    });
    this.#requireNoRival();
  }

  onSend(machine: Machine, to: string, { messages }: Frame): void {
    for (const message of messages) {
      if (message.type !== "voteReply" || message.pre || !message.granted) continue;
      const ballot = `${machine.running?.self} ${message.term}`;
      const detail = (): string => `${machine.name} voted in term ${message.term}`;
      const { term, votedFor } = machine.drive.durable.log?.vote ?? { term: 0 };
      this.#scheduler.require((this.#votes.get(ballot) ?? to) === to, "one vote a term", detail);
      this.#scheduler.require(term === message.term && votedFor === to, "a vote is on disk before it is sent", detail);
      this.#votes.set(ballot, to);
    }
  }

  #onElection({ name }: Machine, { self, term, log }: Raft): void {
    this.#scheduler.require(
      !this.leaders.has(term),
      "election safety",
      () => `${name} is term ${term}'s second leader`,
    );
    this.leaders.set(term, self);
    const due = this.committed.findLast(({ inTerm }) => inTerm < term);
    const holds = !due || due.index < log.base.index || log.termAt(due.index) === due.term;
    this.#scheduler.require(
      holds,
      "leader completeness",
      () => `${name} leads term ${term} without entry ${due?.index}`,
    );
  }

  #onCommit({ name }: Machine, { log, term: inTerm }: Raft, before: number): void {
    const known = this.committed.length;
    this.#scheduler.require(log.commitIndex > before, "a commit is final", () => `${name} went back from ${before}`);
    for (let index = Math.max(before + 1, log.base.index); index <= log.commitIndex; index++) {
      const term = log.termAt(index) ?? 0;
      this.committed[index - 1] ??= { index, term, inTerm };
      const detail = (): string => `${name} committed another entry ${index}, of term ${term}`;
      this.#scheduler.require(this.committed[index - 1]?.term === term, "state machine safety", detail);
    }
    if (log.committedConfig.index > this.config.index) this.config = log.committedConfig;
    if (this.committed.length > known) this.#requireNoRival();
  }

  /**
   * Leader completeness in every future, not only the one that this seed picks: if all nodes lost power now, none that
   * lacks the last committed entry could win an election with what is on the disks.
   */
  #requireNoRival(): void {
    const entry = this.committed.at(-1);
    if (!entry) return;
    const nodes = this.#machines.flatMap(({ drive }) => (drive.sound && durableOn(drive)) || []);
    for (const rival of nodes.filter((node) => !node.holds(entry))) {
      const voters = votersOf(rival.config);
      const { term, index } = rival.last;
      const backers = nodes.filter(
        ({ self, last }) => voters.includes(self) && (last.term < term || (last.term === term && last.index <= index)),
      );
      const detail = (): string => `${rival.self} could be elected without entry ${entry.index} of term ${entry.term}`;
      const couldWin = voters.includes(rival.self) && 2 * backers.length > voters.length;
      this.#scheduler.require(!couldWin, "a committed entry survives any election", detail);
    }
  }

  #onWrite({ name }: Machine, log: LogFile, { vote, base, entries }: DiskWrite): void {
    const scheduler = this.#scheduler;
    scheduler.require(!vote || vote.term >= log.vote.term, "terms only rise", () => `${name} wrote ${vote?.term}`);
    // A founder that lost its first entry to a power cut had told nobody of it, and founds the cluster anew.
    const isUnfounded = this.leaders.size === 0 && this.#machines.every(({ drive }) => !drive.log?.last.index);
    if (isUnfounded) this.#written.clear();
    for (const [offset, entry] of entries.entries()) {
      const { index, term, time, data } = entry;
      const previousTerm = entries[offset - 1]?.term ?? (base?.index === index - 1 ? base.term : log.termAt(index - 1));
      const first = this.#written.get(`${index} ${term}`) ?? { entry, previousTerm };
      this.#written.set(`${index} ${term}`, first);
      const same = first.entry === entry || (first.entry.time === time && Buffer.compare(first.entry.data, data) === 0);
      const detail = (): string => `${name} wrote another entry ${index} of term ${term}`;
      scheduler.require(same && first.previousTerm === previousTerm, "log matching", detail);
    }
  }
}
