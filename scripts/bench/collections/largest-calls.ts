/** The largest calls that the limits allow on streams, queues and series. */
import { LIMITS } from "../../../src/limits.ts";
import { count } from "../markdown.ts";
import { sized } from "../options.ts";
import { exactly } from "./checks.ts";
import type { ConcordanceBroker, Delivery } from "./concordance-broker.ts";
import { itemsAt } from "./filling.ts";
import { Fleet } from "./fleet.ts";
import { holdScenario, type Measure } from "./hold-scenario.ts";

const CALLS = 10;
/** Room for the JSON-RPC envelope, and for an item's fields beside its value. */
const ROOM = { envelopeBytes: 200, itemBytes: 50 };
const REQUEST_BYTES = LIMITS.requestBytes - ROOM.envelopeBytes;
const { messagesPerWrite: MESSAGES, pointsPerWrite: POINTS } = LIMITS;
/** The most that one call may record in. */
const TAG_SETS = 1000;
/** Enough for every tag set to have filled a chunk, which a late point then makes the node rewrite. */
const RECORD_CALLS = 30;
const HELD_MS = 3_600_000;

/** Records or messages of `bytes` together, each with a key of its own. */
function payloads(from: number, length: number, bytes: number): string[] {
  const value = "x".repeat(Math.floor(bytes / length) - ROOM.itemBytes);
  return itemsAt(from, length, (position) => `{"value":"${value}","key":"key-${position}"}`);
}

async function appends(broker: ConcordanceBroker, measure: Measure, calls: number): Promise<void> {
  for (const records of [LIMITS.recordsPerWrite, LIMITS.requestBytes / LIMITS.valueBytes]) {
    const name = `records-${records}`;
    await measure(`Appends of ${count(records)} records`, async () => {
      for (let call = 0; call < calls; call++) await broker.append(name, payloads(0, records, REQUEST_BYTES));
      return exactly("Records", await broker.recordsIn(name), calls * records);
    });
  }
}

/** Sends, receives and acknowledges `calls` times the most messages, which have `bytes` together each time. */
async function messages(broker: ConcordanceBroker, measure: Measure, calls: number, bytes: number): Promise<void> {
  const [name, total] = [`messages-${bytes}`, calls * MESSAGES];
  const perSend = MESSAGES / Math.round(bytes / REQUEST_BYTES);
  const each = `messages of ${count(bytes / MESSAGES / 1000)} kB`;
  await measure(`Sends of ${count(perSend)} ${each}`, async () => {
    for (let sent = 0; sent < total; sent += perSend) await broker.send(name, payloads(sent, perSend, REQUEST_BYTES));
    return exactly("Ready", (await broker.countsOf(name)).ready, total);
  });
  const held: Delivery[] = [];
  await measure(`Receives of up to ${count(MESSAGES)} ${each}`, async () => {
    while (held.length < total) held.push(...(await broker.receive(name, MESSAGES, HELD_MS)));
    return exactly("In flight", (await broker.countsOf(name)).inFlight, total);
  });
  await measure(`Acks of ${count(MESSAGES)} ${each}`, async () => {
    while (held.length > 0) await broker.ack(name, held.splice(0, MESSAGES));
    return exactly("Messages left", await broker.messagesIn(name), 0);
  });
}

async function points(broker: ConcordanceBroker, measure: Measure, calls: number): Promise<void> {
  const spareBytes = Math.floor(REQUEST_BYTES / POINTS) - new Fleet(TAG_SETS).pointAt(TAG_SETS - 1).length;
  const fleet = new Fleet(TAG_SETS, { note: "x".repeat(spareBytes - ROOM.itemBytes) });
  const record = async (times: number) => {
    for (let call = 0; call < times; call++)
      await broker.record("points", itemsAt(call * POINTS, POINTS, fleet.pointAt));
    return exactly("Points", await broker.pointsIn("points"), RECORD_CALLS * POINTS);
  };
  await measure(`Records of ${count(POINTS)} points in ${count(TAG_SETS)} tag sets`, () => record(RECORD_CALLS));
  await measure("The same, replacing old points", () => record(calls));
}

export const largestCalls = holdScenario(
  "largest-calls",
  "Appends, sends, receives, acks and records that fill the limits, one at a time",
  async (broker, measure, options) => {
    const calls = sized(CALLS, options);
    await appends(broker, measure, calls);
    for (const bytes of [LIMITS.requestBytes, LIMITS.settledBytes]) await messages(broker, measure, calls, bytes);
    await points(broker, measure, calls);
  },
);
