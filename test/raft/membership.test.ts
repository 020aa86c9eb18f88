/** The rules of membership, one scenario each. */
import { expect, test } from "bun:test";
import { votersOf } from "../../src/raft/membership.ts";
import { Cores, members } from "./cores.ts";

const votersAt = (cores: Cores, id: string) => votersOf(cores.at(id).raft.log.config).join("");

test("no change is accepted before the noop commits, or while another is under way", () => {
  const cores = new Cores(members("abc", "d"));
  cores.loses = ({ message }) => message.type === "append" && message.entries.length > 0;
  cores.timeOut("a");
  const { leader } = cores.at("a");
  expect(leader.changeMembership(members("abcd"))).toBe("busy");
  cores.heal();
  cores.run(50, "a");
  expect(leader.changeMembership(members("abcd"))).toBe(2);
  expect(leader.changeMembership(members("abc"))).toBe("busy");
});

test("a change takes effect on append, and is undone when it is truncated", () => {
  const cores = Cores.led("abc");
  cores.isolate("a");
  cores.at("a").leader.changeMembership(members("ab"));
  expect(votersAt(cores, "a")).toBe("ab");
  cores.timeOut("b");
  cores.heal();
  cores.run(100);
  expect(votersAt(cores, "a")).toBe("abc");
});

test("the last voter stays", () => {
  expect(Cores.led("a", "b").at("a").leader.changeMembership(members("", "b"))).toBe("no-voters");
});

test("a change that would leave no reachable quorum is refused", () => {
  const cores = Cores.led("abc");
  cores.isolate("c");
  cores.run(1000);
  expect(cores.at("a").leader.changeMembership(members("ac"))).toBe("no-quorum");
});

test("two voters never change at once", () => {
  expect(() => Cores.led("abc", "d").at("a").leader.changeMembership(members("abd"))).toThrow("one voter at a time");
});

test("an isolated leader cannot remove the others one by one", () => {
  const cores = Cores.led("abc");
  cores.isolate("a");
  const { leader } = cores.at("a");
  leader.changeMembership(members("ab"));
  cores.settle();
  expect([leader.changeMembership(members("a")), cores.at("a").raft.log.commitIndex]).toEqual(["busy", 1]);
});

test("learners count for no commit, read or quorum, and never campaign", () => {
  const cores = Cores.led("ab", "cd");
  cores.isolate("b");
  const index = cores.at("a").propose();
  cores.at("a").raft.read(7);
  cores.run(2000);
  expect(cores.at("c").terms).toHaveLength(index);
  expect([cores.at("a").raft.log.commitIndex, cores.at("a").reads, cores.leaders]).toEqual([index - 1, [], []]);
  const campaigners = cores.delivered.filter(({ message }) => message.type === "voteRequest").map(({ from }) => from);
  expect(new Set(campaigners)).toEqual(new Set("a"));
});

test("a learner that has not heard of its promotion still votes", () => {
  const cores = Cores.led("a", "b");
  cores.isolate("b");
  cores.at("a").leader.changeMembership(members("ab"));
  cores.settle();
  cores.at("a").restart();
  cores.heal();
  cores.run(1000);
  expect([cores.leaders, votersAt(cores, "b")]).toEqual([["a"], "ab"]);
});

test("a leader that removes itself hands over without waiting for a timer", () => {
  const cores = Cores.led("abc");
  cores.at("a").leader.changeMembership(members("bc"));
  cores.settle();
  expect(cores.leaders).toEqual(["b"]);
});

test("a node removed while it was cut off disturbs nobody", () => {
  const cores = Cores.led("abc");
  cores.isolate("c");
  cores.at("a").leader.changeMembership(members("ab"));
  cores.run(1000);
  cores.heal();
  cores.run(2000);
  expect([cores.leaders, cores.at("a").raft.term]).toEqual([["a"], 1]);
});

test("a node whose removal only it holds campaigns, even if it forgot that its promotion committed", () => {
  const cores = Cores.led("a", "b");
  cores.at("a").leader.changeMembership(members("ab"));
  cores.settle();
  cores.at("a").leader.transferTo("b");
  cores.settle();
  cores.isolate("b");
  cores.at("b").leader.changeMembership(members("a"));
  cores.settle();
  cores.at("b").restart();
  cores.heal();
  cores.run(2000);
  expect([cores.leaders, votersAt(cores, "a")]).toEqual([["a"], "a"]);
});
