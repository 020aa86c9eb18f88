/** A page that takes many turns, with writes between them. */
import { expect, spyOn, test } from "bun:test";
import fc from "fast-check";
import { Listing } from "../../../src/features/keys/listing.ts";
import { toJson } from "../../../src/json/text.ts";
import { Machine, NAMESPACE } from "../../fsm/machine.ts";
import { runs } from "../../fuzz/seeds.ts";

const key = fc.constantFrom(
  "a",
  "b",
  "k",
  "k/1",
  "k/2",
  "k/3",
  "k/4",
  "k/4/a",
  "k0",
  "z/1",
  "z/2",
  "k\uffff",
  "k😀",
  "z",
);
const write = fc.record({
  op: fc.constantFrom("set", "set", "delete"),
  key,
  ttlMs: fc.constantFrom(undefined, undefined, 1),
});
const query = fc.record({
  limit: fc.integer({ min: 1, max: 9 }),
  prefix: fc.constantFrom("", "", "k", "k/"),
  start: fc.constantFrom("", "k/2"),
  delimiter: fc.constantFrom(undefined, "/", "/", "k"),
});

test("a page is the state at its seq, whatever is written or trimmed while it is gathered", () => {
  let now = 0;
  // Each look at the clock ends the slice, so that a turn passes one key.
  using _ = spyOn(performance, "now").mockImplementation(() => (now += 3));
  let longest = 0;
  const property = fc.property(
    query,
    fc.array(write, { minLength: 15 }),
    fc.array(fc.array(write, { maxLength: 3 })),
    fc.boolean(),
    (asked, before, between, trims) => {
      using machine = new Machine({ historySize: trims ? 1 : 1000 });
      const { keys, history } = machine.state;
      const apply = (writes) => {
        for (const { op, key, ttlMs } of writes) machine.write(op, key, { value: String(history.seq), ttlMs });
      };
      apply(before);
      machine.time += 10;
      const listing = new Listing(machine.state, { namespace: NAMESPACE, ...asked });
      let turns = 0;
      while (!listing.advance(machine.time)) {
        apply(between[turns++] ?? []);
        if (trims) machine.settle();
      }
      longest = Math.max(longest, turns);
      const rows = new Map();
      for (const entry of keys.range(NAMESPACE, asked)) {
        if (!keys.isLive(entry, machine.time)) continue;
        const at = asked.delimiter ? entry.key.indexOf(asked.delimiter, asked.prefix.length) : -1;
        rows.set(at < 0 ? entry.key : entry.key.slice(0, at + 1), at < 0 ? entry.seq : "folder");
      }
      const expected = [...rows].slice(0, asked.limit);
      const { items, folders = [], nextKey, seq } = JSON.parse(toJson(listing.page()));
      expect([seq, nextKey]).toEqual([history.seq, [...rows.keys()][asked.limit] ?? null]);
      expect(items.map(({ key, seq }) => [key, seq])).toEqual(expected.filter(([, seq]) => seq !== "folder"));
      expect(folders).toEqual(expected.flatMap(([key, seq]) => (seq === "folder" ? key : [])));
    },
  );
  fc.assert(property, runs(400));
  expect(longest).toBeGreaterThan(5);
});

test("a folder costs one key however many it holds, and goes with its last live key even behind many expired ones", () => {
  using machine = new Machine();
  for (let n = 100; n < 300; n++) machine.write("set", `a/${n}`, { value: "1", ttlMs: 50 });
  for (const key of ["a/kept", "b/1", "c"]) machine.write("set", key, { value: "1" });
  const list = () => new Listing(machine.state, { namespace: NAMESPACE, delimiter: "/", limit: 9 });
  const finish = (listing) => {
    while (!listing.advance(machine.time));
    return JSON.parse(toJson(listing.page())).folders;
  };
  using looks = spyOn(machine.state.keys, "isLive");
  expect([finish(list()), looks.mock.calls.length]).toEqual([["a/", "b/"], 3]);

  let now = 0;
  using _ = spyOn(performance, "now").mockImplementation(() => (now += 3));
  machine.time += 100;
  const listing = list();
  while (!toJson(listing.page()).includes("b/")) listing.advance(machine.time);
  machine.write("delete", "a/kept");
  expect(finish(listing)).toEqual(["b/"]);
});
