/** The work of one command does not grow with what a stream or queue holds. It is counted in rows, and not timed. */
import { expect, spyOn, test } from "bun:test";
import { LIMITS } from "../../../src/limits.ts";
import { Machine } from "../../fsm/machine.ts";
import { named, signed } from "./twins.ts";

const SETTINGS = { visibilityMs: 1000, maxAttempts: 5, backoffMs: 0, maxMessages: null, source: null };

/** The statements that `work` runs and the rows that it reads. Each search must go straight to its rows by an index. */
function costOf({ store, db }, work) {
  const [get, run, iterate] = [spyOn(store, "get"), spyOn(store, "run"), store.iterate];
  const searches = new Set();
  let rows = 0;
  store.iterate = function* (sql, ...bindings) {
    searches.add(sql);
    for (const row of iterate.call(store, sql, ...bindings)) yield ++rows && row;
  };
  work();
  const cost = get.mock.calls.length + run.mock.calls.length + rows;
  for (const sql of [...searches, ...new Set(get.mock.calls.map(([sql]) => sql))].filter((sql) => /WHERE/.test(sql))) {
    using plan = db.prepare(`EXPLAIN QUERY PLAN ${sql}`);
    const details = plan.all(...Array(plan.paramsCount).fill(1)).map(({ detail }) => detail);
    expect(details.join(), sql).not.toMatch(/^SCAN|TEMP B-TREE/);
  }
  for (const spy of [get, run]) spy.mockRestore();
  store.iterate = iterate;
  return cost;
}

function send(machine, thousands, message) {
  for (let count = 0; count < thousands; count++)
    machine.run("queue/send", { ...signed("q"), messages: Array(1000).fill(message) });
}

test.each([
  ["behind one held key", { payload: '1\t"held"' }],
  ["delayed", { payload: "1", delayMs: 60_000 }],
])("with 100,000 messages %s, a receive of another costs no more", (_name, crowd) => {
  using machine = new Machine();
  const receive = () => machine.run("queue/receive", { ...named("q"), count: 10, nonce: "n" }).deliveries;
  const costs = [1, 99].map((thousands) => {
    send(machine, thousands, crowd);
    receive();
    const { ids } = machine.run("queue/send", { ...signed("q"), messages: [{ payload: "2" }] });
    return costOf(machine, () => expect(receive()).toEqual([[ids[0], 1]]));
  });
  expect(costs[1]).toBeLessThanOrEqual(costs[0]);
  expect(costs[1]).toBeLessThan(20);
});

test("timeouts, groups, trimming and deleting all go in slices", () => {
  using machine = new Machine();
  const upkeep = () => {
    const costs = [];
    for (let due = machine.state.fsm.chores(machine.time); due.length > 0; due = machine.state.fsm.chores(machine.time))
      costs.push(costOf(machine, () => machine.apply(due[0])));
    expect(costs.length).toBeGreaterThan(3);
    expect(Math.max(...costs)).toBeLessThan(3000);
  };
  send(machine, 3, { payload: "1", delayMs: 10 });
  machine.time += 10;
  upkeep();
  expect(costOf(machine, () => machine.run("queue/delete", named("q")))).toBeLessThan(30);
  upkeep();
  const payloads = Array(3000).fill(`"${"x".repeat(1000)}"\t"one key"`);
  for (let count = 0; count < 3; count++) machine.run("stream/append", { ...signed("s"), payloads });
  machine.run("queue/put", { ...signed("q"), ...SETTINGS, source: { stream: "s" } });
  machine.run("queue/receive", { ...named("q"), count: 1, nonce: "n" });
  upkeep();
  machine.run("queue/delete", named("q"));
  expect(costOf(machine, () => machine.run("stream/trim", { ...named("s"), through: 8500 }))).toBeLessThan(100);
  upkeep();
});

test("past the names that a tenant has remembered, a deleted stream's offsets are still not used again", () => {
  using machine = new Machine();
  using restore = new DisposableStack();
  const { retiredNames } = LIMITS;
  restore.defer(() => Object.assign(LIMITS, { retiredNames }));
  Object.assign(LIMITS, { retiredNames: 2 });
  const append = (name, count = 1) =>
    machine.run("stream/append", { ...signed(name), payloads: Array(count).fill("1") });
  const lasts = ["a", "b", "c", "d"].map((name, at) => {
    const { last } = append(name, 10 * (at + 1));
    machine.run("stream/delete", named(name));
    return last;
  });
  expect(lasts).toEqual([10, 20, 30, 70]);
  expect(["a", "b", "c", "d"].map((name) => append(name).first)).toEqual([11, 21, 71, 71]);
  expect(machine.store.get("SELECT count(*) AS n FROM stream_retired").n).toBe(3);
});
