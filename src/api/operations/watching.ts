/** Following changes: by polling the changelog, or by subscribing on a socket. */
import { z } from "zod";
import { ApiError, invalid, tooLarge } from "../../errors.ts";
import type { ChangeFilter, History } from "../../fsm/history.ts";
import { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, isBareTenant } from "../../namespace/grammar.ts";
import { parseDuration } from "../../settings/values.ts";
import { changeText } from "../../watch/notifications.ts";
import { Topic } from "../../watch/topic.ts";
import { mayRead } from "../authorize.ts";
import { read } from "../consistency.ts";
import * as field from "../fields.ts";
import { type Call, type Connection, operation } from "../operation.ts";
import { change } from "../results.ts";
import { inTenant, reading, tenantOf } from "./reads.ts";

const LOCAL = { consistency: "local" } as const;

/** Call it only once the node has caught up, or a cursor from a node that is ahead would seem to be false. */
function requireKept(history: History, after: number): void {
  if (after >= history.floor && after <= history.seq) return;
  const cause =
    after < history.floor
      ? `The changes after ${after} are no longer kept; the oldest is ${history.floor + 1}.`
      : `There has been no change ${after}; the latest is ${history.seq}. The cursor may be from another cluster.`;
  throw new ApiError("history_gone", `${cause} Start again from a list or a snapshot.`, {
    oldestSeq: history.floor + 1,
  });
}

/** One answer to /changes, gathered over as many turns as it takes. */
class ChangePage {
  readonly texts: string[] = [];
  cursor: number | undefined;
  full = false;
  readonly #fromOldest: boolean;
  #bytes = 0;

  constructor(after: number | undefined) {
    this.cursor = after;
    this.#fromOldest = after === undefined;
  }

