/** `npm run simulate:directory`: many simulated shards and tenants, to see what the directory and the rebalancer cost. */
import { parseArgs } from "node:util";
import { Random } from "../../support/random.ts";
import { Realm } from "./realm.ts";

const BATCH_TENANTS = 50;
const IDLE_MS = 5000;
const WATCHED_MOVES = 200;

const { values } = parseArgs({
  options: { shards: { type: "string", default: "100" }, tenants: { type: "string", default: "100000" } },
});
const [total, tenants] = [Number(values.shards), Number(values.tenants)];
if (!(total >= 10 && total <= 1000 && tenants >= 1 && tenants <= 1e6))
  throw new Error("--shards takes 10 to 1000, and --tenants 1 to 1000000.");

const random = new Random(1);
const names = Array.from({ length: total }, (_, at) => (at === 0 ? "home" : `s${at}`));
const settings = { bootstrap: true, snapshotThreshold: 1e9 };
using realm = new Realm(random, { sizes: Object.fromEntries(names.map((name) => [name, 1])), settings, tenants: [] });
const { home, links, scheduler } = realm;
const worlds = [...realm.worlds.values()];
const { directory, moves, self } = (() => {
  home.untilReady();
  return home.leader.replica.state.shards;
})();

const show = (amount) => Math.round(amount).toLocaleString("en-US");
const ask = (name, params) => {
  const { result, error } = home.wait(realm.call(name, params, { machine: home.leader, patienceMs: 60_000 }), 70_000);
  if (error) throw new Error(`${name}: ${error.message}`);
  return result;
};
const until = (what, holds) => {
  for (let waitedMs = 0; !holds(); waitedMs += 100) {
    if (waitedMs > 600_000) throw new Error(`${what} did not come about`);
    home.run(100);
  }
};

/** Prints what the work cost: simulated time, the processor time of all shards together, and what home sent. */
function measure(what, work) {
  const [at, cpu, sent] = [scheduler.now, process.cpuUsage(), links.sent.of(home.leader)];
  const note = work() ?? "";
  const { user, system } = process.cpuUsage(cpu);
  const costs = `${show(scheduler.now - at)} ms simulated, ${show((user + system) / 1000)} ms of CPU`;
  console.log(`${what}: ${costs}, ${show(links.sent.of(home.leader) - sent)} bytes from home. ${note}`);
}

function join(count) {
  const joining = worlds.filter(({ machines }) => !machines[0].process).slice(0, count);
  for (const world of joining) world.start();
  const isIn = ({ leader }) => leader && leader.replica.routing.whyNotReady() === undefined;
  until("the joining", () => joining.every(isIn));
  untilCopied();
}

function untilCopied() {
  const hasAll = ({ leader }) => !leader || leader.replica.state.shards.self.facts.revision === self.facts.revision;
  until("the copying", () => worlds.every(hasAll));
}

function idle() {
  home.run(2000);
  const machines = [worlds[1].leader, home.leader];
  const before = machines.map((machine) => links.sent.of(machine));
  home.run(IDLE_MS);
  const [shard, own] = machines.map((machine, at) => show(((links.sent.of(machine) - before[at]) * 1000) / IDLE_MS));
  const size = `${directory.shards.length} shards and ${show(directory.after("", -1).length)} tenants`;
  console.log(`Idle with ${size}: a shard sends ${shard} bytes a second, and home ${own}.`);
}

/** A few tenants are far larger than most. */
function place(first) {
  const operations = Array.from({ length: Math.min(BATCH_TENANTS, tenants - first) }, (_, at) => {
    const value = "x".repeat(Math.min(20_000, 20 / random.next() ** 0.7));
    return { op: "set", namespace: `tenant:t${first + at}/a`, key: "k", value };
  });
  ask("kv/batch", { operations });
}

function spread(planned = []) {
  const bytes = new Map(ask("shard/list", {}).items.map(({ name, bytes }) => [name, bytes]));
  for (const move of planned) {
    bytes.set(move.from, bytes.get(move.from) - move.bytes);
    bytes.set(move.to, bytes.get(move.to) + move.bytes);
  }
  const shares = Array.from(bytes.values(), (own) => (own * bytes.size) / Math.sumPrecise(bytes.values()));
  return `The shards hold ${Math.min(...shares).toFixed(2)} to ${Math.max(...shares).toFixed(2)} of the mean.`;
}

join(1);
idle();
join(Math.round(0.9 * total) - 2);
idle();
measure(`Placing ${show(tenants)} tenants`, () => {
  for (let first = 0; first < tenants; first += BATCH_TENANTS) place(first);
  untilCopied();
  return spread();
});
measure("One shard joining", () => join(1));
join(total);
idle();
let planned = [];
measure("Planning a rebalance", () => {
  planned = ask("shard/rebalance", { dryRun: true }).moves;
  return `It has ${show(planned.length)} moves.`;
});
console.log(`After them: ${spread(planned)}`);
ask("shard/rebalance", {});
const left = Math.max(0, moves.size - WATCHED_MOVES);
measure(`The first ${moves.size - left} moves`, () => until("the moves", () => moves.size <= left));
