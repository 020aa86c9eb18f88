/** Power cuts, crashes inside snapshots, and disks that stall, fill up or go bad. */
import { expect, test } from "bun:test";
import { checksumRow } from "../../src/storage/checksum.ts";
import { DISK_JOBS, type DiskStep } from "./drive.ts";
import { installsOn, Scenario } from "./scenario.ts";

test.each([1, 3, 5])("a power cut on all %d nodes under load loses no acknowledged write", (size) => {
  using world = new Scenario({ snapshotThreshold: 20 }, { size });
  for (const { drive } of world.machines) drive.latencyMs = 8;
  world.clients.start(20);
  for (let cut = 0; cut < 5; cut++) {
    world.run(200);
    world.set(world.a, `before${cut}`);
    for (const machine of world.machines) machine.cutPower();
    world.untilReady();
    expect(world.get(world.a, `before${cut}`)).toBe(1);
  }
  world.finish();
});

const steps = DISK_JOBS.flatMap((job): DiskStep[] => [`before ${job}`, `after ${job}`]);

test.each(steps)("a node that loses power %s comes back as the member that it was", (step) => {
  using world = new Scenario({ snapshotThreshold: 6 });
  const { a, c } = world;
  const { self } = c.replica.node.raft;
  a.drive.paddingBytes = 300_000;
  world.strandC();
  c.trap = { step, spring: () => c.cutPower() };
  c.start();
  world.clients.start(20);
  world.until("the step", () => c.trap === undefined);
  world.finish();
  expect(c.replica.node.raft.self).toBe(self);
});

test("a snapshot over a link so slow that many more are made meanwhile is installed once", () => {
  using world = new Scenario({ snapshotThreshold: 6 });
  const { a, c } = world;
  a.drive.paddingBytes = 2_000_000;
  world.strandC();
  world.network.wire(a, c).bytesPerMs = 100;
  c.start();
  const before = a.logged.get("Made a snapshot") ?? 0;
  world.clients.start(100);
  world.until("the install", () => installsOn(c) > 0, 40_000);
  expect((a.logged.get("Made a snapshot") ?? 0) - before).toBeGreaterThan(5);
  world.untilReady();
  world.finish();
  expect([installsOn(c), a.logged.get("Sending a snapshot")]).toEqual([1, 1]);
});

test("a follower's disk that stalls for 2 s causes no election", () => {
  using world = new Scenario();
  const { a, b, term } = world;
  b.drive.stalled = true;
  world.set(a, "during");
  world.run(2000);
  world.finish();
  expect(world.term).toBe(term);
});

test("a leader whose disk stalls for 30 s makes way, and writes go on", () => {
  using world = new Scenario();
  const { a, b } = world;
  a.drive.stalled = true;
  world.set(b, "first");
  const successor = world.successorOf(a);
  world.run(27_000);
  world.set(b, "second");
  expect(world.leader?.name).toBe(successor.name);
  world.finish();
});

test.each([1, 3])(
  "the leader of %d stops on a full disk without acknowledging, and starts once there is room",
  (size) => {
    using world = new Scenario({}, { size });
    const { a } = world;
    a.drive.full = true;
    expect(world.trySet(a, "unsaved")).toBe("unknown");
    expect(a.running).toBeUndefined();
    if (size > 1) world.set(world.successorOf(a), "saved");
    world.finish();
  },
);

test("a leader's damaged snapshot is not installed, and a good one follows", () => {
  using world = new Scenario({ snapshotThreshold: 6 });
  world.strandC();
  world.run(100);
  world.a.drive.damageSnapshot();
  world.finish();
  expect([...world.c.logged.keys()].join()).toContain("The leader will send another");
  expect(installsOn(world.c)).toBe(1);
});

test("a node with a damaged log comes back as a new member", () => {
  using world = new Scenario();
  const { a } = world;
  const { self } = a.replica.node.raft;
  world.fill(a, 5);
  a.kill();
  a.drive.damageLog();
  world.finish();
  expect(a.replica.node.raft.self).not.toBe(self);
});

test.each(["a", "c"] as const)("a state that has silently gone wrong on %s is found and rebuilt", (name) => {
  using world = new Scenario();
  const machine = world[name];
  world.fill(world.a, 5);
  const row = ["tenant:x/y", "z", 1, 1, 9e12];
  machine.replica.state.fsm.store.run("INSERT INTO tombstones VALUES (?, ?, ?, ?, ?, ?)", checksumRow(row), ...row);
  expect(world.wait(world.administer(world.a, { name: "verify" }))).toMatchObject({ result: { ok: false } });
  world.until("the rebuild", () => installsOn(machine) > 0);
  world.finish();
});

test("a quota that was set while a node was away binds once a snapshot has made it leader", () => {
  using world = new Scenario({ snapshotThreshold: 6 });
  const { a, c } = world;
  const mend = world.network.isolate([c]);
  const args = { id: "timed", maxKeys: 1, maxBytes: null, maxWritesPerSecond: null };
  world.wait(world.call(a, ({ node }) => node.propose({ type: "tenant/put", args }, { forward: false })));
  world.wait(world.deadlines.set(a, "first", { ttlMs: 5000 }));
  world.fill(a, 30);
  mend();
  world.until("the install", () => installsOn(c) > 0);
  world.untilReady();
  world.transfer(c);
  expect(world.wait(world.deadlines.set(c, "second", {})).error?.code).toBe("quota_exceeded");
  world.until("the expiry", () => world.ledger.changes.at(-1)?.op === "expire");
  world.finish();
});

test("a drive whose snapshot ends before its log begins does not count towards a quorum when faults are picked", () => {
  using world = new Scenario({ snapshotThreshold: 10 });
  const { a } = world;
  world.strandC();
  expect(a.drive.sound).toBe(true);
  a.kill();
  a.drive.snapshot.snapshot.index = a.drive.log.base.index - 1;
  expect(a.drive.sound).toBe(false);
});
