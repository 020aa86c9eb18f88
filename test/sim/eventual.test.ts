/** Eventual namespaces under the faults that only a simulated disk and clock can give. */
import { expect, test } from "bun:test";
import { EVENTUAL_NAMESPACES, memberOf } from "./eventual.ts";
import { Scenario } from "./scenario.ts";

const [namespace] = EVENTUAL_NAMESPACES;
const at = { namespace, key: "k" };

class Loose extends Scenario {
  constructor(settings = {}, options = {}) {
    super({ proposalTimeoutMs: 1000, ...settings }, options);
    this.wait(this.eventual.setMode(this.a, namespace, "eventual"));
    this.run(300);
  }

  write(machine, id, acks = "one", edit = {}) {
    expect(this.wait(this.eventual.write(machine, [{ op: "set", ...at, ...edit }], acks, id))).toMatch(
      /^[0-9a-f]{16}-/,
    );
  }

  read(machine, consistency?) {
    return this.wait(this.eventual.read(machine, at, consistency));
  }

  restart(machine) {
    machine.cutPower();
    machine.start();
    this.until("the start", () => machine.running !== undefined);
  }

  /** What every member has in the end. */
  ending() {
    this.finish();
    return [...new Set(this.members.map((machine) => this.read(machine)))];
  }

  get graves() {
    return this.leader.replica.state.fsm.store.get("SELECT count(*) AS n FROM graves").n;
  }
}

test.each([1, 2, 3, 4])("with two of three stopped, a write outlasts a power cut and reaches all (seed %d)", (seed) => {
  using world = new Loose({}, { seed });
  world.write(world.c, "folded");
  world.until("the fold", () => memberOf(world.c.replica).holdings.outbox.count === 0);
  world.a.kill();
  world.b.kill();
  world.write(world.c, "other", "one", { key: "other" });
  world.restart(world.c);
  expect(world.read(world.c)).toBe("folded");
  world.write(world.c, "alone");
  world.c.cutPower();
  expect(world.ending()).toEqual(["alone"]);
});

test.each([
  ["deleted", { op: "delete" }],
  ["overwritten by a value that has expired", { ttlMs: 100 }],
])("an old pending set does not bring back a key that was %s, after hours", (_, edit) => {
  using world = new Loose({ heartbeatIntervalMs: 100 });
  world.network.isolate([world.c]);
  world.write(world.c, "old");
  world.c.cutPower();
  world.run(50);
  world.write(world.a, "new", "quorum", edit);
  world.run(500);
  for (const machine of world.machines) machine.kill();
  world.deadlines.setClocks(world.machines, 30 * 3_600_000);
  world.a.start();
  world.b.start();
  world.run(5000);
  expect([world.graves, world.leader.replica.state.keys.tombstone(at)]).toEqual([1, undefined]);
  expect(world.ending()).toEqual([null]);
  world.set(world.leader, "later");
  world.until("the tombstone to go", () => world.graves === 0);
});

test("writes cross a chain of links both ways, and a quorum read needs no leader", () => {
  using world = new Loose();
  const { a, b, c } = world;
  world.network.block([a, c], [a, c]);
  world.run(2500);
  world.write(a, "from the leader", "quorum");
  expect(world.read(c, "quorum")).toBe("from the leader");
  world.run(1000);
  expect([world.read(c), c.replica.status().leader]).toEqual(["from the leader", null]);
  world.write(c, "from the far end", "quorum");
  world.run(1000);
  expect([world.read(a), world.read(b)]).toEqual(["from the far end", "from the far end"]);
  expect(world.ending()).toEqual(["from the far end"]);
});

test("a member that has seen the namespace drain takes no write after a power cut", () => {
  using world = new Loose();
  world.wait(world.eventual.setMode(world.a, namespace, "strong"));
  world.until(
    "the vouch",
    () => memberOf(world.c.replica).holdings.journal.vouch.index >= world.a.replica.node.appliedIndex,
  );
  world.network.isolate([world.c]);
  world.c.kill();
  world.c.drive.states.length = Math.min(1, world.c.drive.states.length);
  world.restart(world.c);
  expect(world.wait(world.eventual.write(world.c, [{ op: "set", ...at }], "one"))).toBe("strong");
});

