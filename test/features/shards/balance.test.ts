/** The plans that choose moves, and which tables move with a tenant. */
import { expect, test } from "bun:test";
import { drainPlan, evenPlan, reliefPlan } from "../../../src/features/shards/control/balance.ts";
import { Realm } from "../../sim/shards/realm.ts";
import { Random } from "../../support/random.ts";

/** A tenant is its bytes, or its bytes and its writes a second. */
const shard = (name, tenants, isOpen = true) => ({
  ...{ name, isOpen, fixed: { bytes: 0, writesPerSecond: 0 } },
  tenants: tenants.map((given, at) => {
    const [bytes, writesPerSecond = 0] = [given].flat();
    return { tenant: `${name}${at}`, bytes, writesPerSecond };
  }),
});
const brief = (plan) => Array.from(plan, ({ bytes, from, to }) => `${bytes} ${from}>${to}`);

test("one large tenant moves rather than many small ones, and even shards are left alone", () => {
  expect(brief(evenPlan([shard("a", [50, 10, 10, 10, 10, 10]), shard("b", [])]))).toEqual(["50 a>b"]);
  expect(brief(evenPlan([shard("a", [50, 55]), shard("b", [95])]))).toEqual([]);
  expect(brief(evenPlan([shard("a", [1000]), shard("b", [])]))).toEqual([]);
});

test("load is evened out as well as size", () => {
  const [busy, idle] = [
    [10, 500],
    [10, 0],
  ];
  const moves = [...evenPlan([shard("a", [busy, busy]), shard("b", [idle, idle])])];
  expect(moves.map(({ from, writesPerSecond }) => [from, writesPerSecond])).toEqual([
    ["a", 500],
    ["b", 0],
  ]);
});

test("random shards end within a tenth of the mean, and no tenant moves twice", () => {
  const random = new Random(7);
  for (let round = 0; round < 50; round++) {
    const sizes = () => Array.from({ length: random.int(0, 400) }, () => random.int(1, 100));
    const shards = ["a", "b", "c", "d", "e"].map((name) => shard(name, sizes()));
    const totals = Object.fromEntries(
      shards.map(({ name, tenants }) => [name, tenants.reduce((sum, { bytes }) => sum + bytes, 0)]),
    );
    const mean = Object.values(totals).reduce((sum, bytes) => sum + bytes) / shards.length;
    const moves = [...evenPlan(shards)];
    for (const { from, to, bytes } of moves) [totals[from], totals[to]] = [totals[from] - bytes, totals[to] + bytes];
    expect(Object.values(totals).filter((bytes) => Math.abs(bytes - mean) > mean / 10 + 1e-6)).toEqual([]);
    expect(new Set(moves.map(({ tenant }) => tenant)).size).toBe(moves.length);
  }
});

test("a drain spreads all of a shard's tenants, and relief takes no shard past the limit", () => {
  expect(brief(drainPlan([shard("a", [5, 30, 0], false), shard("b", [20]), shard("c", [])]))).toEqual([
    "30 a>c",
    "5 a>b",
    "0 a>b",
  ]);
  expect(brief(reliefPlan([shard("a", [70, 30, 15]), shard("b", [10])], "a", 100))).toEqual(["15 a>b"]);
  expect(brief(reliefPlan([shard("a", [70, 60]), shard("b", [50])], "a", 100))).toEqual([]);
});

test("every table moves with its tenants, is common to all shards, or is named here as a shard's own", () => {
  using realm = new Realm(new Random(1), { sizes: { home: 1 }, settings: { bootstrap: true }, tenants: [] });
  realm.untilReady();
  const { families } = realm.home.leader.replica.state.shards.engine;
  const namesOf = (field) => families.flatMap((family) => family[field] ?? []).map(({ table }) => table.layout.name);
  const shared = [...namesOf("cargo"), ...namesOf("common")];
  const own = families
    .flatMap(({ tables = [] }) => tables.map(({ name }) => name))
    .filter((name) => !shared.includes(name));
  expect(own.sort()).toEqual([
    // A move carries the remembered answers by itself, and history stays behind.
    ...["answer_bytes", "departures", "history", "history_arrivals", "history_gaps", "history_marks", "history_seals"],
    ...["holdings", "move_backlog", "moves", "owners", "placements", "requests", "shard_self", "shards"],
    ...["sweep_places", "tracks", "transfers"],
  ]);
});
