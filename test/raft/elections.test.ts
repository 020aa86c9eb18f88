/** The rules of elections and of handing over, one scenario each. */
import { expect, test } from "bun:test";
import { append, Core, Cores, members, voteRequest } from "./cores.ts";

const granted = (term: number, pre = false) => [{ type: "voteReply" as const, term, pre, granted: true }];
const refused = (term: number, pre = false) => [{ type: "voteReply" as const, term, pre, granted: false }];

test("a node votes once in a term, and remembers it across a restart", () => {
  const a = new Core("a", members("abc"));
  expect(a.ask("b", voteRequest({ term: 1 }))).toEqual(granted(1));
  expect(a.ask("c", voteRequest({ term: 1 }))).toEqual(refused(1));
  a.restart();
  expect(a.ask("c", voteRequest({ term: 1 }))).toEqual(refused(1));
  expect(a.ask("b", voteRequest({ term: 1 }))).toEqual(granted(1));
});

test("a vote is sent only once it is on disk, even if an earlier write ends first", () => {
  const a = new Core("a", members("abc"));
  a.stalled = true;
  expect(a.ask("b", voteRequest({ term: 1 }))).toEqual([]);
  expect(a.ask("c", voteRequest({ term: 2 }))).toEqual([]);
  a.finishWrite();
  expect(a.drain()).toEqual([]);
  a.finishWrite();
  expect(a.drain()).toMatchObject([{ to: "c", message: granted(2)[0] }]);
});

test("a candidate's own vote counts only once it is on disk", () => {
  const cores = new Cores(members("abc"));
  cores.at("a").stalled = true;
  cores.timeOut("a");
  expect(cores.leaders).toEqual([]);
  cores.at("a").finishWrite();
  expect(cores.leaders).toEqual(["a"]);
});

test.each([
  { lastTerm: 3, lastIndex: 1, wins: true },
  { lastTerm: 2, lastIndex: 3, wins: true },
  { lastTerm: 2, lastIndex: 2, wins: false },
  { lastTerm: 1, lastIndex: 9, wins: false },
])("the last term counts before the length: %j", ({ wins, ...last }) => {
  for (const pre of [true, false]) {
    const a = new Core("a", members("abc"), [1, 2, 2]);
    expect(a.ask("b", voteRequest({ term: 5, pre, ...last }))).toMatchObject([{ granted: wins }]);
  }
});

test("a higher term demotes a leader, a candidate and a follower", () => {
  const cores = Cores.led("abc");
  cores.isolate("b");
  cores.timeOut("b");
  expect([..."abc"].map((id) => cores.at(id).raft.role.name)).toEqual(["leader", "candidate", "follower"]);
  for (const id of "abc") {
    const core = cores.at(id);
    core.ask("x", { type: "appendReply", term: 7, acceptedIndex: 0, flushedIndex: 0, round: 0 });
    expect([core.raft.role.name, core.raft.leader]).toEqual(["follower", undefined]);
    expect(core.vote).toEqual({ term: 7, votedFor: null });
  }
});

test("a deposed leader is told the newer term, and its entries are refused", () => {
  const a = new Core("a", members("abc"), [3]);
  expect(a.ask("b", append({ term: 2 }))).toEqual(refused(3));
  expect(a.raft.leader).toBeUndefined();
});

test("votes from an earlier election, and pre-votes, elect nobody", () => {
  const cores = new Cores(members("abc"));
  cores.loses = ({ message }) => message.type === "voteReply" && !message.pre;
  cores.timeOut("a");
  const late = [...cores.lost];
  cores.timeOut("a");
  expect([late.length, cores.at("a").raft.term]).toEqual([2, 2]);
  for (const envelope of late) cores.deliver(envelope);
  for (const reply of granted(2, true)) cores.at("a").ask("b", reply);
  expect(cores.leaders).toEqual([]);
});

test("a late vote does not bring back a leader that has stepped down", () => {
  const cores = Cores.led("abc");
  cores.at("a").raft.abdicate();
  for (const id of "bc") for (const reply of granted(1)) cores.at("a").ask(id, reply);
  expect(cores.leaders).toEqual([]);
});

test("a repeated vote counts once", () => {
  const cores = new Cores(members("abcde"));
  cores.loses = ({ from, message }) => from !== "b" && message.type === "voteReply" && !message.pre;
  cores.timeOut("a");
  for (const reply of granted(1)) cores.at("a").ask("b", reply);
  expect(cores.leaders).toEqual([]);
});

test("a pre-vote changes no term and no vote", () => {
  const a = new Core("a", members("abc"), [1]);
  expect(a.ask("b", voteRequest({ term: 9, lastTerm: 1, lastIndex: 1, pre: true }))).toEqual(granted(9, true));
  expect([a.raft.term, a.vote]).toEqual([1, { term: 1, votedFor: null }]);
});

test("a node that was cut off comes back without an election", () => {
  const cores = Cores.led("abc");
  cores.isolate("c");
  cores.run(3000);
  cores.heal();
  cores.run(500);
  expect([..."abc"].map((id) => [cores.at(id).raft.term, cores.at(id).raft.leader])).toEqual(Array(3).fill([1, "a"]));
});

test("one cut link causes no election", () => {
  const cores = Cores.led("abc");
  cores.loses = ({ from, to }) => from !== "b" && to !== "b";
  cores.run(3000);
  expect([cores.leaders, cores.at("c").raft.term]).toEqual([["a"], 1]);
});

test("a leader that can send but not receive steps down, and another follows", () => {
  const cores = Cores.led("abc");
  cores.loses = ({ to }) => to === "a";
  cores.run(1500);
  expect(cores.leaders).toEqual(["b"]);
});

test("a node with the higher term and one with the longer log elect the longer log", () => {
  const cores = new Cores(members("abc"), { a: [1], b: [1, 1] });
  cores.at("a").vote = { term: 9, votedFor: "a" };
  cores.at("a").restart();
  cores.isolate("c");
  cores.run(1000);
  expect([cores.leaders, cores.at("b").raft.term]).toEqual([["b"], 10]);
});

test("a lone voter leads and commits on its first tick", () => {
  const a = new Core("a", members("a"));
  a.raft.tick(0);
  expect(a.drain()).toEqual([]);
  expect([a.raft.role.name, a.raft.log.commitIndex]).toEqual(["leader", 1]);
});

test("a node that is not eligible votes but does not campaign", () => {
  const cores = new Cores(members("ab"));
  cores.at("a").raft.eligible = false;
  cores.run(1000);
  expect(cores.leaders).toEqual(["b"]);
});

test("a transfer catches its target up before it hands over", () => {
  const cores = Cores.led("abc");
  cores.isolate("c");
  const index = cores.at("a").propose();
  cores.at("a").leader.transferTo("c");
  cores.settle();
  expect(cores.lost.map(({ message }) => message.type)).not.toContain("timeoutNow");
  cores.heal();
  cores.run(50, "a");
  expect([cores.leaders, cores.at("c").raft.log.termAt(index)]).toEqual([["c"], 1]);
});

test("a transfer to a silent node times out, and the leader carries on", () => {
  const cores = Cores.led("abc");
  cores.isolate("c");
  cores.at("a").leader.transferTo("c");
  expect(() => cores.at("a").propose()).toThrow("during a transfer");
  cores.run(600);
  const index = cores.at("a").propose();
  cores.settle();
  expect(cores.at("a").raft.log.commitIndex).toBe(index);
});
