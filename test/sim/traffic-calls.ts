/** Serves the traffic's calls on a simulated node, with the commands that the API would propose and the real Cursor. */
import { ApiError } from "../../src/errors.ts";
import type { Named } from "../../src/features/collections/names.ts";
import { payloadMembers, toPayload } from "../../src/features/collections/payload.ts";
import type { Received } from "../../src/features/queues/commands.ts";
import { receiptOf } from "../../src/features/queues/lifecycle.ts";
import { Cursor } from "../../src/features/streams/cursor.ts";
import type { Command } from "../../src/fsm/command.ts";
import { JsonText } from "../../src/json/text.ts";
import type { Item, Params, StreamRecord } from "../history/traffic/index.ts";
import type { Random } from "../support/random.ts";
import type { Running } from "./machine.ts";

const UNSET = { maxAgeMs: null, maxRecords: null, maxBytes: null, capture: null, maxMessages: null, source: null };
const FORWARD_CHANCE = 0.9;
/** A reader that lingers keeps its cursor while its node goes on applying, trimming and installing snapshots. */
const LINGER = { chance: 0.4, steps: 6, mostMs: 150 };

export function itemOf(payload: string): Item {
  const { value, key } = JSON.parse(`{${payloadMembers(payload)}}`);
  return { value, key };
}

function payloadOf({ value, key }: Item): string {
  return toPayload({ value: new JsonText(JSON.stringify(value)), key });
}

function argsOf({ records, messages, points, requestId: _, ...params }: Params, actor: string): object {
  const [point] = (points ?? []) as { value: number; tags: object }[];
  return {
    ...params,
    actor,
    ...(records && { payloads: records.map(payloadOf) }),
    ...(messages && {
      messages: messages.map(({ value, key, ...more }) => ({ payload: payloadOf({ value, key }), ...more })),
    }),
    ...(point && { tagSets: JSON.stringify(point.tags), sets: [0], times: [null], values: [point.value] }),
    ...("value" in params && { value: JSON.stringify(params.value) }),
    ...(params.op === "increment" && { by: 1 }),
  };
}

function toCommand(method: string, params: Params): Command {
  const { requestId: id, actor = "traffic", operations } = params;
  const tag = id === undefined ? {} : { request: { credential: "admin", id, fingerprint: id } };
  if (!operations)
    return { type: method, args: argsOf(method.endsWith("/put") ? { ...UNSET, ...params } : params, actor), ...tag };
  const args = operations.map((step) =>
    step.name === undefined
      ? argsOf(step, actor)
      : { op: step.op, namespace: step.namespace, args: argsOf(step, actor) },
  );
  return { type: "kv/batchWithGuests", args, ...tag };
}

export async function serveTraffic(running: Running, method: string, params: Params, random: Random): Promise<unknown> {
  const { node, state } = running.replica;
  if (method === "stream/read") return read(running, params, random);
  if (method === "queue/receive") return receive(running, params, random);
  if (method !== "queue/get")
    return node.propose(toCommand(method, params), { forward: random.chance(FORWARD_CHANCE) });
  await node.barrier();
  return state.queues.describe(state.queues.catalog.require(params as Named), state.fsm.store.applied.time);
}

async function read({ process, replica: { node, state } }: Running, params: Params, random: Random): Promise<unknown> {
  const { after = 0, limit, consistency } = params;
  const cursor = new Cursor(state.streams, params as Named, { after });
  const records: StreamRecord[] = [];
  const catchUp = async (): Promise<void> => {
    if (node.rewound || !state.streams.catalog.find(params as Named) || cursor.offset > cursor.last)
      await node.barrier();
    if (!node.running || node.identity.diverged) throw new ApiError("unavailable", "This node is not serving.");
  };
  if (consistency !== "local") await node.barrier();
  for (let steps = random.chance(LINGER.chance) ? LINGER.steps : 1; ; ) {
    try {
      await catchUp();
      const most = Math.min(limit as number, steps > 1 ? records.length + 2 : Number.POSITIVE_INFINITY);
      cursor.step((text) => records.length < most && records.push(JSON.parse(text)) > 0);
    } catch (error) {
      if (!(error instanceof ApiError) || records.length === 0) throw error;
      break;
    }
    if (--steps === 0) break;
    await new Promise<void>((resolve) => process.after(random.next() * LINGER.mostMs, "clients", resolve));
  }
  return { records, lastOffset: cursor.offset, hasMore: cursor.hasMore };
}

/** Like the API, it writes only if there seems to be something to take, and leaves out what has gone since. */
async function receive({ replica: { node, state } }: Running, params: Params, random: Random): Promise<unknown> {
  const { queues, fsm } = state;
  const command = toCommand("queue/receive", { ...params, nonce: random.int(0, 2 ** 32).toString(36) });
  const isEmpty = (): boolean => queues.offered(params as Named) === 0 && !fsm.requests.recall(command.request);
  if (isEmpty() && (await node.barrier().then(isEmpty))) return { messages: [] };
  const { owner, nonce, deliveries } = (await node.propose(command, { forward: true })) as Received;
  const messages = deliveries.flatMap(([id, attempts]) => {
    const message = queues.messages.live(owner, id) ?? queues.messages.dead(owner, id);
    return message
      ? { id, attempts, receipt: receiptOf(id, nonce), ...itemOf(queues.messages.payloadOf(message)) }
      : [];
  });
  return { messages };
}