test("a write is unknown if its members go away meanwhile, and refused once they are known to be", () => {
  using world = new Loose();
  world.network.isolate([world.c]);
  const write = (acks) => world.wait(world.eventual.write(world.c, [{ op: "set", ...at }], acks));
  expect([write("quorum"), write("quorum"), write("all")]).toEqual(["outcome_unknown", "unavailable", "unavailable"]);
  expect(memberOf(world.c.replica).holdings.outbox.count).toBe(1);
});

test.each(["follower", "leader"])(
  "a %s that is removed while in reach loses no write that it has acknowledged",
  (role) => {
    using world = new Loose();
    const leaving = role === "leader" ? world.a : world.c;
    const answers = [];
    const write = (key) => world.eventual.write(leaving, [{ op: "set", namespace, key }], "one", key);
    for (let ms = 0; ms < 900; ms += 3)
      world.scheduler.after(ms, () => void write(`k${ms}`).then((answer) => answers.push([`k${ms}`, answer])));
    world.run(50);
    expect(world.wait(world.administer(world.a, { name: "remove", nodeId: leaving.name })).error).toBeUndefined();
    world.run(1000);
    world.finish();
    const acknowledged = answers.flatMap(([key, answer]) => (answer === "unavailable" ? [] : key));
    expect(acknowledged.length).toBeWithin(10, 100);
    expect(acknowledged.filter((key) => !world.b.replica.state.keys.stored({ namespace, key }))).toEqual([]);
  },
);

test("a node that restarts cut off with its clock set back trusts no token, and ends no TTL early", () => {
  using world = new Loose();
  world.network.isolate([world.c]);
  world.restart(world.c);
  expect(memberOf(world.c.replica).trusts(60_000)).toBe(true);
  world.c.kill();
  world.run(7000);
  world.deadlines.setClocks([world.c], -3_600_000);
  world.restart(world.c);
  expect(memberOf(world.c.replica).trusts(60_000)).toBe(false);
  world.write(world.c, "brief", "one", { ttlMs: 6000 });
  expect(world.ending()).toEqual(["brief"]);
});

test("force gives up on a member whose disk has stalled", () => {
  using world = new Loose();
  world.c.drive.stalled = true;
  world.run(1100);
  world.wait(world.eventual.setMode(world.a, namespace, "strong", true));
  world.until("the closing", () => world.a.replica.state.modes.size === 0);
  expect(world.ending()).toEqual(["strong"]);
});

test("catching up sends what was missed and no more", () => {
  using world = new Loose();
  for (let count = 0; count < 50; count++) world.write(world.c, `stored${count}`, "all", { key: `stored${count}` });
  world.run(500);
  const mend = world.network.isolate([world.c]);
  world.run(2500);
  for (let count = 0; count < 5; count++) world.write(world.c, `missed${count}`);
  const sent = new Set();
  world.network.onSend = (_from, _to, { messages }) => {
    for (const { body } of messages) for (const { edits } of JSON.parse(body?.json ?? "[]")) sent.add(edits[0].actor);
  };
  mend();
  expect(world.ending()).toEqual(["missed4"]);
  expect([...sent].sort()).toEqual([0, 1, 2, 3, 4].map((count) => `missed${count}`));
});

test("a cluster with no eventual namespace sends and stores nothing for them, also after it has had one", () => {
  using world = new Scenario({ proposalTimeoutMs: 1000 });
  let sent = 0;
  world.network.onSend = (_from, _to, { messages }) => {
    sent += messages.filter(({ type }) => type === "resident").length;
  };
  const expectNothing = () => {
    sent = 0;
    world.fill(world.b, 5);
    world.run(3000);
    const { store } = world.a.replica.state.fsm;
    const rows = ["modes", "graves", "tracks"].map((table) => store.get(`SELECT count(*) AS n FROM ${table}`).n);
    expect([sent, ...rows, ...world.machines.map(({ drive }) => drive.log.outbox.length)]).toEqual(Array(7).fill(0));
  };
  expectNothing();
  world.wait(world.eventual.setMode(world.a, namespace, "eventual"));
  world.run(300);
  world.wait(world.eventual.write(world.b, [{ op: "delete", ...at }], "all"));
  expect(sent).toBeGreaterThan(0);
  world.wait(world.eventual.setMode(world.a, namespace, "strong"));
  world.run(500);
  expectNothing();
});
