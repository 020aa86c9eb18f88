/** Reads of the past against what was read at the time, and what they cost. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { Moment } from "../../src/features/keys/moment.ts";
import { NO_CONFIG } from "../../src/raft/membership.ts";
import { runs } from "../fuzz/seeds.ts";
import { NAMESPACES, script } from "./commands.ts";
import { Machine, NAMESPACE } from "./machine.ts";

/** Sources change without a seq, and a correction of the date moves `expiresAt`, so the past does not hold those still. */
const essence = ({ sources: _, expiresAt, ...entry }) => ({ ...entry, ends: expiresAt !== null });
const listAt = (state, seq, namespace, range = {}) =>
  [...new Moment(state, seq).range(namespace, range)].flatMap(([, entry]) => entry ?? []);
const getAt = (state, seq, key) => new Moment(state, seq).get({ namespace: NAMESPACE, key });

test("every seq that history reaches reads as it did then, and each change names what it replaced", () => {
  let compared = 0;
  const property = fc.property(script, fc.boolean(), (steps, restarts) => {
    using machine = new Machine();
    const { keys, history } = machine.state;
    const seen = new Map();
    const announced = [];
    machine.state.fsm.onChanges.push((changes) => announced.push(...changes));
    for (const { waitMs, command } of steps) {
      const before = history.seq;
      machine.time += waitMs;
      machine.apply(command);
      const stored = NAMESPACES.flatMap((namespace) => [...keys.range(namespace, {})]);
      if (history.seq > before)
        seen.set(history.seq, stored.filter((entry) => keys.isLive(entry, machine.store.applied.time)).map(essence));
    }
    using later = new Machine({ image: machine.image() });
    const { state } = restarts ? later : machine;
    for (const [seq, entries] of seen) {
      if (seq <= history.floor) continue;
      expect(NAMESPACES.flatMap((namespace) => listAt(state, seq, namespace)).map(essence)).toEqual(entries);
      for (const entry of entries) expect(essence(new Moment(state, seq).get(entry))).toEqual(entry);
      compared += entries.length;
    }
    const latest = new Map();
    for (const change of announced) {
      const name = `${change.namespace} ${change.key}`;
      const { op, value, version, seq } = latest.get(name) ?? {};
      expect({ ...change.previous }).toMatchObject(op === "set" ? { value, version, seq } : {});
      expect(change.previous === undefined).toBe(op !== "set");
      if (change.seq > history.floor) expect(state.history.change(change.seq)).toMatchObject(change);
      latest.set(name, change);
    }
  });
  fc.assert(property, runs(60));
  expect(compared).toBeGreaterThan(500);
});

test("a key's past outlasts its tombstone, and a later key of the same name", () => {
  using machine = new Machine();
  for (const value of ["1", "2"]) machine.write("set", "k", { value });
  machine.write("delete", "k");
  machine.time += 2 * 3_600_000;
  machine.settle();
  expect(machine.write("set", "k", { value: "3" }).version).toBe(1);
  expect([0, 1, 2, 3, 4].map((seq) => getAt(machine.state, seq, "k")?.value)).toEqual([
    undefined,
    "1",
    "2",
    undefined,
    "3",
  ]);
});

test("a range of the past has its bounds and its order, also among keys that have gone", () => {
  using machine = new Machine();
  const names = ["a", "b/1", "b/2", "b/3", "b/\uffff", "b/😀", "c"];
  for (const key of names) machine.write("set", key, { value: "1" });
  for (const key of ["a", "b/1", "b/3", "b/😀", "c"]) machine.write("delete", key);
  machine.write("set", "b/25", { value: "1" });
  const keysIn = (range) => listAt(machine.state, names.length, NAMESPACE, range).map(({ key }) => key);
  expect(keysIn({})).toEqual(names);
  expect(keysIn({ prefix: "b/" })).toEqual(names.slice(1, -1));
  expect(keysIn({ prefix: "b/", start: "b/2", end: "b/😀" })).toEqual(names.slice(2, 5));
});

test("a past read of one key reads a few rows, however often it and the others have changed", () => {
  using writer = new Machine({ historySize: 100_000 });
  for (let at = 1; at <= 20_000; at++) writer.write("set", at % 10 === 1 ? "hot" : `k${at % 3000}`, { value: `${at}` });
  using machine = new Machine({ image: writer.image() });
  let queries = 0;
  for (const method of ["get", "iterate"]) {
    const original = machine.store[method].bind(machine.store);
    machine.store[method] = (...query) => ++queries && original(...query);
  }
  for (const [key, seq, value] of [
    ["hot", 5, "1"],
    ["hot", 10_000, "9991"],
    ["k2", 3001, "2"],
    ["never", 1, undefined],
  ]) {
    queries = 0;
    expect(getAt(machine.state, seq, key)?.value).toBe(value);
    expect(queries).toBeLessThan(16);
  }
});

test("a list does not look at each of the keys that had gone before its seq", () => {
  using machine = new Machine({ historySize: 100_000 });
  const kept = Array.from({ length: 50 }, (_, at) => `k${at * 100}`).sort();
  for (let at = 0; at < 5000; at++) machine.write("set", `k${at}`, { value: "1" });
  for (let at = 0; at < 5000; at++) if (at % 100 !== 0) machine.write("delete", `k${at}`);
  const { seq } = machine.state.history;
  for (const key of kept) machine.write("delete", key);
  const candidates = [...new Moment(machine.state, seq).range(NAMESPACE, {})];
  expect(candidates.filter(([, entry]) => entry).map(([key]) => key)).toEqual(kept);
  expect(candidates.length).toBeLessThan(55);
  expect(listAt(machine.state, 5000, NAMESPACE)).toHaveLength(5000);
});

test("the past begins when every member has been upgraded", () => {
  using machine = new Machine();
  const { store, state } = machine;
  machine.run("timestamp/next", { count: 1 });
  const { config } = store.applied;
  store.applied = { ...store.applied, config: { ...NO_CONFIG, members: [{ version: 1 }] } };
  for (const value of ["1", "2"]) machine.write("set", "k", { value });
  expect([state.history.pastFloor, state.history.change(2).previous]).toEqual([2, undefined]);
  store.applied = { ...store.applied, config };
  machine.write("set", "k", { value: "3" });
  expect([state.history.pastFloor, getAt(state, 2, "k").value]).toEqual([2, "2"]);
});
