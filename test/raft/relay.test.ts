/** A node that hears no leader gets committed entries from any member. */
import { expect, test } from "bun:test";
import { ProtocolError } from "../../src/errors.ts";
import { append, Core, Cores, entry, members } from "./cores.ts";

const relayed = (term, prevIndex, prevTerm, terms) => ({
  type: "relayed",
  term,
  prevIndex,
  prevTerm,
  entries: terms.map((each, at) => entry(prevIndex + at + 1, each)),
});

test("a follower relays what is committed and no more, and its leader stays", () => {
  const cores = Cores.led("abc");
  const [a, b, c] = [..."abc"].map((id) => cores.at(id));
  cores.isolate("c");
  a.propose();
  cores.run(500);
  cores.loses = ({ from, to }) => to === "a" || (from === "a" && to === "c");
  a.propose();
  cores.settle();
  c.raft.requestRelay("b");
  cores.settle();
  expect([b.terms, c.terms, c.raft.log.commitIndex]).toEqual([[1, 1, 1], [1, 1], 2]);
  cores.heal();
  cores.run(500);
  expect([cores.leaders, a.raft.term, c.terms]).toEqual([["a"], 1, [1, 1, 1]]);
});

test("a request changes no term, and gets nothing for a stranger or from before the snapshot", () => {
  const b = new Core("b", members("abc"), [1, 1, 1]);
  b.ask("a", append({ term: 1, prevIndex: 3, prevTerm: 1, commitIndex: 3 }));
  b.raft.log.compact(1, { index: 1, term: 1, time: 0, config: b.raft.log.config });
  const ask = (from, prevIndex) => b.ask(from, { type: "relayRequest", term: 9, prevIndex });
  expect([ask("d", 1), ask("c", 0), ask("c", 3), ask("c", 7)]).toEqual([[], [], [], []]);
  expect(ask("c", 1)).toEqual([relayed(1, 1, 1, [1, 1])]);
  expect([b.raft.term, b.raft.leader]).toEqual([1, "a"]);
});

test("a relay that is repeated, late or early changes nothing, and none is acknowledged", () => {
  const c = new Core("c", members("abc"), [1, 1, 1]);
  const messages = [relayed(1, 1, 1, [1]), relayed(1, 0, 0, [1, 1]), relayed(1, 0, 0, [1]), relayed(1, 3, 1, [1])];
  expect(messages.flatMap((message) => c.ask("b", message))).toEqual([]);
  expect([c.terms, c.raft.log.commitIndex, c.raft.term]).toEqual([[1, 1, 1], 2, 1]);
  expect(() => c.ask("b", relayed(2, 1, 1, [2, 2]))).toThrow(ProtocolError);
});

test.each([
  [3, 3],
  [2, 3],
  [5, 5],
])("entries that it replaces, sent in term %d, end its promise to the leader of term 2", (term, after) => {
  const c = new Core("c", members("abc"), [1, 2, 2]);
  c.ask("b", relayed(term, 0, 0, [1, 1]));
  expect([c.terms, c.vote.term]).toEqual([[1, 1], after]);
  expect(c.ask("a", append({ term: 2, prevIndex: 3, prevTerm: 2, matchIndex: 3 }))).toMatchObject([{ term: after }]);
});

test("a node that has a leader takes entries from it alone", () => {
  const c = new Core("c", members("abc"), [1]);
  c.ask("a", append({ term: 1, prevIndex: 1, prevTerm: 1 }));
  c.ask("b", relayed(2, 0, 0, [2]));
  expect([c.terms, c.raft.leader]).toEqual([[1], "a"]);
});
