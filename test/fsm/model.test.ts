/** The state machine against its model, and against a second replica that takes another way to the same log index. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { COMMAND_VERSION } from "../../src/versions.ts";
import { runs } from "../fuzz/seeds.ts";
import { anyScript, COLLECTION_TYPES } from "./collection-commands.ts";
import { NAMESPACES, script, TYPES } from "./commands.ts";
import { Machine, START } from "./machine.ts";
import { Model } from "./model.ts";

/** What a change replaced is the matter of `past.test.ts`. */
const plain = (changes) =>
  changes.map(({ previous: _, previousDeadline: _deadline, bytesBefore: _bytes, ...rest }) => rest);

function expectSameState({ keys, inventory, history, tenants, kinds, tokens }, model) {
  const { time, data } = model;
  const stored = NAMESPACES.toSorted().flatMap((namespace) => [...keys.range(namespace, {})]);
  expect(stored.filter((entry) => keys.isLive(entry, time))).toEqual(model.visible);
  expect([history.seq, history.floor]).toEqual([data.seq, data.floor]);
  expect(plain(history.scan(history.floor, {}).changes)).toEqual(data.changes);
  for (const filter of [{ tenant: "a" }, { tenant: "a", namespace: NAMESPACES[0], key: "k" }]) {
    const matches = (change) => Object.entries(filter).every(([field, value]) => change[field] === value);
    expect(plain(history.scan(history.floor, filter).changes)).toEqual(data.changes.filter(matches));
  }
  const all = ["a", "ab"].map((id) => model.tenant(id));
  const listed = (one) =>
    one.usage.keys > 0 || (one.maxKeys ?? one.maxBytes ?? one.maxWritesPerSecond ?? one.maxLeases ?? null) !== null;
  expect(tenants.list("", 10)).toEqual(all.filter(listed));
  expect(inventory.usage).toEqual({ keys: data.entries.length, bytes: all[0].usage.bytes + all[1].usage.bytes });
  const counts = NAMESPACES.toSorted().map((namespace) => ({
    namespace,
    keys: data.entries.filter((entry) => entry.namespace === namespace).length,
  }));
  expect(inventory.namespaces("", "", 10)).toEqual(counts.filter((count) => count.keys > 0));
  expect(kinds.list()).toEqual(data.kinds);
  expect(tokens.list(undefined, "", 10, time)).toEqual(model.tokens.toSorted((a, b) => a.id.localeCompare(b.id)));
}

test("every command answers, changes and announces what the model does", () => {
  const seen = new Set();
  const property = fc.property(script, (steps) => {
    using machine = new Machine();
    const model = new Model();
    let announced = [];
    machine.state.fsm.onChanges.push((changes) => announced.push(...plain(changes)));
    for (const [position, { waitMs, command }] of steps.entries()) {
      machine.time += waitMs;
      announced = [];
      expect(machine.state.fsm.vet(command, COMMAND_VERSION)).toBeUndefined();
      const [actual, expected] = [machine.apply(command), model.apply(command, machine.time)];
      if (expected.error) expect(actual).toMatchObject(expected);
      else expect(actual).toEqual(expected);
      expect(announced).toEqual(model.data.changes.filter(({ index }) => index === model.index));
      if (position % 8 === 0) expectSameState(machine.state, model);
      seen.add(actual.error?.code ?? command.type);
    }
    expectSameState(machine.state, model);
  });
  fc.assert(property, runs(80));
  const errors =
    "cas_conflict conflict invalid_request not_found overloaded quota_exceeded schema_violation unauthorized";
  expect([...seen].sort()).toEqual([...TYPES, ...errors.split(" ")].sort());
});

test("the random commands cover every registered type", () => {
  using machine = new Machine();
  const registered = Object.values({ ...machine.state, ...machine.state.tables }).flatMap(
    (family) => family?.handlers ?? [],
  );
  expect([...TYPES, ...COLLECTION_TYPES]).toEqual(expect.arrayContaining(registered.map(({ type }) => type)));
});

test("a replica that restarts or installs a snapshot midway answers and hashes like one that did not", async () => {
  const property = fc.asyncProperty(
    anyScript,
    anyScript,
    fc.nat(),
    fc.boolean(),
    async (steps, other, cut, restarts) => {
      using steady = new Machine();
      const play = (machine, { command }) => machine.apply(command, steady.time);
      const rest = steps.slice(cut % (steps.length + 1));
      for (const step of steps.slice(0, steps.length - rest.length)) {
        steady.time += step.waitMs;
        play(steady, step);
      }
      // It also keeps next to nothing in memory, and is often halfway through writing behind.
      const budgets = { recentBytes: cut % 3000, commitBytes: 1, sliceBytes: 1 };
      using late = new Machine({ historySize: 1, image: restarts ? steady.image() : undefined, budgets });
      if (!restarts) {
        // Whatever it remembers of another past must not outlive the snapshot.
        for (const { command } of other) late.apply(command, START);
        await late.install(steady.image());
      }
      // An answer that depends on the order in which SQLite happens to give rows now differs.
      late.db.run("PRAGMA reverse_unordered_selects = ON");
      for (const step of rest) {
        steady.time += step.waitMs;
        expect(play(late, step)).toEqual(play(steady, step));
        if (step.waitMs === 1) late.store.commit();
        else if (cut % 2) late.store.commitSlice();
      }
      expect(late.hash()).toBe(steady.hash());
    },
  );
  await fc.assert(property, runs(40));
});

test("deleting the tenants leaves no row of a stream, queue or series, and no count", () => {
  const property = fc.property(anyScript, (steps) => {
    using machine = new Machine();
    for (const { waitMs, command } of steps) {
      machine.time += waitMs;
      machine.apply(command);
    }
    machine.settle();
    for (const id of ["a", "ab"]) while (machine.run("tenant/delete", { id, most: 2 }).hasMore);
    const tables = machine.db.query("SELECT name FROM sqlite_schema WHERE type = 'table'").values().flat();
    const isOwn = (name) => /^(stream|queue|series|tenants)/.test(name);
    expect(tables.filter((name) => isOwn(name) && machine.store.get(`SELECT 1 FROM ${name}`))).toEqual([]);
    expect(Object.entries(machine.store.counters).filter(([name, count]) => isOwn(name) && count !== 0)).toEqual([]);
  });
  fc.assert(property, runs(30));
});

test("once all deadlines have passed, the upkeep leaves only the lasting keys", () => {
  const property = fc.property(script, (steps) => {
    using machine = new Machine({ historySize: 3 });
    for (const { command } of steps) machine.apply(command);
    for (const _ of ["expiry", "its tombstones"]) {
      machine.time += 10 * 3_600_000;
      machine.settle();
    }
    const count = (from) => machine.store.get(`SELECT count(*) AS n FROM ${from}`).n;
    const temporary = [
      "tombstones",
      "requests",
      "leases",
      "tokens WHERE expires_at",
      "kv WHERE lease IS NOT NULL OR expires_at",
    ];
    expect(temporary.map(count)).toEqual([0, 0, 0, 0, 0]);
    machine.store.commit();
    const kept = machine.db
      .query("SELECT links FROM history")
      .values()
      .flatMap(([links]) => links.split(","));
    expect(Math.max(kept.length, count("history_marks"))).toBeLessThanOrEqual(3);
  });
  fc.assert(property, runs(20));
});
