/** A page that takes many turns, with writes between them. */
import { expect, spyOn, test } from "bun:test";
import fc from "fast-check";
import { Listing } from "../../../src/features/keys/listing.ts";
import { Machine, NAMESPACE } from "../../fsm/machine.ts";
import { runs } from "../../fuzz/seeds.ts";

const key = fc.constantFrom("a", "b", "k", "k/1", "k/2", "k/3", "k/4", "k\uffff", "k😀", "z");
const write = fc.record({
  op: fc.constantFrom("set", "set", "delete"),
  key,
  ttlMs: fc.constantFrom(undefined, undefined, 1),
});
const query = fc.record({
  limit: fc.integer({ min: 1, max: 9 }),
  prefix: fc.constantFrom("", "k"),
  start: fc.constantFrom("", "k/2"),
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
      const expected = [...keys.range(NAMESPACE, asked)]
        .filter((entry) => keys.isLive(entry, machine.time))
        .slice(0, asked.limit + 1);
      const items = listing.items.slice(0, asked.limit + 1).map(({ text }) => JSON.parse(text));
      expect(listing.seq).toBe(history.seq);
      expect(items.map(({ key, seq }) => [key, seq])).toEqual(expected.map(({ key, seq }) => [key, seq]));
    },
  );
  fc.assert(property, runs(200));
  expect(longest).toBeGreaterThan(5);
});
