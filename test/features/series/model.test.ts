/** Random commands, against a plain list of points and against replicas that commit and restart at other moments. */
import { expect, setDefaultTimeout, test } from "bun:test";
import { AGGREGATES } from "../../../src/features/series/lines.ts";
import { requireSoundState } from "../../../src/storage/state-image.ts";
import { step } from "../../fsm/machine.ts";
import { freshSeed, Random } from "../../support/random.ts";
import { many, NAMED, recordArgs, SeriesMachine } from "./machine.ts";

setDefaultTimeout(60_000);

const SEEDS = process.env.SEED ? [Number(process.env.SEED)] : [1, 2, freshSeed()];
const COMMANDS = 250;
const HOSTS = [undefined, "a", "b", "c", "d"];
const SPAN_MS = 4000;
/** Rows are soon forgotten, and a commit takes many slices. */
const TIGHT = { recentBytes: 4096, commitBytes: 4096, sliceBytes: 1000 };

const tagsOf = (host) => JSON.stringify({ host });
const sum = (values) => values.reduce((total, value) => total + value, 0);
const REDUCE = {
  avg: (values) => sum(values) / values.length,
  min: (values) => Math.min(...values),
  max: (values) => Math.max(...values),
  sum,
  count: (values) => values.length,
  first: (values) => values[0],
  last: (values) => values.at(-1),
};

class Model {
  /** By tags, then by time, the values. */
  sets = new Map();

  record(points, date) {
    for (const [time, value, host] of points) {
      const set = this.sets.getOrInsert(tagsOf(host), new Map());
      const values = set.getOrInsert(time ?? date, []);
      if (time !== null) values.pop();
      values.push(value);
    }
  }

  expire(before) {
    for (const [tags, set] of this.sets) {
      for (const time of set.keys()) if (time < before) set.delete(time);
      if (set.size === 0) this.sets.delete(tags);
    }
  }

  counts() {
    const times = this.query({}, 0).flatMap(({ points }) => points.map(([time]) => time));
    const bytes = 20 * times.length + sum([...this.sets.keys()].map((tags) => 64 + tags.length));
    const [from = null, to = null] = [times.sort((a, b) => a - b)[0], times.at(-1)];
    return { points: times.length, tagSets: this.sets.size, bytes, from, to };
  }

  query({ from = 0, to = Infinity, tags = [], groupBy, stepMs, aggregate }, keptFrom) {
    const points = [...this.sets.keys()]
      .sort()
      .filter((own) => tags.every(([, host]) => own === tagsOf(host)))
      .flatMap((own) => [...this.sets.get(own)].flatMap(([time, all]) => all.map((value) => ({ own, time, value }))))
      .filter(({ time }) => time >= from && time >= keptFrom && time < to)
      .sort((a, b) => a.time - b.time);
    const groups = Map.groupBy(points, ({ own }) => (aggregate && !groupBy ? "{}" : own));
    return [...groups.keys()].sort().map((group) => {
      const [own, tags] = [groups.get(group), JSON.parse(group)];
      if (!aggregate) return { tags, points: own.map(({ time, value }) => [time, value]) };
      const buckets = Map.groupBy(own, ({ time }) => (stepMs ? time - (time % stepMs) : from || own[0].time));
      return { tags, points: [...buckets].map(([time, all]) => [time, REDUCE[aggregate](all.map((p) => p.value))]) };
    });
  }
}

/** Values are quarters, so that the order in which they are added makes no difference. */
function pointsFor(random, date) {
  const hosts = random.shuffle(HOSTS).slice(0, random.int(1, HOSTS.length));
  const length = random.pick([1, 3, 10, 30, 250]);
  const start = date - random.int(0, SPAN_MS);
  const timeAt = random.pick([
    (at) => date + at,
    (at) => date + at,
    (at) => start + at,
    () => date - random.int(0, SPAN_MS),
    () => null,
    () => random.pick([null, date, date - 1]),
  ]);
  return many(length, (at) => [timeAt(at), random.int(-400, 400) / 4, random.pick(hosts)]);
}

function questionFor(random, date) {
  const maybe = (value) => (random.chance(0.5) ? value : undefined);
  const from = maybe(date - random.int(0, 2 * SPAN_MS));
  const tags = random.chance(0.3) ? [["host", random.pick(HOSTS.slice(1))]] : [];
  const picked = { from, to: maybe((from ?? date) + random.int(0, SPAN_MS)), tags };
  if (random.chance(0.3)) return picked;
  return { ...picked, aggregate: random.pick(AGGREGATES), groupBy: maybe(["host"]), stepMs: maybe(random.int(1, 999)) };
}

test.each(SEEDS)("a series agrees with a list of points, and its replicas with each other (SEED=%d)", async (seed) => {
  const random = new Random(seed);
  using main = new SeriesMachine();
  using other = new SeriesMachine({ budgets: TIGHT });
  let model = new Model();
  let maxAgeMs = null;
  const run = (type, args) => {
    const outcome = main.apply({ type, args });
    expect(other.apply({ type, args }, main.time)).toEqual(outcome);
    return outcome;
  };
  const keptFrom = () => (maxAgeMs === null ? 0 : main.date - maxAgeMs);
  const put = () => run("series/put", { ...NAMED, actor: "test", maxAgeMs, maxTagSets: 100 });
  const guest = (points) => ({ op: "record", namespace: NAMED.namespace, args: recordArgs(points) });
  const actions = {
    record() {
      const points = pointsFor(random, main.date);
      const isRefused = points.some(([time]) => time !== null && time < keptFrom());
      expect(run("series/record", recordArgs(points)).error?.code).toBe(isRefused ? "invalid_request" : undefined);
      if (!isRefused) model.record(points, main.date);
    },
    batch() {
      const lists = many(3, () => pointsFor(random, main.date));
      const ending = random.chance(0.6) ? [step("set", "absent", { value: "1", cas: 9 })] : [];
      const { error } = run("kv/batchWithGuests", [...lists.map(guest), ...ending]);
      if (!error) model.record(lists.flat(), main.date);
    },
    wait() {
      main.time += random.pick([1, 250, 250, 2000]);
    },
    correct: () => run("date/correct", { offsetMs: random.int(-2000, 2000) }),
    put() {
      maxAgeMs = random.pick([null, 3000, 6000, 9000]);
      put();
    },
    upkeep() {
      const chores = () => main.state.fsm.chores(main.time);
      for (let due = chores(); due.length > 0; due = chores()) run(due[0].type, { ...due[0].args, rows: 12 });
      model.expire(Math.floor(keptFrom() / 1000) * 1000);
    },
    remake() {
      run("series/delete", NAMED);
      model = new Model();
      put();
    },
    commit() {
      while (!other.store.commitSlice());
    },
    restore: () => other.install(other.image()),
  };
  const weights = {
    record: 50,
    batch: 10,
    wait: 20,
    correct: 2,
    put: 3,
    upkeep: 6,
    remake: 0.5,
    commit: 8,
    restore: 3,
  };
  put();
  for (let count = 0; count < COMMANDS; count++) {
    await actions[random.weighted(weights)]();
    if (!random.chance(0.3)) continue;
    const question = questionFor(random, main.date);
    expect(main.query(question), JSON.stringify(question)).toEqual(model.query(question, keptFrom()));
    expect(main.row).toMatchObject(model.counts());
    expect(main.usage).toEqual({ keys: 1, bytes: main.row.bytes + NAMED.name.length });
  }
  expect(main.query({})).toEqual(model.query({}, keptFrom()));
  expect(other.hash()).toBe(main.hash());
  requireSoundState(main.db);
});
