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
