/** What happens at each step of a move, on simulated shards, where a test can act at one exact entry. */
import { expect, test } from "bun:test";
import { Realm } from "../../sim/shards/realm.ts";
import { SimConnection } from "../../sim/shards/socket.ts";
import { Random } from "../../support/random.ts";

const namespace = "tenant:t/a";
const STEPS = [
  ...["directory/request", "move/expect", "move/begin", "move/piece", "move/load", "move/freeze"],
  ...["move/giveUp", "move/take", "move/release", "directory/finish", "move/clear"],
];
const SETTINGS = { bootstrap: true, moveSliceRows: 4, proposalTimeoutMs: 2000 };

/** The tenant `t` is on east, with a few slices of keys. */
function start(sizes = {}, keys = 10) {
  const layout = { sizes: { home: 1, east: 1, west: 1, ...sizes }, settings: SETTINGS, tenants: ["t"] };
  const realm = new Realm(new Random(1), layout);
  let awaited: { type: string; act(): void } | undefined;
  for (const world of realm.worlds.values()) {
    world.onStart.push((_machine, { replica }) =>
      replica.node.onApply.push((_entry, command) => {
        if (!awaited || awaited.type !== command?.type) return;
        realm.scheduler.after(0, awaited.act);
        awaited = undefined;
      }),
    );
  }
  realm.untilReady();
  const ask = (shard) => realm.insist("tenant/move", { id: "t", shard });
  const settle = () => {
    realm.calm();
    return realm.insist("tenant/get", { id: "t" });
  };
  ask("east");
  settle();
  const operations = Array.from({ length: keys }, (_, value) => ({ op: "set", namespace, key: `k${value}`, value }));
  for (let at = 0; at < keys; at += 500) realm.insist("kv/batch", { operations: operations.slice(at, at + 500) });
  const list = () => realm.insist("kv/list", { namespace, limit: 10_000 }).items;
  return Object.assign(realm, {
    ask,
    settle,
    list,
    /** Begins a move, and returns once `act` has been done just after that entry was first applied. */
    moveAnd(shard, type, act) {
      let isDone = false;
      const done = () => {
        isDone = true;
        act();
      };
      awaited = { type, act: done };
      void realm.call("tenant/move", { id: "t", shard });
      realm.poll(type, () => isDone);
    },
    /** It is whole, takes writes, and has one owner. The books have checked at every entry that it never had two. */
    expectWhole(before) {
      const { shard, moving } = settle();
      expect([moving, [...realm.books.owners.get("t")]]).toEqual([undefined, [shard]]);
      expect(list()).toEqual(before);
      realm.insist("kv/increment", { namespace: "tenant:t/b", key: "n" });
      return shard;
    },
  });
}

test.each(["east", "west", "home"])("a move ends or is undone if the leader of %s dies at any step", (victim) => {
  using realm = start({ [victim]: 3 });
  const before = realm.list();
  for (const step of STEPS) {
    realm.moveAnd("west", step, () => realm.worlds.get(victim).leader.kill());
    realm.home.run(500);
    expect(["east", "west"], step).toContain(realm.expectWhole(before));
    realm.ask("east");
    expect(realm.expectWhole(before), step).toBe("east");
  }
  realm.converge();
});

test("a move that is called off at any step leaves nothing frozen, and the tenant where it was", () => {
  using realm = start();
  const before = realm.list();
  for (const step of STEPS) {
    let answer: Promise<unknown>;
    realm.moveAnd("west", step, () => (answer = realm.call("tenant/move", { id: "t", shard: "east" })));
    expect(realm.home.wait(answer).error, step).toBeUndefined();
    expect(realm.expectWhole(before), step).toBe("east");
  }
  realm.converge();
});

test("a source node that sleeps through a move gives the new value or an error, never not_found", () => {
  for (const isLeader of [true, false]) {
    using realm = start({ east: 3 });
    const east = realm.worlds.get("east");
    const machine = east.machines.find((each) => (each === east.leader) === isLeader);
    const others = realm.machines.filter((each) => each !== machine);
    const insist = (name, params) =>
      realm.poll(name, () => !realm.home.wait(realm.call(name, params, { machine: realm.random.pick(others) })).error);
    machine.running.process.pause();
    insist("tenant/move", { id: "t", shard: "west" });
    realm.poll("the clearing", () => east.leader?.replica.state.shards.holdings.of("t").state === "away");
    insist("kv/set", { namespace, key: "k0", value: "new" });
    const waiting = realm.call("kv/get", { namespace, key: "k0" }, { machine, patienceMs: 5000 });
    realm.home.run(100);
    machine.running.process.resume();
    const { result, error } = realm.home.wait(waiting);
    expect(["new", "unavailable"]).toContain(result?.value ?? error.code);
  }
});

