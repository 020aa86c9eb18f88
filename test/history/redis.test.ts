/** The checker on Redis calls, whose replies have no seq or version and whose changes all have the actor "redis". */
import { describe, expect, test } from "bun:test";
import { Random } from "../support/random.ts";
import { checkHistory, NAMESPACES, outcomeOfRedisError, RedisWorkload, Workload, withRedisAuthors } from "./index.ts";
import { execute, slotOf } from "./model.ts";

const namespace = "tenant:t/a";
const unknown = outcomeOfRedisError("ERR outcome_unknown: Read the key.");
const tryAgain = outcomeOfRedisError("TRYAGAIN unavailable: There is no leader.");
const replied = (...replies) => ({ type: "replied", replies });
const aborted = { type: "replied", replies: null };
const OK = replied("OK");

function call(text, start, end, outcome, watched = undefined) {
  const commands = text.split("; ").map((command) => command.split(" "));
  const request = { type: "redis", namespace, commands, watched };
  return { id: `${text} at ${start}`, request, attempts: [{ start, end, outcome }] };
}

/** Each change is a key and its value, which is null for a deletion. */
function logOf(changes) {
  return changes.map(([key, value, actor = "redis"], at) => {
    const version = changes.slice(0, at + 1).filter(([other]) => other === key).length;
    return { namespace, key, value, version, seq: at + 1, op: value === null ? "delete" : "set", actor };
  });
}

const violationsOf = (history) => checkHistory(withRedisAuthors(history)).violations;
const kinds = (operations, ...changes) => violationsOf({ operations, log: logOf(changes) }).map(({ kind }) => kind);
const [a, b] = [call("SET x a", 0, 1, OK), call("SET x b", 2, 5, OK)];
const [xa, xb, gone] = [
  ["x", "a"],
  ["x", "b"],
  ["x", null],
];

describe("reads", () => {
  test("a GET may give the old value during a write, but not after it", () => {
    expect(kinds([a, b, call("GET x", 3, 4, replied("a"))], xa, xb)).toEqual([]);
    expect(kinds([a, b, call("GET x", 6, 7, replied("a"))], xa, xb)).toEqual(["stale-read"]);
    expect(kinds([a, b, call("GET x", 6, 7, replied(null))], xa, xb)).toEqual(["stale-read"]);
    expect(kinds([a, b, call("GET x", 6, 7, replied("c"))], xa, xb)).toEqual(["wrong-answer"]);
  });

  test("a GET must see what was written by another protocol", () => {
    const request = { type: "write", steps: [{ op: "set", namespace, key: "x", value: "b" }] };
    const outcome = { type: "written", results: [{ seq: 2, version: 2 }] };
    const rest = { id: "rest", request, attempts: [{ start: 2, end: 3, outcome }] };
    expect(kinds([a, rest, call("GET x", 4, 5, replied("b"))], xa, [...xb, "rest"])).toEqual([]);
    expect(kinds([a, rest, call("GET x", 4, 5, replied("a"))], xa, [...xb, "rest"])).toEqual(["stale-read"]);
  });

  test("an MGET does not see the middle of a transaction", () => {
    const both = call("SET x a; SET y b", 0, 9, replied("OK", "OK"));
    expect(kinds([both, call("MGET x y", 1, 2, replied(["a", "b"]))], xa, ["y", "b"])).toEqual([]);
    expect(kinds([both, call("MGET x y", 1, 2, replied(["a", null]))], xa, ["y", "b"])).toEqual(["wrong-answer"]);
  });
});

