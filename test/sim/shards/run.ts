/** One seeded run of several shards: tenants are moved about while they work, under every fault that a single cluster meets. */
import { Random } from "../../support/random.ts";
import { isAnswer } from "../clients.ts";
import { Faults } from "../faults.ts";
import { failureOf, pickSettings, prepare, type RunResult } from "../run.ts";
import { Belongings } from "./belongings.ts";
import { KeyClients } from "./keys.ts";
import { Realm } from "./realm.ts";

const TENANTS = ["one", "two"];
/** After these, an eventual write that not every member held may be lost. */
const LOSSY = [
  "wipe",
  "damageLog",
  "damageSnapshot",
  "deleteSnapshot",
  "loseStateAndSnapshot",
  "diverge",
  "remove",
  "invite",
];
const CLOCKS = ["skew", "stepEveryClock"];
const COUNTED = { "Moved a tenant": "moves", "Undid a move": "moves undone" };

type Fault = () => (() => void) | undefined;

function faultsOf(realm: Realm, random: Random): Record<string, Fault> {
  const { links, machines } = realm;
  const worlds = [...realm.worlds.values()];
  const own = worlds.map((world) => new Faults(world).all);
  const cut = (side) => {
    links.cuts.add(side);
    return () => void links.cuts.delete(side);
  };
  return {
    ...Object.fromEntries(Object.keys(own[0]).map((name) => [name, () => random.pick(own)[name]()])),
    cutShard: () => cut([...random.pick(worlds).machines]),
    cutNode: () => cut([random.pick(worlds).leader ?? random.pick(machines)]),
    breakLinks: () => links.breakAll(random.pick(worlds).leader ?? random.pick(machines)),
    slowLinks: () => {
      links.latencyMs = random.pick([1, 10, 60]);
    },
    holdWrites: () => {
      realm.holdMs = random.pick([20, 200, 600]);
    },
  };
}

/** Moves tenants, calls some moves off, and now and then leaves the choice to home. */
async function operate(realm: Realm, random: Random): Promise<void> {
  const shards = [...realm.worlds.keys()];
  const [id, shard] = [random.pick(TENANTS), random.pick(shards)];
  const choice = random.weighted({ move: 20, rebalance: 1, drain: 1 });
  if (choice === "rebalance") await realm.call("shard/rebalance", {});
  else if (choice === "drain") {
    await realm.call("shard/drain", { name: shard });
    await realm.scheduler.sleep(random.next() * 300);
    await realm.call("shard/drain", { name: shard, undo: true });
  } else {
    const [from = "home"] = realm.books.owners.get(id);
    await realm.call("tenant/move", { id, shard: shard === from ? random.pick(shards) : shard });
    if (!random.chance(0.3)) return;
    await realm.scheduler.sleep(random.next() * 250);
    await realm.call("tenant/move", { id, shard: from });
  }
}

