/** Classic mistakes in stores like this one, each as an edit to the source. */
import type { EventualViolation } from "../history/eventual.ts";
import type { ViolationKind } from "../history/index.ts";

export interface Bug {
  name: string;
  what: string;
  file: string;
  /** Must occur in the file exactly once. */
  correct: string;
  planted: string;
  /** The rule that must be the one to catch it, if the bug is there to prove that rule. */
  caughtBy?: ViolationKind | EventualViolation;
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
    name: "relay-past-commit",
    what: "A member relays entries that it does not know to be committed",
    file: "src/raft/relay.ts",
    correct: "log.slice(prevIndex + 1, log.commitIndex,",
    planted: "log.slice(prevIndex + 1, log.lastIndex,",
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
  {
    name: "trimmed-reader-not-told",
    what: "A reader whose next record has been dropped goes on from the oldest",
    file: "src/features/streams/cursor.ts",
    correct: "requireKept(this.offset, stream ?? { floor: last, last });",
    planted: "this.offset = Math.max(this.offset, stream?.floor ?? last);",
    caughtBy: "offset-skipped",
  },
  {
    name: "reader-resumes-early",
    what: "A reader that resumes is given its last record again",
    file: "src/features/streams/records.ts",
    correct: "linesOf(block, offset + 1)",
    planted: "linesOf(block, offset)",
    caughtBy: "offset-repeated",
  },
  {
    name: "capture-misses-removals",
    what: "A capture records no deletion and no expiry",
    file: "src/features/streams/capture.ts",
    correct: "if (!covers(capture, change)) continue;",
    planted: 'if (!covers(capture, change) || change.op !== "set") continue;',
    caughtBy: "broken-capture",
  },
  {
    name: "group-holds-too-little",
    what: "A stream drops the records that its group has taken but not finished",
    file: "src/features/queues/sources.ts",
    correct: "this.#needs.messages.oldestRecord(queue)?.offset ?? ",
    planted: "",
    caughtBy: "unfinished-record-dropped",
  },
  {
    name: "last-lapse-drops-message",
    what: "A message whose last attempt times out is deleted, and not kept as dead",
    file: "src/features/queues/lifecycle.ts",
    correct: "this.#bury(queue, message, TIMED_OUT);",
    planted: "this.remove(queue, message);",
    caughtBy: "message-lost",
  },
  {
    name: "batch-takes-stale-receipt",
    what: "A batch applies although its message has been acknowledged",
    file: "src/features/queues/commands.ts",
    correct: "const [receipt] = settled.stale;",
    planted:
      "const [receipt] = settled.stale.filter((stale) => this.#queues.messages.live(this.#queues.catalog.require(args).id, parseInt(stale)));",
    caughtBy: "acked-twice",
  },
  {
    name: "old-receipt-stays-good",
    what: "A receipt still works after its message has been given out again",
    file: "src/features/queues/lifecycle.ts",
    correct: "message?.nonce === nonce",
    planted: "message?.nonce",
    caughtBy: "stale-receipt-taken",
  },
  {
    name: "delay-ends-out-of-turn",
    what: "A message whose delay ends is ready although an earlier one has its key",
    file: "src/features/queues/lifecycle.ts",
    correct: "waiting(message))",
    planted: "waiting({ ...message, turn: 0 }))",
    caughtBy: "key-order",
  },
  {
    name: "dead-message-keeps-key",
    what: "A dead message does not pass its key on",
    file: "src/features/queues/lifecycle.ts",
    correct: "error });\n    this.#passTurn(queue, message);",
    planted: "error });",
    caughtBy: "message-stuck",
  },
  {
    name: "usage-never-falls",
    what: "A tenant stays charged for the records and messages that have gone",
    file: "src/features/collections/catalog.ts",
    correct: "this.#tenants.grow(tenant, growth);",
    planted: "if (growth.bytes > 0) this.#tenants.grow(tenant, growth);",
    caughtBy: "wrong-counts",
  },
  {
    name: "last-fold-wins",
    what: "An eventual write replaces a lasting value whatever their stamps",
    file: "src/features/eventual/folds.ts",
    correct: "if (stamp <= (current?.stamp ?? this.graves.stampOf(edit))) return;",
    planted: "if (current?.expiresAt !== null && stamp <= (current?.stamp ?? this.graves.stampOf(edit))) return;",
    caughtBy: "another-winner",
  },
  {
    name: "unflushed-eventual-write",
    what: "An eventual write is acknowledged before its own node has flushed it",
    file: "src/features/eventual/acks.ts",
    correct: "(track?.flushed ?? 0) < n",
    planted: "(track?.top ?? 0) < n",
    caughtBy: "eventual-write-lost",
  },
  {
    name: "drained-without-vouches",
    what: "A namespace becomes strong once a majority has handed over its writes",
    file: "src/features/eventual/upkeep.ts",
    correct: 'if (!forced) return this.#haveVouched("all", index);',
    planted: 'if (!forced) return this.#haveVouched("quorum", index);',
    caughtBy: "eventual-write-lost",
  },
  {
    name: "expiry-leaves-no-grave",
    what: "An eventual key that expires forgets its stamp",
    file: "src/features/eventual/folds.ts",
    correct: "this.graves.bury(previous, previous.stamp, time);",
    planted: "void time;",
    caughtBy: "deleted-key-returns",
  },
  {
    name: "quorum-of-one",
    what: "A quorum read passes over what the other members answer",
    file: "src/features/eventual/quorum-reads.ts",
    correct: "if (!best || stamp <= best.stamp) continue;",
    planted: "if (!best || best.stamp !== undefined) continue;",
    caughtBy: "quorum-read-misses",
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
