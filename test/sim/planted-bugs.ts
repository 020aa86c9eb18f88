/** Classic mistakes in stores like this one, each as an edit to the source. */
export interface Bug {
  name: string;
  what: string;
  file: string;
  /** Must occur in the file exactly once. */
  correct: string;
  planted: string;
}

export const BUGS: readonly Bug[] = [
  {
    name: "old-term-commit",
    what: "An entry of an earlier term commits by counting",
    file: "src/raft/leader.ts",
    correct: "if (index >= this.noopIndex) this.#log.commitTo(index);",
    planted: "this.#log.commitTo(index);",
  },
  {
    name: "vote-not-saved",
    what: "A vote is not written to disk",
    file: "src/raft/raft.ts",
    correct: "write.vote = { term: this.term, votedFor: this.#votedFor };",
    planted: "write.vote = { term: this.term, votedFor: null };",
  },
  {
    name: "early-acknowledgement",
    what: "A follower acknowledges entries before its flush",
    file: "src/raft/follower.ts",
    correct: "Math.min(acceptedIndex, this.#log.flushedIndex)",
    planted: "acceptedIndex",
  },
  {
    name: "unconfirmed-read",
    what: "A leader reads without confirming that it still leads",
    file: "src/raft/leader.ts",
    correct: "round: this.#round + 1",
    planted: "round: 0",
  },
  {
    name: "change-before-noop",
    what: "Membership changes before the leader's noop has committed",
    file: "src/raft/leader.ts",
    correct: "Math.max(this.noopIndex, this.#log.config.index)",
    planted: "this.#log.config.index",
  },
  {
    name: "applied-index-apart",
    what: "The applied index is saved in a transaction of its own",
    file: "src/storage/kv-store.ts",
    correct: 'this.#putMeta("applied", this.applied);',
    planted: `this.#putMeta("counters", this.counters);
      this.run("COMMIT");
      this.#disk.committed(this.hold);
      this.run("BEGIN");
      this.#putMeta("applied", this.applied);`,
  },
  {
    name: "wiped-node-votes",
    what: "A wiped node comes back as the voter that it was",
    file: "src/node/recovery/recover-disk.ts",
    correct: "found.identity.nodeId = nodeId ?? DEFAULT_NODE_ID;",
    planted: "found.identity.incarnation = found.identity.nodeId = nodeId ?? DEFAULT_NODE_ID;",
  },
  {
    name: "watch-skips",
    what: "A watch skips the changes that a snapshot brought",
    file: "src/watch/hub.ts",
    correct: "this.#wake(feed, this.#publishedSeq);",
    planted: "this.#wake(feed, this.#options.history.seq);",
  },
  {
    name: "leader-counts-itself-early",
    what: "A leader counts its own entries before its flush",
    file: "src/raft/leader.ts",
    correct: "? this.#log.flushedIndex :",
    planted: "? this.#log.lastIndex :",
  },
  {
    name: "longest-log-wins",
    what: "Voters compare the lengths of logs and not their last terms",
    file: "src/raft/raft.ts",
    correct: "lastTerm > this.log.lastTerm || (lastTerm === this.log.lastTerm && lastIndex >= this.log.lastIndex)",
    planted: "lastIndex >= this.log.lastIndex",
  },
  {
    name: "commit-past-match",
    what: "A follower commits entries that it has not matched with the leader's",
    file: "src/raft/follower.ts",
    correct: "Math.min(append.commitIndex, this.#acceptedIndex)",
    planted: "Math.min(append.commitIndex, log.lastIndex)",
  },
  {
    name: "read-before-noop",
    what: "A new leader reads before its noop has applied",
    file: "src/raft/leader.ts",
    correct: "Math.max(this.#log.commitIndex, this.noopIndex)",
    planted: "this.#log.commitIndex",
  },
  {
    name: "retry-applies-twice",
    what: "A retried write is applied again",
    file: "src/fsm/fsm.ts",
    correct: "if (!request && !billed) return this.#run(command, context);",
    planted: "return this.#run(command, context);",
  },
  {
    name: "renewal-forgotten",
    what: "A lease's renewal is answered but not stored",
    file: "src/features/leases/commands.ts",
    correct: "this.#leases.put(row, renewed);",
    planted: "",
  },
  {
    name: "found-log-not-flushed",
    what: "What a killed process left in the page cache is acknowledged with no flush",
    file: "src/node/recovery/recover-disk.ts",
    correct: "disk.flushFound();",
    planted: "",
  },
  {
    name: "leases-follow-the-wall",
    what: "Durations are measured by the majority's wall clocks",
    file: "src/node/time/log-clock.ts",
    correct: "keepsSteadyTime(config) ? steady :",
    planted: "",
  },
  {
    name: "date-never-corrected",
    what: "The date stays wrong after the clocks are set",
    file: "src/node/time/date-keeper.ts",
    correct: "this.#calendar.offsetMs + byMs",
    planted: "this.#calendar.offsetMs",
  },
  {
    name: "rows-unchecked",
    what: "A row is served without a look at its checksum",
    file: "src/storage/table.ts",
    correct: 'throw this.damaged("a row fails its checksum");',
    planted: "return row;",
  },
  {
    name: "miss-unchecked",
    what: "One index alone is believed when it says that there is no such row",
    file: "src/storage/table.ts",
    correct: 'throw this.damaged("an index has lost a row");',
    planted: "return undefined;",
  },
  {
    name: "commit-leaves-rows-behind",
    what: "A commit saves the applied index without the rows that wait in memory",
    file: "src/storage/kv-store.ts",
    correct: "for (const part of this.#unwritten) part.writeBehind(Number.POSITIVE_INFINITY);",
    planted: "",
  },
  {
    name: "memory-outlives-snapshot",
    what: "Rows in memory are still served after a snapshot has replaced the state",
    file: "src/storage/table.ts",
    correct: "this.#recent?.clear();",
    planted: "",
  },
  {
    name: "search-misses-waiting-row",
    what: "A row is read from SQLite although a newer copy waits in memory",
    file: "src/storage/table.ts",
    correct: "return this.#waiting.get(row.rowid) ?? row;",
    planted: "return row;",
  },
  {
    name: "refusal-not-undone",
    what: "A refused batch keeps its updates",
    file: "src/storage/table.ts",
    correct: "this.#store.onRefusal(() => this.#update(next, stored));",
    planted: "",
  },
];

/** The source with the bug in it. Throws if the code has changed so that the edit no longer fits. */
export function plant(source: string, { name, file, correct, planted }: Bug): string {
  const parts = source.split(correct);
  if (parts.length === 2) return parts.join(planted);
  throw new Error(
    `${file} holds \`${correct}\` ${parts.length - 1} times. Update ${name} in test/sim/planted-bugs.ts.`,
  );
}