function play(realm: Realm, random: Random, counts: Record<string, number>): void {
  const { scheduler, home } = realm;
  const all = Object.entries(faultsOf(realm, random));
  const kinds = [
    ...random.shuffle(all.slice(0, -5)).slice(0, random.int(1, 6)),
    ...random.shuffle(all.slice(-5)).slice(0, random.int(0, 3)),
  ];
  const has = (names: string[]): boolean => kinds.some(([name]) => names.includes(name));
  const tenants = TENANTS.map((tenant) => ({
    tenant,
    keys: new KeyClients(realm, tenant),
    rest: new Belongings(realm, tenant),
  }));
  scheduler.note(`faults: ${kinds.map(([name]) => name).join(", ")}; ${JSON.stringify(home.settings)}`);

  // The first tenant may be from before home had a shard, and the shards' steady times may lie far apart.
  for (const world of realm.worlds.values()) {
    const skewMs = random.pick([0, 0, 300, -300, 3_600_000, -3_600_000]);
    for (const machine of world.machines) machine.skewMs = skewMs;
  }
  const isGrown = random.chance(0.5);
  if (isGrown) home.untilReady();
  else realm.untilReady();
  const early = { machine: home.leader, patienceMs: 5000 };
  const made = home.wait(
    realm.call("token/create", { tenant: TENANTS[0], access: "write", requestId: "token" }, early),
  );
  tenants[0].keys.secret = made.result?.token;
  if (!isGrown || random.chance(0.7)) realm.untilReady();
  else for (const world of realm.worlds.values()) world.start();
  if (random.chance(0.4)) {
    const { rest } = tenants[0];
    rest.makeEventual();
    kinds.push(["strand", () => rest.strand()]);
  }

  const durationMs = random.int(900, 2000);
  const endsAt = scheduler.now + durationMs;
  const repeat = (times: number, act: () => Promise<void>): void => {
    if (scheduler.now >= endsAt) return;
    scheduler.after((random.next() * 2 * durationMs) / times, () => repeat(times, act));
    act().catch(scheduler.fail);
  };
  repeat(random.int(3, 8), () => operate(realm, random));
  for (const [at, { keys, rest }] of tenants.entries()) {
    rest.excuses = { loss: has(LOSSY), clocks: has(CLOCKS) };
    repeat(random.int(10, 40) / (1 + 2 * at), () => keys.act());
    repeat(random.int(5, 25) / (1 + 2 * at), () => rest.act());
    if (random.chance(0.8)) keys.watch(durationMs / 8).catch(scheduler.fail);
  }
  const unitMs = home.settings.electionTimeoutMaxMs;
  const gapMs = random.pick([100, 250, 500]);
  for (home.run(random.next() * 2 * gapMs); scheduler.now < endsAt; home.run(random.next() * 2 * gapMs)) {
    const [name, begin] = random.pick(kinds);
    scheduler.note(`fault: ${name}`);
    counts.faults = (counts.faults ?? 0) + 1;
    const end = begin();
    if (end) scheduler.after(random.next() * unitMs * random.pick([0.2, 2, 5]), end);
  }

  for (const { keys } of tenants) keys.stopped = true;
  realm.calm();
  realm.poll("an answer to every call", () => tenants.every(({ keys, rest }) => keys.busy + rest.busy === 0));
  realm.calm();
  for (const { keys, rest } of tenants) {
    rest.check();
    realm.insist("kv/set", { namespace: rest.foreign[2], key: "last", value: 0 });
    realm.poll("the last change on every subscription", () => keys.isLive);
  }
  realm.converge();
  for (const { keys, rest } of tenants) keys.check(rest.foreign);
  home.run(0);
  const operations = tenants.flatMap(({ keys }) => keys.operations);
  counts["operations answered"] = operations.filter(({ attempts }) =>
    attempts.some(({ outcome }) => isAnswer(outcome)),
  ).length;
  counts.subscriptions = tenants.flatMap(({ keys }) => keys.sockets).length;
}

export function simulateShards(seed: number, trace?: (line: string) => void): RunResult {
  const random = new Random(seed).fork();
  const counts: Record<string, number> = {};
  const names = ["home", "east", ...(random.chance(0.3) ? ["west"] : [])];
  const sizes = Object.fromEntries(names.map((name) => [name, random.pick([1, 3])]));
  const settings = { ...pickSettings(random), moveSliceRows: random.pick([4, 12, 400]) };
  // A snapshot costs as much as a hundred entries, and a move takes dozens.
  settings.snapshotThreshold *= 4;
  using realm = new Realm(random, { sizes, settings, tenants: TENANTS, trace });
  const { scheduler, books } = realm;
  for (const world of realm.worlds.values()) {
    prepare(world, random, counts);
    world.onLog.push((_machine, message, fields) => {
      if (COUNTED[message]) counts[COUNTED[message]] = (counts[COUNTED[message]] ?? 0) + 1;
      books.require(!/hash of its copy|malformed|place of/.test(fields.cause), "copy-differs", () => fields.cause);
    });
  }
  try {
    play(realm, random, counts);
    Object.assign(counts, { events: scheduler.events, "simulated seconds": scheduler.now / 1000 });
    return { seed, fingerprint: `${scheduler.events} ${scheduler.now}`, counts };
  } catch (error) {
    const failure = failureOf(error);
    scheduler.note(`FAILED ${failure.message}`);
    return { seed, failure, fingerprint: `${scheduler.events} ${scheduler.now}`, counts };
  }
}
