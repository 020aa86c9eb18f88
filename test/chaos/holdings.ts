/** Reads what one node holds of a round's streams, queues and series, through the API. */
import type { Entry } from "../history/index.ts";
import type { FinalQueue, FinalStream, Holdings, Plan, Result } from "../history/traffic/index.ts";
import { QUEUES, SERIES, STATES, STREAMS } from "../history/traffic/index.ts";
import type { LocalNode } from "../support/local-cluster.ts";
import type { Testbed } from "./testbed.ts";

type Ask = <T>(method: string, path: string, body?: unknown) => Promise<T>;

/** That takes many calls, and a write of unknown outcome may apply between them. So it reads until two readings agree. */
export async function readHoldings(testbed: Testbed, node: LocalNode, plan: Plan): Promise<Holdings> {
  const ask: Ask = (method, path, body) => testbed.answer(node, method, path, body);
  let [before, now] = [undefined as Holdings | undefined, await readOnce(ask, node, plan)];
  for (let readings = 1; !Bun.deepEquals(before, now); readings++) {
    if (readings === 10) throw new Error(`What ${node.id} holds keeps changing, although nothing is sent to it`);
    [before, now] = [now, await readOnce(ask, node, plan)];
  }
  return now;
}

async function readOnce(ask: Ask, node: LocalNode, plan: Plan): Promise<Holdings> {
  const namespace = encodeURIComponent(plan.namespace);
  const { items, seq } = await ask<{ items: (Entry | null)[]; seq: number }>("POST", "/mget", { keys: [plan.counter] });
  const [points, streams, queues] = await Promise.all([
    countPoints(ask, `/series/${namespace}`),
    Promise.all(STREAMS.map(async (name) => [name, await readStream(ask, `/streams/${namespace}/${name}`)])),
    Promise.all(QUEUES.map(async (name) => [name, await readQueue(ask, `/queues/${namespace}/${name}`)])),
  ]);
  const collections = { streams: Object.fromEntries(streams), queues: Object.fromEntries(queues) };
  return { node: node.id, seq, counter: items[0]?.value, points, ...collections };
}

/** The series is created by the first batch that applies. */
async function countPoints(ask: Ask, path: string): Promise<number> {
  if ((await ask<{ items: unknown[] }>("GET", path)).items.length === 0) return 0;
  const { series } = await ask<{ series: { points: unknown[] }[] }>("POST", `${path}/${SERIES}/query`, {});
  return series.flatMap(({ points }) => points).length;
}

async function readStream(ask: Ask, path: string): Promise<FinalStream> {
  const { firstOffset, lastOffset, records } = await ask<FinalStream["counts"]>("GET", path);
  const stream: FinalStream = { counts: { firstOffset, lastOffset, records }, records: [] };
  for (let query = "", hasMore = true; hasMore; ) {
    const page = await ask<Result>("GET", `${path}/records${query}`);
    stream.records.push(...page.records);
    [query, hasMore] = [`?after=${page.lastOffset}`, page.hasMore];
  }
  return stream;
}

async function readQueue(ask: Ask, path: string): Promise<FinalQueue> {
  const { ready, delayed, inFlight, dead } = await ask<FinalQueue["counts"]>("GET", path);
  const queue: FinalQueue = { counts: { ready, delayed, inFlight, dead }, messages: [] };
  for (const state of STATES) {
    for (let start: string | null = ""; start !== null; ) {
      const page: { items: FinalQueue["messages"]; nextKey: string | null } = await ask(
        "GET",
        `${path}/messages?state=${state}&start=${start}`,
      );
      queue.messages.push(...page.items.map(({ id, key, value }) => ({ id, key, value, state })));
      start = page.nextKey;
    }
  }
  return queue;
}
