/** The jobs that work through a whole stream, queue or series, and so must go in turns. */
import { LIMITS } from "../../../src/limits.ts";
import { Dataset } from "../dataset.ts";
import { count } from "../markdown.ts";
import { sized } from "../options.ts";
import { bulkLoad } from "../scenarios/bulk-load.ts";
import type { Finding } from "../scenarios/scenario.ts";
import { exactly } from "./checks.ts";
import type { ConcordanceBroker } from "./concordance-broker.ts";
import { CALL_ITEMS, fillQueue, fillStream, valueAt } from "./filling.ts";
import { type Answer, Fleet, HOUR_MS } from "./fleet.ts";
import { holdScenario, type Measure, settled } from "./hold-scenario.ts";

const CAPTURED = "tenant:bench/captured";
const LEAD_MS = 1000;
/** Ten points to a bucket, so a million points fill the largest answer. */
const FINEST_STEP_MS = 600_000;

async function remove(broker: ConcordanceBroker, kind: string, name: string): Promise<Finding> {
  const { deleted } = await broker.call<{ deleted: boolean }>(`${kind}/delete`, name);
  return { what: "Deleted", measured: deleted ? "yes" : "no", claim: { text: "yes", met: deleted } };
}

async function startGroup(broker: ConcordanceBroker, stream: string, total: number): Promise<Finding> {
  await broker.call("queue/put", "group", { source: { stream } });
  const deliveries = await broker.receive("group", CALL_ITEMS);
  if (deliveries.some(({ value }, at) => value !== valueAt(at))) throw new Error("The group got the wrong records");
  await broker.ack("group", deliveries);
  return exactly("Records received or ready", deliveries.length + (await broker.countsOf("group")).ready, total);
}

export const streamHolds = holdScenario(
  "stream-holds",
  "A capture's snapshot of 100,000 keys, and a group, a trim and a deletion on a million records",
  async (broker, measure, options) => {
    const [keys, total] = [sized(100_000, options), sized(1_000_000, options)];
    await bulkLoad(broker.client, new Dataset(keys), { from: 0, to: keys, namespace: CAPTURED });
    await measure(`Capturing ${count(keys)} keys`, async () => {
      await broker.call("stream/put", "changes", { capture: { namespace: CAPTURED, snapshot: true } });
      return exactly("Records", await settled(() => broker.recordsIn("changes"), keys), keys);
    });
    for (const name of ["trimmed", "deleted"]) await fillStream(broker, name, total);
    await measure(`A group on ${count(total)} records`, () => startGroup(broker, "trimmed", total));
    await broker.call("queue/delete", "group");
    await measure(`Trimming ${count(total)} records`, async () => {
      await broker.call("stream/trim", "trimmed", { through: total });
      return exactly("Records left", await broker.recordsIn("trimmed"), 0);
    });
    await measure(`Deleting ${count(total)} records`, () => remove(broker, "stream", "deleted"));
  },
);

async function purge(broker: ConcordanceBroker, name: string, total: number): Promise<Finding> {
  let purged = 0;
  for (let hasMore = true; hasMore; ) {
    const slice = await broker.call<{ count: number; hasMore: boolean }>("queue/purge", name);
    purged += slice.count;
    hasMore = slice.hasMore;
  }
  if ((await broker.messagesIn(name)) > 0) throw new Error("The purge left messages");
  return exactly("Messages purged", purged, total);
}

/** All of the queue's messages are in flight or delayed, until `deadline`. */
async function measureEnding(
  broker: ConcordanceBroker,
  measure: Measure,
  name: string,
  deadline: number,
): Promise<void> {
  const total = await broker.messagesIn(name);
  const ready = async (): Promise<number> => (await broker.countsOf(name)).ready;
  if (Date.now() > deadline || (await ready()) > 0) throw new Error(`Some ${name} ended before all had been set up`);
  await Bun.sleep(Math.max(0, deadline - LEAD_MS - Date.now()));
  await measure(`${count(total)} ${name} ending at once`, async () =>
    exactly("Ready", await settled(ready, total), total),
  );
}

export const queueHolds = holdScenario(
  "queue-holds",
  "100,000 deliveries and as many delays end at once, and their queues are purged and deleted",
  async (broker, measure, options) => {
    const total = sized(100_000, options);
    const startedAt = Date.now();
    await fillQueue(broker, "deliveries", total);
    // The time that this took tells how far ahead a deadline must lie, for all to be set up before it.
    const aheadMs = 3 * (Date.now() - startedAt) + 3 * LEAD_MS;
    let deadline = Date.now() + aheadMs;
    const leftMs = (): number => Math.max(1, deadline - Date.now());
    for (let taken = 0; taken < total; ) taken += (await broker.receive("deliveries", CALL_ITEMS, leftMs())).length;
    await measureEnding(broker, measure, "deliveries", deadline);
    await measure(`Purging ${count(total)} messages`, () => purge(broker, "deliveries", total));
    deadline = Date.now() + aheadMs;
    await fillQueue(broker, "delays", total, () => ({ delayMs: leftMs() }));
    await measureEnding(broker, measure, "delays", deadline);
    await measure(`Deleting ${count(total)} messages`, () => remove(broker, "queue", "delays"));
  },
);

export const seriesHolds = holdScenario(
  "series-holds",
  "The largest queries, a lowered retention and a deletion, on a million points in 1,000 tag sets",
  async (broker, measure, options) => {
    const [fleet, total] = [new Fleet(1000), sized(1_000_000, options)];
    for (const name of ["expired", "deleted"]) await fleet.fill(broker, name, total);
    const query = async (params: object): Promise<[number, number][]> =>
      (await broker.call<Answer>("series/query", "expired", params)).series.flatMap(({ points }) => points);
    await measure("The largest answer of plain points", async () => {
      const points = await query({ to: fleet.timeAt(LIMITS.answerPoints) });
      return exactly("Points", points.length, Math.min(total, LIMITS.answerPoints));
    });
    await measure(`The largest aggregate of ${count(total)} points`, async () => {
      const buckets = await query({ aggregate: "count", groupBy: ["host"], stepMs: FINEST_STEP_MS });
      const counted = buckets.reduce((sum, [, points]) => sum + points, 0);
      return exactly(`Points counted in ${count(buckets.length)} buckets`, counted, total);
    });
    await measure(`Expiring ${count(total)} points`, async () => {
      await broker.call("series/put", "expired", { maxAgeMs: HOUR_MS });
      return exactly("Points left", await settled(() => broker.pointsIn("expired"), 0), 0);
    });
    await measure(`Deleting ${count(total)} points`, () => remove(broker, "series", "deleted"));
  },
);
