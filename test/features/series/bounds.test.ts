/** What bounds a write and a query, and what a query does when the series changes between its steps. */
import { expect, setDefaultTimeout, test } from "bun:test";
import { operations } from "../../../src/features/series/operations.ts";
import { COMMAND_VERSION } from "../../../src/versions.ts";
import { START } from "../../fsm/machine.ts";
import { finish, many, NAMED, recordArgs, SeriesMachine } from "./machine.ts";

setDefaultTimeout(60_000);

const BASE = START - 1e9;

function fill(machine, count, pointAt) {
  for (let start = 0; start < count; start += 1000) machine.record(many(1000, (at) => pointAt(start + at)));
}

function errorOf(work) {
  try {
    work();
  } catch (error) {
    return error.body;
  }
}

/** Runs the operation, and calls `between` before each of its turns. Every step takes a whole turn. */
function ask(machine, between) {
  let turns = 0;
  const call = {
    get abandoned() {
      for (const until = performance.now() + 2.1; performance.now() < until; );
      return this.hasLeft;
    },
    read(_options, look) {
      between(turns++, call);
      return look(machine.time);
    },
  };
  return operations.find(({ name }) => name === "series/query").run(NAMED, call, machine.state);
}

test("a leader lets no forwarded record into the log that could not be run", () => {
  using machine = new SeriesMachine();
  const good = recordArgs([
    [START, 1, "a"],
    [null, 2, "b"],
  ]);
  const vet = (changed) =>
    machine.state.fsm.vet({ type: "series/record", args: { ...good, ...changed } }, COMMAND_VERSION)?.code;
  expect(vet({})).toBeUndefined();
  const lines = ["{}", "", "null", "{", '{"a":1}', '{"b":"","a":""}', '{"a": ""}', '{"a":"\ud800"}'];
  for (const changed of [
    ...lines.map((line) => ({ tagSets: `{}\n${line}` })),
    ...[[0], [0, 2], [0, -1], [0, 0.5], "01"].map((sets) => ({ sets })),
    ...[[START], [START, 1.5], [START, "1"], [START, undefined]].map((times) => ({ times })),
    ...[[1], [1, Number.NaN], [1, Infinity], [1, null]].map((values) => ({ values })),
    { tagSets: "" },
    { tagSets: ["{}"] },
    { name: "a/b" },
    recordArgs(many(5001, () => [null, 1])),
  ])
    expect(vet(changed), JSON.stringify(changed).slice(0, 200)).toBe("invalid_request");
});

test("a write that is too scattered, or has too many tag sets, is refused and changes nothing", () => {
  using machine = new SeriesMachine();
  fill(machine, 101_000, (at) => [BASE + at, 1]);
  const before = { ...machine.row };
  const scattered = many(1001, (at) => [BASE + 100 * at, 2]);
  expect(machine.record(scattered)).toMatchObject({ code: "too_large", limit: 1000 });
  expect(machine.record(many(1001, (at) => [null, 1, `${at}`]))).toMatchObject({ code: "too_large", limit: 1000 });
  const steps = many(2, () => ({ op: "record", ...NAMED, args: recordArgs(many(2501, () => [null, 1])) }));
  expect(machine.run("kv/batchWithGuests", steps)).toMatchObject({ code: "too_large", limit: 5000, index: 1 });
  expect(machine.row).toEqual(before);
  expect(machine.record(scattered.slice(1))).toEqual({ count: 1000 });
  expect(machine.query({ aggregate: "sum" })[0].points).toEqual([[BASE, 102_000]]);
});

test("an answer may have 100,000 points, and a larger one names a step that fits", () => {
  using machine = new SeriesMachine();
  fill(machine, 101_000, (at) => [BASE + 1000 * Math.floor(at / 10), at, `h${at % 10}`]);
  const sizeOf = (question) => machine.query(question).reduce((size, { points }) => size + points.length, 0);
  expect(sizeOf({ to: BASE + 10_000_000 })).toBe(100_000);
  const grouped = { aggregate: "avg", groupBy: ["host"] };
  for (const question of [{}, { ...grouped, stepMs: 1 }, { ...grouped, stepMs: 1000 }]) {
    const error = errorOf(() => machine.query(question));
    expect(error).toMatchObject({ code: "too_large", limit: 100_000, stepMs: 2000 });
    expect(error.message).toContain("stepMs of 2000");
  }
  expect(sizeOf({ ...grouped, stepMs: 2000 })).toBe(50_500);
});

test("an answer is bounded by its tags too, which no step helps with", () => {
  using machine = new SeriesMachine();
  machine.put({ maxTagSets: 20_000 });
  fill(machine, 12_000, (at) => [BASE, 1, `${at}`.padEnd(1000, "x")]);
  const error = errorOf(() => machine.query({ aggregate: "max", groupBy: ["host"] }));
  expect(error).toMatchObject({ code: "too_large", stepMs: null });
  expect(machine.query({ aggregate: "count" })[0].points).toEqual([[BASE, 12_000]]);
});

test("a query takes steps in proportion to its range, and not to what is stored", () => {
  using machine = new SeriesMachine();
  fill(machine, 50_000, (at) => [BASE + at, 1]);
  expect([...machine.steps({ aggregate: "sum" })].length).toBeGreaterThan(15);
  expect([...machine.steps({ aggregate: "sum", from: BASE + 25_000, to: BASE + 26_000 })].length).toBeLessThan(3);
});

test("a query gives each point once, however chunks are split between its steps", () => {
  using machine = new SeriesMachine();
  fill(machine, 10_000, (at) => [START - 20_000 + 2 * at, at]);
  fill(machine, 10_000, (at) => [null, 10_000 + at]);
  const steps = machine.steps({});
  for (let round = 0; round < 5; round++) {
    expect(steps.next().done).toBe(false);
    machine.record(many(2000, (at) => [START - 20_000 + 10 * at + 2 * round + 1, -1]));
    machine.record(many(100, () => [null, -1]));
  }
  const values = finish(steps)[0].points.map(([, value]) => value);
  expect(values.filter((value) => value >= 0)).toEqual(many(20_000, (at) => at));
});

test("a query goes on past points that expire between its steps", () => {
  using machine = new SeriesMachine();
  fill(machine, 20_000, (at) => [START - 20_000 + at, at, at < 10_000 ? "a" : "b"]);
  const steps = machine.steps({});
  steps.next();
  machine.put({ maxAgeMs: 5000 });
  machine.settle();
  const [a, b] = finish(steps).map(({ points }) => points.map(([, value]) => value));
  expect(a).toEqual(many(a.length, (at) => at));
  expect(b).toEqual(many(5000, (at) => 15_000 + at));
});

test("a query stops when its client has left, or its series has been made anew", async () => {
  using machine = new SeriesMachine();
  fill(machine, 30_000, (at) => [BASE + at, 1]);
  let turns = 0;
  const left = ask(machine, (turn, call) => {
    [turns, call.hasLeft] = [turn, turn === 4];
  });
  await expect(left).rejects.toMatchObject({ code: "unavailable" });
  expect(turns).toBe(4);
  const remade = ask(machine, (turn) => {
    if (turn !== 4) return;
    machine.run("series/delete", NAMED);
    machine.record([[null, 1]]);
  });
  await expect(remade).rejects.toMatchObject({ code: "not_found" });
});
