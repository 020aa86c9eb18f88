/** The checker on generated histories: it passes a correct store's, and agrees with a search of every order. */
import { expect, test } from "bun:test";
import { Random } from "../support/random.ts";
import { checkHistory, Workload } from "./index.ts";
import { execute, slotOf } from "./model.ts";

function stateAfter(log) {
  const latest = new Map(log.map((change) => [slotOf(change), change]));
  return { seq: log.length, latest: (address) => latest.get(slotOf(address)) };
}

/** Runs operations one by one, each somewhere inside an interval that overlaps its neighbours'. */
function generate(seed, count, { staleChance = 0, unknownChance = 0 }) {
  const random = new Random(seed);
  const workload = new Workload(random.fork(), 2);
  const [operations, log, latest] = [[], [], new Map()];
  for (let now = 0; now < count; now++) {
    const operation = workload.next();
    const stale = operation.request.type === "read" && random.chance(staleChance);
    const state = stale
      ? stateAfter(log.slice(0, -random.int(1, 2)))
      : { seq: log.length, latest: (address) => latest.get(slotOf(address)) };
    const { answer, changes } = execute(operation, state);
    const unknown = random.chance(unknownChance);
    if (!unknown || random.chance(0.5)) log.push(...changes);
    for (const change of changes) if (change.seq <= log.length) latest.set(slotOf(change), change);
    const outcome = unknown ? { type: "unknown" } : answer;
    operation.attempts.push({ start: now - random.next() * 2, end: now + random.next() * 2, outcome });
    workload.observe(operation, outcome);
    operations.push(operation);
  }
  return { operations: random.shuffle(operations), log };
}

/** The definition itself: some order respects real time and gives every answer, and the log. */
function hasLinearization(left, wanted, log = []) {
  if (left.length === 0) return Bun.deepEquals(log, wanted);
  return left.some((operation) => {
    const [{ start, outcome }] = operation.attempts;
    if (left.some((other) => other.attempts[0].end < start)) return false;
    const { answer, changes } = execute(operation, stateAfter(log));
    const rest = left.filter((other) => other !== operation);
    return Bun.deepEquals(answer, outcome) && hasLinearization(rest, wanted, [...log, ...changes]);
  });
}

test("a correct store passes, with overlapping operations and unknown outcomes", () => {
  for (let seed = 0; seed < 50; seed++) {
    const { violations } = checkHistory(generate(seed, 200, { unknownChance: 0.2 }));
    expect({ seed, violations }).toEqual({ seed, violations: [] });
  }
});

test("the verdict is that of a search through every order", () => {
  const verdicts = { true: 0, false: 0 };
  for (let seed = 0; seed < 1000; seed++) {
    const history = generate(seed, 8, { staleChance: 0.6 });
    const passes = checkHistory(history).violations.length === 0;
    expect({ seed, passes }).toEqual({ seed, passes: hasLinearization(history.operations, history.log) });
    verdicts[passes]++;
  }
  expect(Math.min(verdicts.true, verdicts.false)).toBeGreaterThan(100);
});

test("a seed gives the same history every time, and another seed another", () => {
  expect(generate(7, 50, {})).toEqual(generate(7, 50, {}));
  expect(generate(7, 50, {})).not.toEqual(generate(8, 50, {}));
});

test("the workload holds every kind of request, and its cas both wins and loses", () => {
  const shapes = generate(1, 2000, {}).operations.map(({ request, attempts }) => {
    if (request.type === "read") return request.keys.length > 1 ? "mget" : "get";
    const [step, more] = request.steps;
    return `${more ? "batch" : step.op}${!more && "cas" in step ? " cas" : ""} ${attempts[0].outcome.type}`;
  });
  const contested = ["batch", "delete cas", "set cas"].flatMap((name) => [`${name} conflict`, `${name} written`]);
  expect(new Set(shapes)).toEqual(new Set(["get", "mget", "set written", "delete written", ...contested]));
});