test("a write that is held between admission and the log while the tenant freezes is on the target, or was refused", () => {
  using realm = start();
  const machine = realm.worlds.get("east").leader;
  const writes = [];
  realm.holdMs = 400;
  realm.moveAnd("west", "move/begin", () => {
    for (let at = 0; at < 60; at++) {
      const write = () => writes.push(realm.call("kv/increment", { namespace, key: `held${at}` }, { machine }));
      realm.scheduler.after(2 * at, write);
    }
  });
  realm.home.run(200);
  const answers = realm.home.wait(Promise.all(writes));
  expect(realm.settle().shard).toBe("west");
  const stored = new Map(realm.list().map(({ key, value }) => [key, value]));
  for (const [at, { error }] of answers.entries()) {
    if (error?.code !== "outcome_unknown") expect(stored.get(`held${at}`), `${at}`).toBe(error ? undefined : 1);
  }
  // Some were let in on the source and applied only on the target.
  const left = machine.replica.state.shards.holdings.of("t").leftAt;
  expect(answers.filter(({ result }) => result?.seq > left).length).toBeGreaterThan(0);
});

test("a tenant that moves back before its rows have been cleared keeps them all", () => {
  using realm = start({}, 3000);
  for (const world of realm.worlds.values()) world.leader.replica.node.settings.moveSliceRows = 400;
  const before = realm.list();
  const { holdings } = realm.worlds.get("east").leader.replica.state.shards;
  let stateWhenAsked: string;
  realm.moveAnd("west", "directory/finish", async () => {
    await realm.call("tenant/move", { id: "t", shard: "east" });
    stateWhenAsked = holdings.of("t").state;
  });
  realm.poll("the answer", () => stateWhenAsked !== undefined);
  expect([stateWhenAsked, realm.expectWhole(before)]).toEqual(["clearing", "east"]);
  realm.converge();
});

test("an eventual write is ordered on a shard that its tenant has left and come back to", () => {
  using realm = start();
  const loose = { namespace: "tenant:t/loose", key: "k" };
  const machine = realm.worlds.get("east").leader;
  realm.insist("mode/put", { namespace: loose.namespace, mode: "eventual" });
  for (const [value, shard] of ["west", "east", "west"].entries()) {
    expect(realm.home.wait(realm.call("kv/set", { ...loose, value }, { machine })).error).toBeUndefined();
    realm.ask(shard);
    expect(realm.settle().shard).toBe(shard);
    realm.home.run(5000);
  }
  expect(realm.insist("kv/get", loose)).toMatchObject({ value: 2, version: 3 });
});

test("a socket's writes stay in order while its node learns of the first shard", () => {
  using realm = new Realm(new Random(1), { sizes: { home: 1, east: 1 }, settings: SETTINGS, tenants: ["t"] });
  realm.home.untilReady();
  const machine = realm.home.leader;
  const connection = new SimConnection(machine.running);
  const answers = [];
  realm.holdMs = 100;
  realm.worlds.get("east").start();
  for (let value = 0; value < 200; value++) {
    const params = { namespace, key: "k", value };
    answers.push(
      realm.home.call(machine, () => realm.frontOf(machine.running).call("kv/set", params, undefined, connection)),
    );
    realm.home.run(2);
  }
  realm.holdMs = 0;
  const seqs = realm.home.wait(Promise.all(answers)).flatMap(({ result }) => result?.result.seq ?? []);
  expect([seqs.length, seqs]).toEqual([200, seqs.toSorted((a, b) => a - b)]);
});

test("a relayed watch goes on whenever its link breaks, even together with the reply that opens it", () => {
  using realm = start();
  const machine = realm.home.leader;
  const { running } = machine;
  const sockets = [];
  for (let delayMs = 0; delayMs < 6; delayMs += 0.1) {
    const { seq } = realm.insist("kv/set", { namespace, key: "k0", value: delayMs });
    const socket = new SimConnection(running, namespace, seq);
    const subscribe = async () =>
      (await realm.frontOf(running).call("watch/subscribe", { namespace, after: seq }, undefined, socket)).afterReply();
    // The node is busy meanwhile, so that it finds the reply and the break in one turn.
    realm.scheduler.after(0.3, () => running.process.pause());
    realm.scheduler.after(20, () => running.process.resume());
    realm.scheduler.after(delayMs, () => realm.links.breakAll(machine));
    if (!realm.home.wait(realm.home.call(machine, subscribe, 3000)).error) sockets.push(socket);
    realm.home.run(300);
  }
  const { seq } = realm.insist("kv/set", { namespace, key: "k0", value: "last" });
  realm.home.run(3000);
  expect(sockets.length).toBeGreaterThan(10);
  expect(sockets.filter(({ open, cursor }) => open && cursor !== seq).length).toBe(0);
});
