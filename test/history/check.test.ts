/** Small histories, written out: correct ones pass, and each kind of violation is named. */
import { describe, expect, test } from "bun:test";
import { checkHistory } from "./index.ts";

const namespace = "tenant:t/a";
const at = (key) => ({ namespace, key });
const entry = (seq, key, value, version) => ({ ...at(key), value, version, seq });
const logged = (seq, actor, key, version, value = actor) => ({ ...entry(seq, key, value, version), op: "set", actor });
const removed = (seq, actor, key, version) => ({ ...logged(seq, actor, key, version, null), op: "delete" });
const attempts = (list) => list.map(([start, end, outcome]) => ({ start, end, outcome }));
const write = (id, steps, ...list) => ({ id, request: { type: "write", steps }, attempts: attempts(list) });
const set = (id, key, ...list) => write(id, [{ op: "set", ...at(key), value: id }], ...list);
const read = (id, keys, start, end, items, seq = undefined) => ({
  id,
  request: { type: "read", keys: keys.map(at) },
  attempts: attempts([[start, end, { type: "read", items, seq }]]),
});
const ok = (seq, version) => ({ type: "written", results: [{ seq, version }] });
const conflict = (currentVersion) => ({ type: "conflict", index: 0, currentVersion });
const unknown = { type: "unknown" };
const refused = { type: "refused" };
const kinds = (history) => checkHistory(history).violations.map((violation) => violation.kind);

const a = set("a", "x", [0, 1, ok(1, 1)]);
const log = [logged(1, "a", "x", 1), logged(2, "b", "x", 2)];
const [first, second] = [entry(1, "x", "a", 1), entry(2, "x", "b", 2)];
const after = (...operations) => kinds({ operations: [a, ...operations], log });
const b = set("b", "x", [2, 10, ok(2, 2)]);

describe("reads", () => {
  test("a read during a write may see either value", () => {
    expect(after(b, read("r", ["x"], 3, 4, [first]), read("s", ["x"], 5, 6, [second]))).toEqual([]);
    expect(after(b, read("r", ["x"], 3, 6, [second]), read("s", ["x"], 4, 7, [first]))).toEqual([]);
  });

  test("an old value or a false absence after an acknowledged write is stale", () => {
    expect(after(b, read("r", ["x"], 11, 12, [first]))).toEqual(["stale-read"]);
    expect(after(b, read("r", ["x"], 3, 4, [null]))).toEqual(["stale-read"]);
  });

  test("an old value after another reader saw the new one is stale", () => {
    expect(after(b, read("r", ["x"], 3, 4, [second]), read("s", ["x"], 5, 6, [first]))).toEqual(["stale-read"]);
  });

  test("a value that never committed is caught", () => {
    expect(after(b, read("r", ["x"], 3, 4, [entry(2, "x", "dirty", 2)]))).toEqual(["wrong-answer"]);
  });

  test("a value read before it was sent is caught", () => {
    expect(after(b, read("r", ["x"], 0, 1, [second]))).toEqual(["write-out-of-order"]);
  });

  test("an mget is held to the seq that it names", () => {
    expect(after(b, read("r", ["x", "y"], 3, 4, [first, null], 1))).toEqual([]);
    expect(after(b, read("r", ["x", "y"], 3, 4, [first, null], 2))).toEqual(["wrong-answer"]);
    expect(after(b, read("r", ["y", "z"], 11, 12, [null, null], 1))).toEqual(["stale-read"]);
  });
});

describe("writes", () => {
  test("an unknown write may apply late, or never", () => {
    expect(after(set("b", "x", [2, 3, unknown]), read("r", ["x"], 8, 9, [first]))).toEqual([]);
    expect(after(b, set("c", "x", [2, 3, unknown]))).toEqual([]);
  });

  test("an acknowledged set or delete that the log lacks is lost", () => {
    expect(after(b, set("c", "y", [2, 3, ok(2, 1)]))).toEqual(["lost-write"]);
    const deleted = { type: "written", results: [{ deleted: true }] };
    expect(after(b, write("c", [{ op: "delete", ...at("x") }], [2, 3, deleted]))).toEqual(["lost-write"]);
  });

  test("a write answered as not applied must not appear", () => {
    expect(after(set("b", "x", [2, 3, refused], [4, 5, refused]))).toEqual(["refused-write-applied"]);
    expect(after(set("b", "x", [2, 3, conflict(1)]))).toEqual(["refused-write-applied"]);
    expect(after(set("b", "x", [2, 3, unknown], [4, 5, refused]))).toEqual([]);
  });

  test("a refused attempt cannot be the one that applied", () => {
    const retried = set("b", "x", [2, 3, refused], [6, 7, ok(2, 2)]);
    expect(after(retried, read("r", ["x"], 4, 5, [second]))).toEqual(["write-out-of-order"]);
  });

  test("a retried write applies once and gets the first answer", () => {
    const operations = [a, set("b", "x", [2, 3, unknown], [4, 5, ok(3, 3)])];
    expect(kinds({ operations, log: [...log, logged(3, "b", "x", 3)] })).toEqual(["applied-twice"]);
    expect(after(set("b", "x", [2, 3, ok(2, 2)], [4, 5, ok(2, 2)]))).toEqual([]);
    expect(after(set("b", "x", [2, 3, ok(2, 2)], [4, 5, conflict(2)]))).toEqual(["retry-answered-differently"]);
  });

  test("a change that nobody asked for, a gap and a wrong answer are caught", () => {
    expect(after()).toEqual(["phantom-write"]);
    expect(kinds({ operations: [b], log: log.slice(1) })).toEqual(["broken-log"]);
    expect(after(set("b", "x", [2, 3, ok(7, 2)]))).toEqual(["wrong-answer"]);
  });

  test("a write may not stand before one that had already been answered", () => {
    expect(after(set("b", "x", [-2, -1, ok(2, 2)]))).toEqual(["write-out-of-order"]);
  });

  test("a cas must win or lose by the version at its moment", () => {
    const cas = (id, version, ...list) => write(id, [{ op: "set", ...at("x"), value: id, cas: version }], ...list);
    expect(after(cas("b", 1, [2, 5, ok(2, 2)]), cas("c", 1, [2, 3, conflict(2)]))).toEqual([]);
    expect(after(cas("b", 0, [2, 5, ok(2, 2)]))).toEqual(["wrong-effect"]);
    expect(after(b, cas("c", 2, [11, 12, conflict(1)]))).toEqual(["stale-read"]);
  });

  test("a delete that found nothing needs a moment with nothing there", () => {
    const nothing = { type: "written", results: [{ deleted: false }] };
    expect(after(b, write("c", [{ op: "delete", ...at("x") }], [0, 3, nothing]))).toEqual([]);
    expect(after(b, write("c", [{ op: "delete", ...at("x") }], [2, 3, nothing]))).toEqual(["stale-read"]);
  });

  test("a deleted key goes on counting unless tombstones may have been purged", () => {
    const operations = [a, write("d", [{ op: "delete", ...at("x") }], [2, 3, unknown]), set("c", "x", [4, 5, unknown])];
    const history = (version) => ({ operations, log: [log[0], removed(2, "d", "x", 2), logged(3, "c", "x", version)] });
    expect(kinds(history(3))).toEqual([]);
    expect(kinds(history(1))).toEqual(["wrong-effect"]);
    expect(kinds({ ...history(1), versionsMayRestart: true })).toEqual([]);
    expect(kinds({ ...history(2), versionsMayRestart: true })).toEqual(["wrong-effect"]);
  });
});

