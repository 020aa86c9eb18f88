import { expect, test } from "bun:test";
import { Refusal } from "../../scripts/bench/clients/client.ts";
import { compare } from "../../scripts/bench/comparison.ts";
import { Load } from "../../scripts/bench/load.ts";
import { table } from "../../scripts/bench/markdown.ts";
import { median } from "../../scripts/bench/rounds.ts";
import { levelsOff } from "../../scripts/bench/scenarios/overload.ts";
import { present } from "../../scripts/bench/scenarios/scenario.ts";
import { until } from "../support/local-cluster.ts";

const load = (name, measured) => ({ loads: new Map([[name, { failures: new Map(), elections: 0, ...measured }]]) });
const writes = (perSecond, rest) => load("writes-64", { perSecond, ...rest });
const fanOut = (p50Ms) => load("fan-out", { p50Ms });
const memory = (leaderPeakBytes, perSecond) => ({ ...writes(perSecond), leaderPeakBytes });
const failover = (...failoverMs) => ({ loads: new Map(), failoverMs });

test.each([
  ["a rate at its target", writes(1500), writes(1000), true],
  ["a rate below its target", writes(1499), writes(1000), false],
  ["a high rate with a failed request", writes(9000, { failures: new Map([["unavailable", 1]]) }), writes(1000), false],
  ["a fan-out four times as fast", fanOut(10), fanOut(40), true],
  ["a fan-out four times as slow", fanOut(40), fanOut(10), false],
  ["little memory", memory(60, 2), memory(100, 1), true],
  ["too much memory", memory(61, 2), memory(100, 1), false],
  ["one slow failover of three", failover(200, 900, 250), undefined, true],
  ["two slow failovers of three", failover(200, 900, 300), undefined, false],
])("the comparison judges %s", (_name, ours, theirs, met) => {
  const section = compare(ours, theirs, { size: 1 });
  expect(section.met).toBe(met);
  expect(section.markdown.includes("**missed**")).toBe(!met);
});

test("a ratio is neither met nor missed when etcd was left out", () => {
  expect(compare(writes(1), undefined, { size: 1 }).markdown).not.toMatch(/met|missed/);
});

test("steady growth does not count as levelling off, and a sawtooth does", () => {
  const heading = (peaks) => present({ name: "x", summary: "" }, [levelsOff("Disk", peaks)]).markdown.split("\n")[0];
  expect(heading([100, 105, 110, 115, 120, 125])).toBe("## x: does not hold");
  expect(heading([40, 100, 60, 104, 50, 102])).toBe("## x: holds");
});

test("a load keeps its number in flight, and counts failures apart from work done", async () => {
  const calls = [];
  const running = Load.closed(3, () => new Promise((resolve, reject) => calls.push({ resolve, reject })));
  calls[0].resolve();
  calls[1].reject(new Refusal("overloaded", "Busy"));
  await until("both slots to go on", () => calls.length === 5);
  const stopping = running.stop();
  for (const call of calls) call.resolve();
  expect(await stopping).toMatchObject({ operations: 4, failures: new Map([["overloaded", 1]]) });
  expect(calls).toHaveLength(5);
});

test("a paced load goes on starting operations while none is answered", async () => {
  const stall = Promise.withResolvers();
  let started = 0;
  const running = Load.paced(1, () => {
    started++;
    return stall.promise;
  });
  await until("several operations", () => started > 3);
  stall.resolve();
  expect((await running.stop()).operations).toBe(started);
});

test("the median is by value, and lies between the middle two of an even number", () => {
  expect([median([100, 9, 20]), median([4, 1, 2, 10])]).toEqual([20, 3]);
});

test("text cannot break out of its table cell", () => {
  expect(table(["a"], [["x|y\nz"]])).toBe("| a      |\n| ------ |\n| x\\|y z |");
});

test("beside another checkout, the same speed is enough and a tenth less is not", () => {
  const met = (perSecond) => compare(memory(100, perSecond), memory(100, 1000), { size: 1, beside: "HEAD~1" }).met;
  expect([met(1000), met(900)]).toEqual([true, false]);
});
