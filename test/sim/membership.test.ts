/** Partitions, elections and changes of membership. */
import { expect, test } from "bun:test";
import { Scenario } from "./scenario.ts";

test("a member that never answers holds up no write of a lone node, and can be removed", () => {
  using world = new Scenario({}, { size: 1 });
  const { a } = world;
  expect(world.wait(world.administer(a, { name: "join", nodeId: "x", address: "x:1" })).error).toBeUndefined();
  world.run(2000);
  world.set(a, "key");
  world.wait(world.administer(a, { name: "remove", nodeId: "x" }));
  expect(a.replica.status().members).toHaveLength(1);
  world.finish();
});

test("a node that was removed while cut off says so once it is back, and the term stays put", () => {
  using world = new Scenario();
  const { a, c, term } = world;
  const mend = world.network.isolate([c]);
  expect(world.wait(world.administer(a, { name: "remove", nodeId: c.name })).error).toBeUndefined();
  world.run(3000);
  mend();
  world.run(3000);
  world.finish();
  expect([world.term, c.replica.status().reason]).toEqual([term, expect.stringContaining("was removed")]);
});

test("a removed leader is followed by another before any timer runs out", () => {
  using world = new Scenario();
  const { a, scheduler } = world;
  const askedAt = scheduler.now;
  expect(world.wait(world.administer(a, { name: "remove", nodeId: a.name })).error).toBeUndefined();
  world.successorOf(a);
  expect(scheduler.now - askedAt).toBeLessThan(world.settings.electionTimeoutMinMs);
  world.finish();
});

test("an isolated leader that is asked to remove the others one by one completes nothing", () => {
  using world = new Scenario();
  const { a, b, c } = world;
  world.network.isolate([a]);
  const removals = [b, c].map(({ name }) => world.administer(a, { name: "remove", nodeId: name }));
  const lost = world.clients.attempt(world.setting("key", "lost"), a);
  world.set(world.successorOf(a), "key", "kept");
  expect(world.wait(Promise.all(removals)).map(({ error }) => error?.code)).toEqual(["outcome_unknown", "unavailable"]);
  expect(world.wait(lost).type).toBe("unknown");
  world.finish();
  expect([world.members.length, world.get(a, "key")]).toEqual([3, "kept"]);
});

test("after a commit on A and B alone, a wiped B and C elect nobody, and the write is there when A returns", () => {
  using world = new Scenario();
  const { a, b, c, term } = world;
  const mend = world.network.isolate([c]);
  world.set(a, "key", "kept");
  a.kill();
  b.kill();
  b.drive.wipe();
  b.start();
  mend();
  world.run(10_000);
  expect([world.leader?.name, world.term]).toEqual([undefined, term]);
  world.finish();
  expect(world.get(b, "key")).toBe("kept");
});

test("a wiped founder starts no second cluster while the others are out of reach", () => {
  using world = new Scenario();
  const { a } = world;
  world.set(a, "key", "kept");
  a.kill();
  a.drive.wipe();
  world.network.isolate([a]);
  a.start();
  world.run(5000);
  world.finish();
  expect([a.logged.get("Founded a cluster"), world.get(a, "key")]).toEqual([1, "kept"]);
});

test("one cut link causes no election", () => {
  using world = new Scenario();
  const { a, b, c, term } = world;
  world.network.block([a, c], [a, c]);
  world.run(5000);
  world.set(b, "key");
  world.finish();
  expect(world.term).toBe(term);
});

test("a leader that can send but not receive steps down, and writes resume", () => {
  using world = new Scenario();
  const { a, b, c } = world;
  world.network.block([b, c], [a]);
  world.set(world.successorOf(a), "key");
  expect(a.replica.status().role).not.toBe("leader");
  world.finish();
});

test("a node with the higher term and one with the longer log elect a leader", () => {
  using world = new Scenario();
  const { a, b, c } = world;
  c.kill();
  world.set(a, "key", "kept");
  a.kill();
  c.drive.log?.apply({ vote: { term: 50, votedFor: null }, entries: [] });
  c.start();
  expect([world.successorOf(a).name, world.term, world.get(c, "key")]).toEqual([b.name, 51, "kept"]);
  world.finish();
});

test("a cluster whose nodes all restart on new addresses forms again and records them", () => {
  using world = new Scenario();
  const addresses = world.machines.map(({ address }) => address).reverse();
  for (const machine of world.machines) {
    machine.kill();
    machine.address = addresses[machine.position] as string;
  }
  world.finish();
  world.run(200);
  const recorded = world.a.replica.status().members.toSorted((left, right) => left.nodeId.localeCompare(right.nodeId));
  expect(recorded.map(({ address }) => address)).toEqual(addresses);
});

test("a leader may be silent for longer just after a very large write, and only then", () => {
  using world = new Scenario();
  const { a, term } = world;
  const stall = () => {
    a.process.pause();
    world.run(380);
    a.process.resume();
    world.run(2500);
  };
  world.set(a, "large", "x".repeat(600_000));
  stall();
  expect(world.term).toBe(term);
  stall();
  expect(world.term).toBeGreaterThan(term);
  world.finish();
});

test("a node that was once removed and added again can still win the election that commits its second removal", () => {
  using world = new Scenario();
  const { a, b, c } = world;
  const ask = (call) => expect(world.wait(world.administer(world.leader, call)).error).toBeUndefined();
  ask({ name: "remove", nodeId: b.name });
  world.untilReady();
  ask({ name: "join", nodeId: b.name, address: b.address });
  world.until("its return", () => world.members.includes(b));
  ask({ name: "remove", nodeId: c.name });
  world.untilReady();
  world.transfer(b);
  const mend = world.network.isolate([b]);
  void world.administer(b, { name: "remove", nodeId: b.name });
  world.until("it to step down", () => world.leader === undefined);
  mend();
  world.finish();
  expect(world.members).toEqual([a]);
});
