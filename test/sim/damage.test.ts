/** A kill before a flush, and states and snapshots that go bad while the log stays sound. */
import { expect, test } from "bun:test";
import { installsOn, Scenario } from "./scenario.ts";

test("an entry that a killed follower finds in the page cache is flushed before it counts towards a commit", () => {
  using world = new Scenario();
  const { a, b, c } = world;
  c.kill();
  b.trap = { step: "before flushing the log", spring: () => b.kill() };
  const write = world.clients.attempt(world.setting("key", "kept"), a);
  world.until("the kill", () => b.trap === undefined);
  expect(b.drive.log.last.index).toBeGreaterThan(b.drive.durable.log.last.index);
  b.start();
  expect(world.wait(write).type).toBe("written");
  expect(b.drive.durable.log.last.index).toBe(a.drive.log.last.index);
  for (const machine of [a, b]) machine.cutPower();
  for (const machine of [b, c]) machine.start();
  expect(world.get(world.successorOf(a), "key")).toBe("kept");
  world.finish();
});

/** `c` alone holds the leader's last writes, so no other node can win an election. */
function leaveOnlyCUpToDate(world) {
  const mend = world.network.isolate([world.b]);
  world.fill(world.a, 2);
  world.set(world.a, "last", "kept");
  world.a.kill();
  mend();
}

function expectWritesSoon(world) {
  const { a, b, c, scheduler } = world;
  const [diedAt, { self }] = [scheduler.now, c.replica.node.raft];
  world.until("a sound leader", () => world.leader === b);
  world.set(b, "next");
  expect(scheduler.now - diedAt).toBeLessThan(3000);
  world.until("the rebuild", () => !c.replica.node.identity.diverged);
  expect([world.get(c, "last"), c.replica.node.raft.self, a.running]).toEqual(["kept", self, undefined]);
  world.finish();
}

test.each([1, 2, 3])("a diverged follower lends its log when the leader dies before mending it (seed %d)", (seed) => {
  using world = new Scenario({}, { seed });
  leaveOnlyCUpToDate(world);
  world.c.replica.node.updateIdentity({ diverged: true });
  expectWritesSoon(world);
});

test("a follower that has lost both its state and its snapshot keeps its log, and lends it too", () => {
  using world = new Scenario({ snapshotThreshold: 20 });
  const { c } = world;
  world.fill(world.a, 20);
  world.until("a cut log", () => c.drive.log.base.index > 0);
  leaveOnlyCUpToDate(world);
  c.kill();
  c.drive.deleteSnapshot();
  c.drive.states = [];
  c.start();
  world.until("its start", () => c.running !== undefined);
  expectWritesSoon(world);
});

test("a leader whose snapshot has been deleted makes another for the follower that needs it", () => {
  using world = new Scenario({ snapshotThreshold: 6 });
  world.strandC();
  world.run(100);
  world.a.drive.deleteSnapshot();
  world.c.start();
  world.until("the install", () => installsOn(world.c) > 0);
  expect(world.leader).toBe(world.a);
  world.finish();
});

test.each([
  [true, 0],
  [false, 1],
])(
  "a leader that stands still for 800 ms, having announced a large write: %p, sees %d elections",
  (warns, elections) => {
    using world = new Scenario();
    const { a, safety } = world;
    const before = safety.leaders.size;
    a.replica.node.announceWork(warns ? 4_000_000 : 100);
    a.process.pause();
    world.run(800);
    a.process.resume();
    world.finish();
    expect(safety.leaders.size - before).toBe(elections);
  },
);

test("a leader that dies in a large write is replaced as quickly as any other", () => {
  using world = new Scenario();
  const { a, scheduler } = world;
  a.replica.node.announceWork(4_000_000);
  world.run(10);
  const diedAt = scheduler.now;
  a.kill();
  world.successorOf(a);
  expect(scheduler.now - diedAt).toBeLessThan(700);
  world.finish();
});

test("a node that replays its log reads each entry once, however little it applies in a turn", () => {
  using world = new Scenario();
  const { c } = world;
  world.fill(world.a, 50);
  world.run(100);
  c.kill();
  c.drive.states = [];
  let reads = 0;
  world.onStart.push((_machine, { process, replica }) => {
    const { log } = replica.node.raft;
    const slice = log.slice.bind(log);
    log.slice = (...bounds) => {
      const entries = slice(...bounds);
      reads += entries.length;
      return entries;
    };
    // Holding the store ends a turn, as running out of time does.
    replica.node.onApply.push(() => process.defer(replica.state.fsm.store.hold()));
  });
  world.untilReady();
  expect(reads).toBeWithin(50, c.replica.node.appliedIndex + 5);
});

test("a node answers a verification whose mark replaces an uncommitted entry that it started with", () => {
  using world = new Scenario();
  const { a } = world;
  const mend = world.network.isolate([a]);
  const tailEnd = a.drive.log.last.index + 10;
  for (let at = 0; at < 10; at++) void world.clients.attempt(world.setting("doomed", at), a);
  world.until("the tail to be flushed", () => a.drive.durable.log.last.index >= tailEnd);
  a.kill();
  mend();
  const leader = world.successorOf(a);
  a.start();
  world.untilReady();
  const { result } = world.wait(world.administer(leader, { name: "verify" }));
  expect(result.index).toBeLessThan(tailEnd);
  expect(result.ok).toBe(true);
  world.finish();
});