describe("writes", () => {
  test.each([
    ["SET x b", OK],
    ["SET x b GET", replied("a")],
    ["DEL x", replied(1)],
    ["INCR n", replied(1)],
    ["SET x b; DEL y", replied("OK", 0)],
  ])("an acknowledged %s that the log lacks is lost", (text, outcome) => {
    expect(kinds([a, call(text, 2, 3, outcome)], xa)).toEqual(["lost-write"]);
  });

  test("a write that got TRYAGAIN must not apply, and one in doubt may", () => {
    expect(kinds([call("SET x a", 0, 1, tryAgain)])).toEqual([]);
    expect(kinds([call("SET x a", 0, 1, tryAgain)], xa)).toEqual(["refused-write-applied"]);
    expect(kinds([a, call("DEL x", 2, 3, tryAgain)], xa, gone)).toEqual(["phantom-write"]);
    expect(kinds([call("INCR n", 0, 1, tryAgain)], ["n", 1])).toEqual(["phantom-write"]);
    expect(kinds([call("SET x a", 0, 1, unknown)])).toEqual([]);
    expect(kinds([call("SET x a", 0, 1, unknown), b], xb, xa)).toEqual([]);
    expect(() => outcomeOfRedisError("ERR internal")).toThrow("ERR internal");
  });

  test("an increment that applied twice is caught", () => {
    const twice = [
      ["n", 1],
      ["n", 2],
    ];
    expect(kinds([call("INCR n", 0, 1, replied(2)), call("INCR n", 0.5, 1, unknown)], ...twice)).toEqual([]);
    for (const outcome of [replied(1), replied(2), unknown])
      expect(kinds([call("INCR n", 0, 1, outcome)], ...twice)).toEqual(["phantom-write"]);
    expect(kinds([call("INCRBY n 7", 0, 1, replied(14))], ["n", 7], ["n", 14])).toEqual(["applied-twice"]);
  });

  test("two INCRs cannot be told the same sum", () => {
    expect(kinds([call("INCR n", 0, 5, replied(1)), call("INCR n", 1, 5, replied(1))], ["n", 1])).toEqual([
      "lost-write",
    ]);
  });

  test("a condition must win or lose by the value at its moment", () => {
    expect(kinds([a, call("SET x b IFEQ a", 2, 3, OK), call("SET x c NX", 2, 3, replied(null))], xa, xb)).toEqual([]);
    expect(kinds([a, call("SET x b NX", 2, 3, OK)], xa, xb)).toEqual(["wrong-effect"]);
    expect(kinds([a, call("SET x b XX", 2, 3, replied(null))], xa)).toEqual(["stale-read"]);
  });

  test("EXEC runs if the watched key is as it was, and only then", () => {
    const exec = (outcome) => call("SET x c; GET x", 6, 7, outcome, { key: "x", value: "a" });
    expect(kinds([a, exec(replied("OK", "c"))], xa, ["x", "c"])).toEqual([]);
    expect(kinds([a, b, exec(aborted)], xa, xb)).toEqual([]);
    expect(kinds([a, b, exec(replied("OK", "c"))], xa, xb, ["x", "c"])).toEqual(["wrong-effect"]);
    expect(kinds([a, exec(aborted)], xa)).toEqual(["stale-read"]);
  });

  test("DELs of one key are told apart by time", () => {
    const [slow, quick] = [call("DEL x", 1, 20, replied(1)), call("DEL x", 1.5, 1.8, replied(1))];
    expect(kinds([a, b, slow, quick], xa, gone, xb, gone)).toEqual([]);
    expect(kinds([a, b, slow, call("DEL x", 6, 7, replied(1))], xa, gone, xb, gone)).toEqual([]);
    expect(kinds([a, b, quick, call("DEL x", 1.6, 1.9, replied(1))], xa, gone, xb, gone)).not.toEqual([]);
  });
});

/** Runs operations of both kinds one by one, each inside an interval that overlaps many others. */
function generate(seed) {
  const random = new Random(seed);
  const keys = new Workload(random.fork(), 2);
  const redis = new RedisWorkload(random.fork(), keys.addresses);
  const [operations, log, latest] = [[], [], new Map()];
  for (let now = 0; now < 400; now++) {
    const isRedis = random.chance(0.8);
    const operation = isRedis ? redis.next(random.pick(NAMESPACES)) : keys.next();
    const { answer, changes } = execute(operation, { seq: log.length, latest: (at) => latest.get(slotOf(at)) });
    const isUnknown = random.chance(0.2);
    for (const change of isUnknown && random.chance(0.5) ? [] : changes) {
      log.push(isRedis ? { ...change, actor: "redis" } : change);
      latest.set(slotOf(change), change);
    }
    const reach = () => random.next() * random.pick([1, 5, 60]);
    operation.attempts.push({ start: now - reach(), end: now + reach(), outcome: isUnknown ? unknown : answer });
    if (isRedis) redis.observe(operation, answer.replies);
    operations.push(operation);
  }
  return { operations: random.shuffle(operations), log, watches: [{ name: "w", after: 0, events: log }] };
}

test("a correct store passes, with many DELs and INCRs under way at once or in doubt", () => {
  for (let seed = 0; seed < 50; seed++)
    expect({ seed, violations: violationsOf(generate(seed)) }).toEqual({ seed, violations: [] });
});
