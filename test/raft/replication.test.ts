/** The rules of replication, commitment and snapshots, one scenario each. */
import { expect, test } from "bun:test";
import { DamageError, ProtocolError } from "../../src/errors.ts";
import { LIMITS } from "../../src/limits.ts";
import { votersOf } from "../../src/raft/membership.ts";
import { append, Core, Cores, entry, members } from "./cores.ts";

const snapshot = (index: number, term: number, voters = "abc") => ({
  index,
  term,
  time: 0,
  config: { index, ...members(voters) },
});

test("every message delivered again, newest first, changes nothing", () => {
  const cores = Cores.led("abc");
  for (let count = 0; count < 3; count++) {
    cores.at("a").propose();
    cores.settle();
  }
  for (const envelope of cores.delivered.toReversed()) cores.deliver(envelope);
  cores.settle();
  expect(cores.leaders).toEqual(["a"]);
  for (const id of "abc") expect([cores.at(id).terms, cores.at(id).raft.log.commitIndex]).toEqual([[1, 1, 1, 1], 4]);
});

test("only a conflict truncates", () => {
  const b = new Core("b", members("abc"), [1, 1, 1]);
  b.ask("a", append({ term: 2, entries: [entry(1, 1)] }));
  expect(b.terms).toEqual([1, 1, 1]);
  b.ask("a", append({ term: 2, entries: [entry(1, 1), entry(2, 2)] }));
  expect(b.terms).toEqual([1, 2]);
});

test("a leader backs up by term, not by entry", () => {
  const run = (term: number) => Array(50).fill(term);
  const cores = new Cores(members("ab"), { a: [1, ...run(2), ...run(5)], b: [1, ...run(3), ...run(4)] });
  cores.timeOut("a");
  expect(cores.at("b").terms).toEqual(cores.at("a").terms);
  expect(cores.delivered.filter(({ message }) => message.type === "appendRejection").length).toBeLessThanOrEqual(2);
});

test("a stale rejection never rewinds progress", () => {
  const cores = new Cores(members("ab"), { a: [1, 1, 1], b: [1] });
  cores.timeOut("a");
  const rejections = cores.delivered.filter(({ message }) => message.type === "appendRejection");
  expect(rejections).not.toBeEmpty();
  for (const envelope of rejections) cores.deliver(envelope);
  expect(cores.at("a").leader.progress.get("b")).toMatchObject({ matchIndex: 4, nextIndex: 5, probing: false });
});

test.each(["append", "appendReply"])("a heartbeat makes up for a lost %s", (type) => {
  const cores = Cores.led("abc");
  cores.loses = ({ message }) => message.type === type;
  const index = cores.at("a").propose();
  cores.settle();
  expect(cores.at("a").raft.log.commitIndex).toBe(index - 1);
  cores.heal();
  cores.run(50, "a");
  for (const id of "abc") expect(cores.at(id).raft.log.commitIndex).toBe(index);
});

test("an entry of an earlier term does not commit by counting", () => {
  const cores = new Cores(members("abc"), { a: [1, 2], b: [1], c: [1] });
  cores.loses = ({ message }) => message.type === "append";
  cores.timeOut("a");
  const a = cores.at("a");
  a.ask("b", { type: "appendReply", term: 3, acceptedIndex: 2, flushedIndex: 2, round: 0 });
  expect(a.raft.log.commitIndex).toBe(0);
  a.ask("b", { type: "appendReply", term: 3, acceptedIndex: 3, flushedIndex: 3, round: 0 });
  expect(a.raft.log.commitIndex).toBe(3);
});

test.each(["a", "b"])("nothing commits while %s, half of the quorum, has not flushed", (slow) => {
  const cores = Cores.led("abc");
  cores.isolate("c");
  cores.at(slow).stalled = true;
  const index = cores.at("a").propose();
  cores.run(1000);
  expect([cores.leaders, cores.at("a").raft.log.commitIndex]).toEqual([["a"], index - 1]);
  cores.at(slow).stalled = false;
  cores.settle();
  expect(cores.at("a").raft.log.commitIndex).toBe(index);
});