describe("batches", () => {
  const steps = ["x", "y"].map((key) => ({ op: "set", ...at(key), value: "m" }));
  const batch = write("m", steps, [0, 9, unknown]);
  const whole = [logged(1, "m", "x", 1), logged(2, "m", "y", 1)];

  test("half a batch, or one with a write inside it, is caught", () => {
    expect(kinds({ operations: [batch], log: whole })).toEqual([]);
    expect(kinds({ operations: [batch], log: whole.slice(0, 1) })).toEqual(["wrong-effect"]);
    const split = [whole[0], logged(2, "c", "z", 1), logged(3, "m", "y", 1)];
    expect(kinds({ operations: [batch, set("c", "z", [0, 9, unknown])], log: split })).toEqual(["wrong-effect"]);
  });

  test("no read sees the middle of a batch", () => {
    const x = entry(1, "x", "m", 1);
    for (const seq of [undefined, 1]) {
      const torn = read("r", ["x", "y"], 1, 2, [x, null], seq);
      expect(kinds({ operations: [batch, torn], log: whole })).toEqual(["wrong-answer"]);
    }
    const inTurn = [read("r", ["x"], 1, 2, [x]), read("s", ["y"], 3, 4, [null])];
    expect(kinds({ operations: [batch, ...inTurn], log: whole })).toEqual(["stale-read"]);
  });
});

describe("watches and final states", () => {
  const watching = (watch) => kinds({ operations: [a, b], log, watches: [{ name: "w", after: 0, ...watch }] });
  const ending = (seq, items) => kinds({ operations: [a, b], log, finalStates: [{ name: "n1", seq, items }] });

  test("any unbroken run of the topic's changes passes", () => {
    expect(watching({ namespace: "tenant:t", events: [log[0], { progress: 1 }, log[1]] })).toEqual([]);
    expect(watching({ namespace, events: [log[0]] })).toEqual([]);
    expect(watching({ after: 1, snapshot: [first], events: [log[1]] })).toEqual([]);
    expect(watching({ namespace: "tenant:t/b", snapshot: [], after: 1, events: [{ progress: 2 }] })).toEqual([]);
  });

  test.each([
    ["a skip", { events: [log[1]] }],
    ["a repeat", { events: [log[0], log[0]] }],
    ["a change at its cursor", { after: 1, events: log }],
    ["a change that never committed", { events: [logged(1, "z", "x", 1)] }],
    ["a change past the end", { events: [...log, logged(3, "z", "x", 3)] }],
    ["another tenant's change", { namespace: "tenant:t2", events: log }],
    ["progress over an unsent change", { events: [log[0], { progress: 2 }] }],
    ["progress past the end", { events: [...log, { progress: 3 }] }],
    ["a cursor past the end", { after: 3, events: [] }],
    ["a snapshot of another moment", { after: 1, snapshot: [second], events: [] }],
  ])("a watch with %s is broken", (_, watch) => {
    expect(watching(watch)).toEqual(["broken-watch"]);
  });

  test("a replica must end with every acknowledged write and nothing else", () => {
    expect(ending(2, [second])).toEqual([]);
    for (const items of [[], [first], [second, entry(2, "y", "b", 1)]]) {
      expect(ending(2, items)).toEqual(["wrong-final-state"]);
    }
    expect(ending(1, [first])).toEqual(["wrong-final-state"]);
  });
});

test("a long run can be checked in pieces, with unknown writes carried over", () => {
  const late = set("b", "x", [0, 1, unknown]);
  const { baseline, unresolved } = checkHistory({
    operations: [a, late, set("c", "x", [0, 1, refused])],
    log: [log[0]],
  });
  expect(unresolved).toEqual([late]);
  expect(kinds({ baseline, operations: [late, read("r", ["x"], 5, 6, [first])], log: [log[1]] })).toEqual([]);
  expect(kinds({ baseline, operations: [read("r", ["x"], 5, 6, [null])], log: [] })).toEqual(["wrong-answer"]);
});
