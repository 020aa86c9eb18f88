/** Reads, retries, watches and deadlines across pauses, restarts and changes of leader. */
import { expect, test } from "bun:test";
import { ApiError } from "../../src/errors.ts";
import type { Frame } from "../../src/node/messages.ts";
import { TENANT } from "../history/index.ts";
import type { Running } from "./machine.ts";
import { installsOn, Scenario } from "./scenario.ts";
import type { Socket } from "./watchers.ts";

const SEEDS = [1, 2, 3, 4];
const expiries = (world: Scenario) => world.ledger.changes.filter(({ op }) => op === "expire");

test.each(SEEDS)("a paused leader that wakes with a read waiting gives the new value (seed %d)", (seed) => {
  using world = new Scenario({}, { seed });
  const { a } = world;
  world.set(a, "key", "old");
  a.process?.pause();
  world.set(world.successorOf(a), "key", "new");
  const read = world.clients.attempt(world.getting("key"), a);
  world.run(10);
  a.process?.resume();
  expect(world.wait(read)).toMatchObject({ items: [{ value: "new" }] });
  world.finish();
});

test("reads in a tight loop while all nodes lose power never give an old value or none", () => {
  using world = new Scenario();
  world.set(world.a, "key", "old");
  world.set(world.a, "key", "new");
  for (const machine of world.machines) machine.cutPower();
  world.start();
  const reads = Array.from({ length: 200 }, () => {
    world.run(3);
    return world.clients.attempt(world.getting("key"), world.random.pick(world.machines));
  });
  const answers = world.wait(Promise.all(reads)).flatMap((outcome) => (outcome.type === "read" ? outcome.items : []));
  expect(new Set(answers.map((item) => item?.value))).toEqual(new Set(["new"]));
  world.finish();
});

test("a write whose reply was lost with its leader applies once when it is retried", () => {
  using world = new Scenario();
  const { a } = world;
  const write = world.setting("key", 1);
  const first = world.clients.attempt(write, a, false, 1);
  world.until("the commit", () => world.ledger.changes.length > 0);
  a.kill();
  expect(world.wait(first).type).toBe("unknown");
  expect(world.wait(world.clients.attempt(write, world.successorOf(a)))).toMatchObject({ results: [{ version: 1 }] });
  expect(world.ledger.changes).toHaveLength(1);
  world.finish();
});

test("a refusal from a deposed leader does not answer a write that has gone on to its successor", () => {
  using world = new Scenario({}, { size: 5 });
  const { a, b, c } = world;
  a.replica.state.fsm.vet = () => new ApiError("overloaded", "Too many writes are waiting.");
  const { network } = world;
  const held: Frame[] = [];
  const mend = network.block([a], [c]);
  network.onSend = (_from, _to, frame) => {
    if (frame.messages.some(({ type }) => type === "forwardRefusal")) held.push(frame);
    if (frame.messages.some(({ type }) => type === "forward") && held.length > 0) {
      c.process?.defer(() => c.replica.node.receive(a.replica.node.raft.self, held[0] as Frame));
    }
  };
  const write = world.clients.attempt(world.setting("key", 1), c);
  world.until("the refusal", () => held.length > 0);
  world.wait(world.administer(a, { name: "transfer", nodeId: b.name }));
  expect(world.wait(write).type).toBe("written");
  mend();
  world.finish();
});

test.each([
  { historySize: 1000, reset: false },
  { historySize: 3, reset: true },
])("a watcher on a node that catches up by snapshot gets every change, or a reset: %j", ({ historySize, reset }) => {
  using world = new Scenario({ snapshotThreshold: 6, historySize });
  const { a, c } = world;
  const socket = world.wait(world.watchers.subscribe(c, TENANT, 0)) as Socket;
  const mend = world.network.isolate([c]);
  for (let round = 0; round < 6; round++) {
    world.fill(a, 5);
    world.run(100);
  }
  mend();
  world.finish();
  const changes = socket.watch.events.filter((event) => !("progress" in event));
  expect([installsOn(c), socket.reset, changes.length]).toEqual([1, reset, reset ? 0 : 31]);
});

test("a watch that resumes on a node behind its cursor gets only what comes after", () => {
  using world = new Scenario();
  const { a, c } = world;
  c.drive.stalled = true;
  world.fill(a, 5);
  const subscribing = world.watchers.subscribe(c, TENANT, 3);
  world.run(500);
  c.drive.stalled = false;
  const socket = world.wait(subscribing) as Socket;
  world.finish();
  expect(socket.watch.events).toMatchObject([{ seq: 4 }, { seq: 5 }, { seq: 6 }]);
});

test("a 20 s TTL ends once and on time across three leaders whose clocks are a minute apart", () => {
  using world = new Scenario();
  const { a, b, c, scheduler } = world;
  world.deadlines.setClocks([b], 60_000);
  world.deadlines.setClocks([c], -60_000);
  world.run(2000);
  const askedAt = scheduler.now;
  world.wait(world.deadlines.set(a, "key", { ttlMs: 20_000 }));
  for (const next of [b, c, b]) {
    world.run(5000);
    world.transfer(next);
  }
  world.until("the expiry", () => expiries(world).length > 0);
  expect(scheduler.now - askedAt).toBeWithin(19_990, 20_250);
  world.transfer(c);
  world.finish();
  expect(world.ledger.changes.filter(({ key }) => key === "key").map(({ op }) => op)).toEqual(["set", "expire"]);
});

test.each(SEEDS)("what is renewed just before its deadline survives the old leader's waking (seed %d)", (seed) => {
  using world = new Scenario({}, { seed });
  const { a, deadlines, scheduler } = world;
  const deadline = scheduler.now + 2000;
  world.wait(deadlines.grant(a, "lease", 2000));
  world.wait(deadlines.set(a, "leased", { lease: "lease" }));
  world.wait(deadlines.set(a, "timed", { ttlMs: 2000 }));
  a.process?.pause();
  const successor = world.successorOf(a);
  world.run(deadline - scheduler.now - 20);
  const renewals = [deadlines.renew(successor, "lease"), deadlines.set(successor, "timed", { ttlMs: 2000 })];
  expect(world.wait(Promise.all(renewals)).map(({ error }) => error)).toEqual([undefined, undefined]);
  world.run(200);
  a.process?.resume();
  world.run(1500);
  expect(expiries(world)).toEqual([]);
  world.run(500);
  expect(expiries(world)).toHaveLength(2);
  world.finish();
});

test("a TTL that is set just as the leader's links drop runs its full time", () => {
  using world = new Scenario();
  const { a } = world;
  world.run(5000);
  const mend = world.network.isolate([a]);
  world.run(5);
  for (const peer of a.running?.peers.keys() ?? []) world.network.disconnect(a.running as Running, peer);
  const setting = world.deadlines.set(a, "key", { ttlMs: 3000 });
  world.run(5);
  mend();
  expect(world.wait(setting).error).toBeUndefined();
  world.run(2900);
  expect(expiries(world)).toEqual([]);
  world.finish();
});