  /** Returns whether there is nothing more to gather for now. */
  gather(history: History, filter: ChangeFilter, limit: number): boolean {
    const cursor = this.cursor ?? 0;
    const after = this.#fromOldest && this.texts.length === 0 ? Math.max(cursor, history.floor) : cursor;
    // What has been gathered is still good. The next call is told that the rest has gone.
    this.full = after < history.floor && this.texts.length > 0;
    if (this.full) return true;
    requireKept(history, after);
    const { changes, through } = history.scan(after, filter, limit + 1 - this.texts.length);
    this.cursor = after;
    for (const next of changes) {
      const text = changeText(next);
      this.#bytes += Buffer.byteLength(text);
      this.full = this.texts.length >= limit || (this.#bytes > LIMITS.pageBytes && this.texts.length > 0);
      if (this.full) return true;
      this.texts.push(text);
      this.cursor = next.seq;
    }
    this.cursor = through;
    return through === history.seq;
  }
}

export const changes = operation({
  name: "kv/changes",
  summary: "Reads the changes after a cursor, and can wait for the next.",
  access: "read",
  slow: true,
  routes: [{ method: "GET", path: "/changes" }],
  params: z.strictObject({
    after: field.count.optional().describe("The last answer's lastSeq. Without it, from the oldest change kept."),
    tenant: field.id.optional(),
    namespace: field.topic.optional(),
    key: field.key.optional(),
    limit: field.limit,
    wait: z
      .union([field.count, z.string()])
      .optional()
      .describe('How long to wait for a change: milliseconds, or as in "30s".'),
    ...field.readOptions,
  }),
  result: z.object({ changes: z.array(change), lastSeq: z.int(), hasMore: z.boolean() }),
  touches: ({ tenant, namespace }) => [
    ...inTenant({ tenant }),
    ...(namespace === undefined
      ? []
      : isBareTenant(namespace)
        ? [{ tenant: extractTenantId(namespace) }]
        : reading({ namespace })),
  ],
  async run(params, call) {
    const { history } = call.services.state;
    const { after, limit = LIMITS.pageItems, wait = 0 } = params;
    const waitMs = typeof wait === "string" ? parseDuration(wait) : wait;
    if (waitMs === undefined || waitMs > LIMITS.longPollMs)
      throw invalid('wait takes milliseconds, or a time such as "30s", up to 60s.');
    const deadline = performance.now() + waitMs;
    const filter = filterOf(params, call);
    const page = new ChangePage(after);
    const gather = (): boolean => page.gather(history, filter, limit);
    let done = await read(call, (after ?? 0) > history.seq ? { minSeq: params.minSeq } : params, gather);
    while (!done || (page.texts.length === 0 && (await nextChange(call, filter.tenant, page, deadline)))) {
      done = await read(call, LOCAL, gather);
    }
    return { changes: new JsonText(`[${page.texts.join(",")}]`), lastSeq: page.cursor, hasMore: page.full };
  },
});

function filterOf(params: { tenant?: string; namespace?: string; key?: string }, call: Call): ChangeFilter {
  const topic = params.namespace === undefined ? undefined : new Topic(params.namespace);
  if (topic && (params.tenant ?? topic.tenant) !== topic.tenant)
    throw invalid("namespace is not in that tenant. Give only one of the two.");
  const tenant = tenantOf(call, topic?.tenant ?? params.tenant);
  return {
    tenant,
    namespace: topic?.namespace,
    key: params.key,
    reaches: (namespace) => mayRead(call.credential, namespace),
  };
}

/**
 * Waits until there may be something for the page. False if the time is up, or nobody wants the answer any more. The
 * cursor moves past what other tenants wrote meanwhile, which may be more than the changelog keeps.
 */
async function nextChange(
  { services, signal }: Call,
  tenant: string | undefined,
  page: ChangePage,
  deadline: number,
): Promise<boolean> {
  const waitMs = deadline - performance.now();
  const signals = signal ? [signal, services.stopping] : [services.stopping];
  if (waitMs <= 0 || signals.some((each) => each.aborted)) return false;
  if (page.cursor !== services.state.history.seq) return true;
  const { promise, resolve } = Promise.withResolvers<number | undefined>();
  const giveUp = (): void => resolve(services.watches.publishedSeq);
  const timer = setTimeout(giveUp, waitMs);
  const stopPolling = services.watches.poll(tenant, resolve);
  for (const each of signals) each.addEventListener("abort", giveUp);
  page.cursor = Math.max(page.cursor, (await promise) ?? 0);
  for (const each of signals) each.removeEventListener("abort", giveUp);
  clearTimeout(timer);
  stopPolling();
  return true;
}

export function subscribeTo(
  topic: Topic,
  { after, snapshot = false }: { after?: number; snapshot?: boolean },
  call: Call,
): unknown {
  if (snapshot && after !== undefined) throw invalid("Give either after or snapshot: a snapshot brings its own seq.");
  const { state, watches } = call.services;
  const connection = call.connection as Connection;
  return read(call, {}, () => {
    if (watches.countFor(connection, topic) >= LIMITS.subscriptionsPerSocket) {
      throw tooLarge("This socket", LIMITS.subscriptionsPerSocket, "subscriptions");
    }
    const seq = after ?? state.history.seq;
    requireKept(state.history, seq);
    if (connection.open) call.afterReply = watches.subscribe(connection, topic, seq, snapshot).start;
    return { topic: topic.name, seq };
  });
}

export function unsubscribeFrom(topic: Topic, call: Call): unknown {
  call.services.watches.unsubscribe(call.connection as Connection, topic);
  return { topic: topic.name };
}

export const subscribe = operation({
  name: "watch/subscribe",
  summary: "Sends every change of a namespace or tenant after the seq in its result.",
  access: "read",
  routes: [],
  params: z.strictObject({
    namespace: field.topic,
    after: field.count.optional().describe("Resumes after this seq."),
    snapshot: z.boolean().optional().describe("Sends the current entries first."),
  }),
  result: z.object({ topic: z.string(), seq: z.int() }),
  touches: reading,
  run: (params, call) => subscribeTo(new Topic(params.namespace), params, call),
});

export const unsubscribe = operation({
  name: "watch/unsubscribe",
  summary: "Ends a subscription.",
  access: "read",
  routes: [],
  params: z.strictObject({ namespace: field.topic }),
  result: z.object({ topic: z.string() }),
  touches: reading,
  run: (params, call) => unsubscribeFrom(new Topic(params.namespace), call),
});
