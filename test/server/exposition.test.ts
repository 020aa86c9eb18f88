import { expect, test } from "bun:test";
import { Gauge, Histogram, Registry } from "prom-client";
import { Durations, expose } from "../../src/server/exposition.ts";

test("the text is what prom-client gives, as release 1.0.0 did", async () => {
  const registers = [new Registry()];
  const buckets = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5];
  const histogram = new Histogram({ name: "time", help: "Time.", labelNames: ["operation"], buckets, registers });
  const labels = { node: 'a "b" \\ c\nd' };
  new Gauge({ name: "info", help: "Info.", labelNames: ["node"], registers }).set(labels, 1);
  new Gauge({ name: "seq", help: "Seq.", registers }).set(1_800_000_000_000_000);
  const durations = new Durations();
  for (const ms of [0, 0.5, 0.6, 100, 5000, 60_000]) {
    durations.observe(ms);
    histogram.observe({ operation: "kv/get" }, ms / 1000);
  }
  const text = expose([
    { name: "time", type: "histogram", help: "Time.", measure: () => durations.samples({ operation: "kv/get" }) },
    { name: "info", type: "gauge", help: "Info.", measure: () => [[labels, 1]] },
    { name: "seq", type: "gauge", help: "Seq.", measure: () => 1_800_000_000_000_000 },
  ]);
  expect(text).toBe(await registers[0].metrics());
});

test("a quantile lies in its bucket, and can be taken of a stretch of time", () => {
  const durations = new Durations();
  expect(durations.quantileMs(0.99)).toBeNull();
  for (let n = 0; n < 100; n++) durations.observe(n < 98 ? 0.2 : 30);
  expect([durations.quantileMs(0.49), durations.quantileMs(0.99)]).toEqual([0.25, expect.closeTo(37.5)]);
  const before = new Durations().add(durations);
  durations.observe(60_000);
  expect(durations.add(before, -1).quantileMs(0.5)).toBe(5000);
});
