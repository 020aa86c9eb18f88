/** A stream's blocks against a plain list of records, under seeded random commands. */
import { expect, test } from "bun:test";
import { Cursor } from "../../../src/features/streams/cursor.ts";
import { SEED } from "../../fuzz/seeds.ts";
import { Random } from "../../support/random.ts";
import { named, signed, Twins } from "../collections/twins.ts";

const NO_SETTINGS = { maxAgeMs: null, maxRecords: null, maxBytes: null, capture: null };

class Model {
  records = [];
  last = 0;
  timestamp = 0;
  settings = NO_SETTINGS;

  get bytes() {
    return this.records.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  append(payloads, time, date) {
    const timestamp = Math.max(this.timestamp, date);
    this.timestamp = timestamp;
    for (const payload of payloads)
      this.records.push({ offset: ++this.last, payload, bytes: Buffer.byteLength(payload), time, timestamp });
  }

  retain(time) {
    const { maxAgeMs, maxRecords, maxBytes } = this.settings;
    this.records = this.records
      .filter((record) => time - record.time < (maxAgeMs ?? Infinity))
      .slice(-(maxRecords ?? 1e9));
    for (let { bytes } = this; bytes > (maxBytes ?? Infinity) && this.records.length > 1; )
      bytes -= this.records.shift().bytes;
  }
}

function read(machine, start, limit) {
  const records = [];
  new Cursor(machine.state.streams, named("s"), start).step(
    (text) => records.length < limit && records.push(JSON.parse(text)) > 0,
  );
  return records.map(({ offset, value, timestamp }) => [offset, JSON.stringify(value), timestamp]);
}

test.each([0, 1, 2, 3].map((at) => 4 * SEED + at))("a stream holds what a list would (seed %d)", (seed) => {
  using machine = new Twins();
  const random = new Random(seed);
  const model = new Model();
  const maybe = (least, most) => (random.chance(0.4) ? random.int(least, most) : null);
  const somePayloads = () =>
    Array.from({ length: random.pick([1, 1, 3, 300, 900]) }, () =>
      JSON.stringify(random.pick(["a", "é\t"]).repeat(random.chance(0.003) ? 40_000 : random.int(0, 200))),
    );
  const actions = {
    append() {
      const payloads = somePayloads();
      expect(machine.run("stream/append", { ...signed("s"), payloads }).first).toBe(model.last + 1);
      model.append(payloads, machine.time, machine.state.calendar.dateAt(machine.time));
    },
    refuse: () => machine.refuse("append", { ...signed("s"), payloads: somePayloads() }),
    put() {
      model.settings = {
        ...NO_SETTINGS,
        maxAgeMs: maybe(1, 5000),
        maxRecords: maybe(1, 3000),
        maxBytes: maybe(1, 600_000),
      };
      model.retain(machine.time);
      machine.run("stream/put", { ...signed("s"), ...model.settings });
    },
    trim() {
      const through = Math.max(0, model.last + 1 - random.int(0, model.records.length + 2));
      machine.run("stream/trim", { ...named("s"), through });
      model.records = model.records.filter(({ offset }) => offset > through);
    },
    remake() {
      machine.run("stream/delete", named("s"));
      machine.run("stream/put", { ...signed("s"), ...NO_SETTINGS });
      Object.assign(model, { records: [], timestamp: 0, settings: NO_SETTINGS });
    },
    wait: () => (machine.time += 100 * random.int(1, 8)),
    correctDate: () => machine.run("date/correct", { offsetMs: random.int(-900, 900) }),
    restart: () => machine.restartTwin(),
  };
  actions.remake();
  for (let step = 0; step < 150; step++) {
    actions[
      random.weighted({ append: 20, refuse: 3, put: 3, trim: 2, remake: 1, wait: 8, correctDate: 2, restart: 2 })
    ]();
    machine.settle();
    model.retain(machine.time);
    const { records, last, bytes } = model;
    expect(machine.state.streams.catalog.find(named("s"))).toMatchObject({ last, bytes, records: records.length });
    expect(machine.state.tenants.get("a").usage).toEqual({ keys: 1, bytes: bytes + 1 });
    const expected = (isWanted) =>
      records
        .filter(isWanted)
        .slice(0, 300)
        .map(({ offset, payload, timestamp }) => [offset, payload, timestamp]);
    const [after, since] = [last - random.int(0, records.length), machine.time - random.int(0, 4000)];
    expect(read(machine, { after }, 300)).toEqual(expected(({ offset }) => offset > after));
    expect(read(machine, { since }, 300)).toEqual(expected(({ timestamp }) => timestamp >= since));
  }
  machine.expectSameState();
  machine.run("stream/put", { ...signed("s"), ...NO_SETTINGS, maxAgeMs: 1 });
  machine.time += 100;
  machine.settle();
  expect(machine.rowsIn("stream_blocks", "stream_remains")).toBe(0);
});
