/** Following changes: by polling history, or by subscribing on a socket. */
import { z } from "zod";
import { inTenant, mayRead, reading, tenantOf } from "../../../api/authorize.ts";
import type { Call } from "../../../api/call.ts";
import * as field from "../../../api/fields.ts";
import { operationsOver } from "../../../api/operation.ts";
import { LOCAL } from "../../../api/turns.ts";
import { invalid } from "../../../errors.ts";
import type { ChangeFilter, History } from "../../../fsm/history/history.ts";
import { JsonText } from "../../../json/text.ts";
import { LIMITS } from "../../../limits.ts";
import { extractTenantId, isBareTenant, textProblem } from "../../../namespace/grammar.ts";
import { changeMembers, previousMember } from "../../../watch/notifications.ts";
import { Topic } from "../../../watch/topic.ts";
import type { KeyParts } from "../parts.ts";
import { freshnessFor, Reach } from "../reach.ts";
import { change } from "./results.ts";

const operation = operationsOver<KeyParts>();

const previous = z.boolean().optional().describe("Gives each change with the entry that it replaced.");

/** One answer to /changes, gathered over as many turns as it takes. */
class ChangePage {
  readonly texts: string[] = [];
  cursor: number | undefined;
  full = false;
  readonly #fromOldest: boolean;
  readonly #withPrevious: boolean;
  #bytes = 0;

  constructor(after: number | undefined, withPrevious: boolean) {
    this.#withPrevious = withPrevious;
    this.cursor = after;
    this.#fromOldest = after === undefined;
  }

  /** Returns whether there is nothing more to gather for now. */
  gather(history: History, call: Call, filter: ChangeFilter, limit: number): boolean {
    const reach = new Reach(history, call, this.#withPrevious, filter.tenant === undefined ? [] : [filter.tenant]);
    const { floor } = reach;
    const cursor = this.cursor ?? 0;
    const asked = this.#fromOldest && this.texts.length === 0 ? Math.max(cursor, floor) : cursor;
    // What has been gathered is still good. The next call is told that the rest has gone.
    this.full = asked < floor && this.texts.length > 0;
    if (this.full) return true;
    const after = reach.resumeFrom(asked);
    const { changes, through } = history.scan(after, filter, limit + 1 - this.texts.length);
    this.cursor = after;
    for (const next of changes) {
      const text = `{${changeMembers(next)}${this.#withPrevious ? previousMember(next) : ""}}`;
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
  readsHistory: true,
  routes: [{ method: "GET", path: "/changes" }],
  params: z.strictObject({
    after: field.count.optional().describe("The last answer's lastSeq. Without it, from the oldest change kept."),
    tenant: field.id.optional(),
    namespace: field.topic.optional(),
    key: field.key.optional(),
    limit: field.limit,
    wait: field.wait("a change"),
    previous,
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
  async run(params, call, { history }) {
    const { after, limit = LIMITS.pageItems } = params;
    const deadline = performance.now() + field.waitMsOf(params.wait);
    const filter = filterOf(params, call);
    const page = new ChangePage(after, params.previous ?? false);
    const gather = (): boolean => page.gather(history, call, filter, limit);
    call.ifMoved(() => (page.texts.length === 0 && page.cursor !== undefined ? { after: page.cursor } : {}));
    let done = await call.read(freshnessFor(after, params, history), gather);
    while (!done || page.texts.length === 0) {
      if (done) {
        const leftMs = deadline - performance.now();
        if (leftMs <= 0 || call.stopping || call.abandoned) break;
        // The cursor moves past what is written elsewhere during the wait, which may be more than history keeps.
        if (page.cursor === history.seq)
          page.cursor = Math.max(page.cursor, await call.nextChange(filter.namespace ?? filter.tenant, leftMs));
      }
      done = await call.read(LOCAL, gather);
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

export function subscribeTo(
  topic: Topic,
  { after, snapshot = false }: { after?: number; snapshot?: boolean },
  call: Call,
  history: History,
): unknown {
  if (snapshot && after !== undefined) throw invalid("Give either after or snapshot: a snapshot brings its own seq.");
  return call.read({}, () => {
    const seq = after ?? history.seq;
    call.subscribe(topic, new Reach(history, call, topic.wantsPrevious, [topic.tenant]).resumeFrom(seq), snapshot);
    return { topic: topic.name, seq };
  });
}

export function unsubscribeFrom(topic: Topic, call: Call): unknown {
  call.unsubscribe(topic.id);
  return { topic: topic.name };
}

const ownTopic = field
  .text((name) => (name === "" ? "is empty" : textProblem(name, LIMITS.keyBytes)))
  .optional()
  .describe("A name of the caller's own, so that a socket can follow one namespace many times.");

export const subscribe = operation({
  name: "watch/subscribe",
  summary: "Sends every change of a namespace or tenant after the seq in its result.",
  access: "read",
  routes: [],
  params: z.strictObject({
    namespace: field.topic,
    after: field.count.optional().describe("Resumes after this seq."),
    snapshot: z.boolean().optional().describe("Sends the current entries first."),
    prefix: field.bound.optional().describe("Only the keys that start with this."),
    topic: ownTopic,
    previous,
  }),
  result: z.object({ topic: z.string(), seq: z.int() }),
  touches: reading,
  run: (params, call, { history }) => subscribeTo(new Topic(params.namespace, params), params, call, history),
});

export const unsubscribe = operation({
  name: "watch/unsubscribe",
  summary: "Ends a subscription.",
  access: "read",
  routes: [],
  params: z.strictObject({ namespace: field.topic.optional(), topic: ownTopic }),
  result: z.object({ topic: z.string() }),
  touches: ({ namespace }) => (namespace === undefined ? [] : reading({ namespace })),
  servedBy: "asked",
  run({ namespace, topic }, call) {
    if (namespace !== undefined) return unsubscribeFrom(new Topic(namespace, { topic }), call);
    if (topic === undefined) throw invalid("namespace is required, or else the subscription's topic.");
    call.unsubscribe(topic);
    return { topic };
  },
});

export const sync = operation({
  name: "watch/sync",
  summary: "Has a subscription send watch/progress as soon as it has sent every change made before this call.",
  access: "read",
  routes: [],
  params: z.strictObject({ topic: ownTopic.unwrap() }),
  result: z.object({ topic: z.string() }),
  touches: () => [],
  servedBy: "asked",
  async run({ topic }, call) {
    await call.requestProgress(topic);
    return { topic };
  },
});
