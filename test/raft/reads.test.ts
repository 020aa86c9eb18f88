/** The rules of linearizable reads, one scenario each. */
import { expect, test } from "bun:test";
import { Cores, members } from "./cores.ts";

test("a read is confirmed only by a round begun after it arrived", () => {
  const cores = Cores.led("abc");
  cores.loses = ({ to }) => to === "a";
  cores.run(50, "a");
  const earlier = cores.lost.splice(0);
  cores.at("a").raft.read(7);
  cores.settle();
  for (const envelope of earlier) cores.deliver(envelope);
  cores.settle();
  expect([earlier.length, cores.at("a").reads]).toEqual([2, []]);
  for (const envelope of cores.lost) cores.deliver(envelope);
  cores.settle();
  expect(cores.at("a").reads).toEqual([{ id: 7, index: 1 }]);
});

test("a new leader's read waits for its noop", () => {
  const cores = new Cores(members("abc"), { a: [1, 1], b: [1, 1], c: [1, 1] });
  cores.loses = ({ message }) => message.type === "append" && message.entries.length > 0;
  cores.timeOut("a");
  cores.at("a").raft.read(7);
  cores.settle();
  expect([cores.at("a").raft.log.commitIndex, cores.at("a").reads]).toEqual([0, [{ id: 7, index: 3 }]]);
});

test("a deposed leader confirms no read", () => {
  const cores = Cores.led("abc");
  cores.isolate("a");
  cores.timeOut("b");
  expect(cores.leaders).toEqual(["a", "b"]);
  cores.at("a").raft.read(7);
  cores.heal();
  cores.run(500);
  expect([cores.leaders, cores.at("a").reads]).toEqual([["b"], []]);
});

test("a follower's read waits for the leader's commit index", () => {
  const cores = Cores.led("abc");
  cores.isolate("c");
  const index = cores.at("a").propose();
  cores.settle();
  cores.heal();
  cores.at("c").raft.read(7);
  cores.settle();
  expect(cores.at("c").reads).toEqual([{ id: 7, index }]);
});

test("waiting reads share one round", () => {
  const cores = Cores.led("abc");
  for (let id = 0; id < 10; id++) cores.at("a").raft.read(id);
  expect(cores.at("a").drain()).toHaveLength(2);
});