test("a follower commits no further than it is known to match", () => {
  const b = new Core("b", members("abc"), [1, 1, 1]);
  b.ask("a", append({ term: 2, prevIndex: 1, prevTerm: 1, commitIndex: 3 }));
  expect(b.raft.log.commitIndex).toBe(1);
});

test("a late flush cannot vouch for entries that were replaced since", () => {
  const b = new Core("b", members("abc"), [1]);
  b.stalled = true;
  b.ask("a", append({ term: 1, prevIndex: 1, prevTerm: 1, entries: [entry(2, 1), entry(3, 1)] }));
  b.ask("c", append({ term: 2, prevIndex: 1, prevTerm: 1, entries: [entry(2, 2)] }));
  b.finishWrite();
  expect([b.raft.log.flushedIndex, b.drain()]).toEqual([1, []]);
  b.finishWrite();
  expect([b.terms, b.drain()]).toMatchObject([[1, 2], [{ to: "c", message: { flushedIndex: 2 } }]]);
});

test("a leader sends a stalled follower no more than a window", () => {
  const cores = Cores.led("abc");
  cores.at("c").stalled = true;
  for (let count = 0; count < 2 * LIMITS.windowEntries; count++) cores.at("a").propose();
  cores.run(100);
  expect(cores.at("c").raft.log.lastIndex).toBeLessThan(LIMITS.windowEntries + 300);
  cores.at("c").stalled = false;
  cores.run(100);
  expect(cores.at("c").raft.log.commitIndex).toBe(2 * LIMITS.windowEntries + 1);
});

test("a follower that has lost what it acknowledged says that its log is damaged", () => {
  const b = new Core("b", members("abc"), [1]);
  expect(() => b.ask("a", append({ term: 1, prevIndex: 2, prevTerm: 1, matchIndex: 2 }))).toThrow(DamageError);
});

test.each([0, 2])("a leader that contradicts its own entries is refused, with %d committed", (commitIndex) => {
  const b = new Core("b", members("abc"));
  b.ask("a", append({ term: 2, entries: [entry(1, 1), entry(2, 1)], commitIndex }));
  expect(() => b.ask("a", append({ term: 2, entries: [entry(1, 2)], commitIndex: 2 }))).toThrow(ProtocolError);
  expect(b.raft.log.lastIndex).toBe(2);
});

test("a stale snapshot is ignored", () => {
  const b = new Core("b", members("abc"), [1, 1, 1]);
  b.ask("a", append({ term: 1, prevIndex: 3, prevTerm: 1, commitIndex: 3 }));
  b.raft.restore(snapshot(2, 1, "ab"), 1);
  expect([b.raft.log.lastIndex, b.raft.log.commitIndex, votersOf(b.raft.log.config)]).toEqual([3, 3, [..."abc"]]);
});

test("a snapshot that agrees with the log keeps the entries after it", () => {
  const b = new Core("b", members("abc"), [1, 1, 1]);
  b.raft.restore(snapshot(2, 1), 1);
  expect([b.raft.log.lastIndex, b.raft.log.commitIndex]).toEqual([3, 2]);
});

test("an installed snapshot replaces a conflicting log and restores membership", () => {
  const b = new Core("b", members("abc"), [1, 1, 1]);
  b.raft.restore(snapshot(2, 2, "abcd"), 3);
  b.drain();
  for (const { log, term } of [b.raft, b.restart()]) {
    expect([term, log.lastIndex, log.lastTerm, votersOf(log.config)]).toEqual([3, 2, 2, [..."abcd"]]);
  }
});

test("a follower behind the leader's base needs a snapshot, and goes on from it", () => {
  const cores = Cores.led("abc");
  const a = cores.at("a");
  cores.isolate("c");
  for (let count = 0; count < 4; count++) a.propose();
  cores.settle();
  a.raft.log.compact(4, snapshot(4, 1));
  cores.heal();
  cores.run(100);
  expect([a.leader.needsSnapshot("b"), a.leader.needsSnapshot("c")]).toEqual([false, true]);
  cores.at("c").raft.restore(snapshot(4, 1), 1);
  cores.run(100);
  expect([a.leader.needsSnapshot("c"), cores.at("c").raft.log.commitIndex]).toEqual([false, 5]);
});
