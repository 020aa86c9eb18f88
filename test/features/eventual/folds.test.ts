/** What the log makes of eventual writes, in any order. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { StampClock } from "../../../src/features/eventual/stamps.ts";
import { Machine, NAMESPACE, START } from "../../fsm/machine.ts";

const TRACKS = ["a", "b"].map((digit) => digit.repeat(18));

function loose() {
  const machine = new Machine();
  machine.run("mode/put", { namespace: NAMESPACE, mode: "eventual", acks: "one", trustTokensMs: 0, force: false });
  return machine;
}

/** A writer whose clock stands at `time.now`. */
function writer(track, time = { now: START, isKnown: true }) {
  const clock = new StampClock({ time, clock: { monotonic: () => 0 } });
  let n = 0;
  return (key, value, more = {}, seen = "") => {
    const edits = [{ namespace: NAMESPACE, key, actor: "test", value, ...more }];
    return { track, n: ++n, stamp: clock.next(seen, track), basis: 1, time: time.now, edits };
  };
}

const fold = (machine, ...writes) => expect(machine.run("eventual/fold", { writes })).toBeNull();
const stored = (machine, key) => machine.state.keys.get({ namespace: NAMESPACE, key }, machine.time)?.value;

test("of a set and a delete in one millisecond, one node's later stands, and two nodes' end alike in any order", () => {
  for (const values of [
    ["1", undefined],
    [undefined, "1"],
  ]) {
    using one = loose();
    const write = writer(TRACKS[0]);
    fold(one, ...values.map((value) => write("k", value)));
    expect(stored(one, "k")).toBe(values[1]);
    const writes = values.map((value, at) => writer(TRACKS[at])("k", value));
    for (const order of [writes, writes.toReversed()]) {
      using two = loose();
      for (const each of order) fold(two, each);
      expect(stored(two, "k")).toBe(values[1]);
    }
  }
});

test("however tracks are interleaved, repeated or sent early, the highest stamp stands", () => {
  const edit = fc.tuple(fc.nat(1), fc.constantFrom("j", "k"), fc.boolean(), fc.nat(1));
  const property = fc.property(fc.array(edit), fc.array(fc.nat()), (edits, picks) => {
    using machine = loose();
    const time = { now: START, isKnown: true };
    const writers = TRACKS.map((track) => writer(track, time));
    const writes = edits.map(([who, key, deletes, waitMs], at) => {
      time.now += waitMs;
      return writers[who](key, deletes ? undefined : `${at}`);
    });
    for (const pick of writes.length > 0 ? picks : []) fold(machine, writes[pick % writes.length]);
    fold(machine, ...writes);
    const byStamp = writes.toSorted((a, b) => (a.stamp < b.stamp ? -1 : 1)).map(({ edits: [only] }) => only);
    for (const key of ["j", "k"])
      expect(stored(machine, key)).toBe(byStamp.findLast((each) => each.key === key)?.value);
  });
  fc.assert(property, { numRuns: 60 });
});

test("an acknowledged write is applied and captured whatever the kinds and quotas have become", () => {
  using machine = loose();
  const capture = { namespace: NAMESPACE };
  expect(
    machine.run("stream/put", {
      namespace: NAMESPACE,
      name: "s",
      actor: "test",
      maxAgeMs: null,
      maxRecords: null,
      maxBytes: null,
      capture,
    }).code,
  ).toBeUndefined();
  machine.run("kind/put", { name: "k", namespace: NAMESPACE, keyPrefix: "", schema: "false", skipUnchanged: true });
  machine.run("tenant/put", { id: "a", maxKeys: 0, maxBytes: 0, maxWritesPerSecond: 1 });
  const write = writer(TRACKS[0]);
  const writes = [write("a", "1"), write("b", "2"), write("c", "3"), write("c", "3")];
  fold(machine, ...writes);
  expect(machine.state.keys.stored({ namespace: NAMESPACE, key: "c" })).toMatchObject({
    version: 1,
    stamp: writes[3].stamp,
  });
  expect(machine.state.streams.catalog.require({ namespace: NAMESPACE, name: "s" }).records).toBe(3);
});

test("a write from behind the horizon stays out once the tombstone has gone", () => {
  using machine = loose();
  const time = { now: START, isKnown: true };
  const old = writer(TRACKS[0], time)("k", "1");
  time.now++;
  fold(machine, writer(TRACKS[1], time)("k", undefined));
  machine.time += 10;
  machine.apply(machine.state.tables.folds.clearing(machine.time));
  expect(machine.state.tables.folds.clearing(machine.time)).toBeUndefined();
  fold(machine, old);
  expect(stored(machine, "k")).toBeUndefined();
});

test("a clock makes no stamp twice, also as time catches up with one that it has outdone", () => {
  const time = { now: START, isKnown: true };
  const [ahead, write] = [writer(TRACKS[0], { ...time, now: START + 400 })("k", "1").stamp, writer(TRACKS[1], time)];
  const stamps = [0, 0, 200, 200, 400, 400].map((afterMs) => {
    time.now = START + afterMs;
    return write("k", "2", {}, ahead).stamp;
  });
  expect(new Set(stamps).size).toBe(stamps.length);
});

test("a stamp that is far ahead is outdone on its key, and moves no clock", () => {
  const ahead = writer(TRACKS[0], { now: START + 3_600_000, isKnown: true })("k", "1").stamp;
  const write = writer(TRACKS[1]);
  const [over, elsewhere, again] = [write("k", "2", {}, ahead), write("j", "2"), write("l", "2", {}, ahead)].map(
    ({ stamp }) => stamp,
  );
  expect([over, elsewhere, again, ahead].sort()).toEqual([elsewhere, ahead, over, again]);
});
