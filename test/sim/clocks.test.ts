/** Wall clocks that are wrong or jump: durations keep their length, and the date follows the majority. */
import { expect, test } from "bun:test";
import { TIMED_NAMESPACE } from "./deadlines.ts";
import { EPOCH_MS } from "./process.ts";
import { Scenario } from "./scenario.ts";

const DAY_MS = 86_400_000;
const CORRECTED = "Corrected the cluster's date, to follow a majority of the clocks";

const propose = (world, type, args) =>
  world.wait(world.call(world.leader, ({ node }) => node.propose({ type, args }, { forward: true }))).result;
const set = (world, key, fields = {}) =>
  propose(world, "kv/write", { op: "set", namespace: TIMED_NAMESPACE, key, actor: "timed", value: "null", ...fields });
const hasExpired = (world, key) => world.ledger.changes.some((change) => change.key === key && change.op === "expire");
const corrections = (world) => world.machines.reduce((sum, { logged }) => sum + (logged.get(CORRECTED) ?? 0), 0);

/** Takes a lock, and gives a function that waits for its end and says how long it was held. */
function lock(world, ttlMs) {
  const [id, askedAt] = [`lock${world.scheduler.stamp()}`, world.scheduler.now];
  world.wait(world.deadlines.grant(world.leader, id, ttlMs));
  world.wait(world.deadlines.set(world.leader, id, { lease: id }));
  const heldMs = () => {
    world.until("the lock's end", () => hasExpired(world, id), 2 * ttlMs);
    return world.scheduler.now - askedAt;
  };
  return Object.assign(heldMs, { id });
}

function restartAll(world, downMs, meanwhile = () => {}) {
  for (const machine of world.machines) machine.cutPower();
  meanwhile();
  world.run(downMs);
  world.untilReady();
}

test.each([
  ["a follower", "b", "c"],
  ["a follower, and the leader stops", "b", "a"],
  ["the leader", "a", "c"],
])("leases keep their length while another node comes and goes, when the slow clock is on %s", (_name, slow, away) => {
  using world = new Scenario();
  world.deadlines.setClocks([world[slow]], -300_000);
  world.run(2000);
  const across = lock(world, 10_000);
  world[away].kill();
  world.successorOf(world[away]);
  for (let round = 0; round < 2; round++) expect(lock(world, 2000)()).toBeWithin(2000, 2100);
  const atReturn = lock(world, 10_000);
  world[away].start();
  expect(lock(world, 2000)()).toBeWithin(2000, 2100);
  expect(across()).toBeWithin(10_000, 10_100);
  expect(atReturn()).toBeWithin(10_000, 10_100);
  expect(corrections(world)).toBe(0);
  world.finish();
});

test.each([
  [1, false],
  [1, true],
  [3, false],
  [3, true],
])("%d nodes that booted a month ahead recover once their clocks are set (restart: %p)", (size, restarts) => {
  using world = new Scenario({}, { size, skewMs: 30 * DAY_MS });
  const trueDate = () => EPOCH_MS + world.scheduler.now;
  expect(set(world, "early").updatedAt - trueDate()).toBeWithin(30 * DAY_MS - 20, 30 * DAY_MS + 20);
  const timestamps = [propose(world, "timestamp/next", { count: 1 })];
  const held = lock(world, 12_000);
  world.run(5000);
  const correct = () => world.deadlines.setClocks(world.machines, 0);
  if (restarts) restartAll(world, 100, correct);
  else correct();
  timestamps.push(propose(world, "timestamp/next", { count: 1 }));
  world.run(5000);
  expect(set(world, "late").updatedAt - trueDate()).toBeWithin(-300, 300);
  timestamps.push(propose(world, "timestamp/next", { count: 1 }));
  // A clock that was set back while its node was down cannot say for how long that was.
  expect(held()).toBeWithin(12_000, restarts ? 13_500 : 12_100);
  expect(lock(world, 2000)()).toBeWithin(2000, 2100);
  const firsts = timestamps.map(({ first }) => BigInt(first));
  expect([firsts[0] < firsts[1], firsts[1] < firsts[2], corrections(world)]).toEqual([true, true, 1]);
  world.finish();
});

test.each([DAY_MS, -DAY_MS])("a 30 s lock ends 30 s after its renewal when every clock steps by %d ms", (skewMs) => {
  using world = new Scenario();
  const held = lock(world, 30_000);
  world.run(5000);
  world.wait(world.deadlines.renew(world.a, held.id));
  world.deadlines.setClocks(world.machines, skewMs);
  world.run(1000);
  world.a.kill();
  world.run(10_000);
  restartAll(world, 2000);
  expect(held()).toBeWithin(35_000, 35_100);
  world.finish();
});

test("a spell with every node down counts, and one clock that jumps in it does not", () => {
  using world = new Scenario();
  const held = lock(world, 10_000);
  world.run(2000);
  restartAll(world, 5000, () => world.deadlines.setClocks([world.a], DAY_MS));
  expect(held()).toBeWithin(10_000, 10_100);
  world.finish();
});

test("clocks that are set a moment before every node stops end no lock early", () => {
  using world = new Scenario();
  const held = lock(world, 10_000);
  world.deadlines.setClocks(world.machines, DAY_MS);
  world.run(30);
  restartAll(world, 2000);
  expect(held()).toBeWithin(10_000, 10_100);
  world.finish();
});

test("a node that has stayed up knows better than the wall clocks of those that restarted", () => {
  using world = new Scenario();
  const { a, b } = world;
  const held = lock(world, 10_000);
  for (const machine of [a, b]) machine.kill();
  world.deadlines.setClocks(world.machines, DAY_MS);
  world.run(3000);
  world.untilReady();
  expect(held()).toBeWithin(10_000, 10_100);
  world.finish();
});

test("a deadline that was given as a date keeps to the date, and one given as a duration shows the corrected date", () => {
  using world = new Scenario();
  const expiresAt = EPOCH_MS + DAY_MS + 8000;
  set(world, "dated", { expiresAt });
  const timed = set(world, "timed", { ttlMs: 60_000 });
  world.deadlines.setClocks(world.machines, DAY_MS);
  world.until("the correction", () => corrections(world) > 0);
  const shown = (key) => world.a.replica.state.keys.get({ namespace: TIMED_NAMESPACE, key }, 0).expiresAt;
  expect(shown("dated")).toBe(expiresAt);
  expect(shown("timed") - timed.expiresAt).toBeWithin(DAY_MS - 20, DAY_MS + 20);
  world.until("the date", () => hasExpired(world, "dated"));
  expect(world.scheduler.now).toBeWithin(8000, 8100);
  expect(hasExpired(world, "timed")).toBe(false);
});
