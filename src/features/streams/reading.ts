/** Reading a stream: a page, perhaps after a wait, or all that comes, on a socket. */
import { z } from "zod";
import { reading } from "../../api/authorize.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { jsonArray } from "../../api/results.ts";
import { LOCAL, readInSteps } from "../../api/turns.ts";
import { ApiError, invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, textProblem } from "../../namespace/grammar.ts";
import { notification } from "../../watch/notifications.ts";
import type { StepEnd, Subscriber } from "../../watch/subscription.ts";
import type { Tail } from "../../watch/tail.ts";
import { type Named, namedFields, pathOf } from "../collections/names.ts";
import { shownPayload } from "../collections/payload.ts";
import { boundOf } from "../collections/times.ts";
import { Cursor } from "./cursor.ts";
import type { StreamParts } from "./parts.ts";

const operation = operationsOver<StreamParts>();

/** What one step takes, and so the most in one notification, unless a single record is larger. */
const STEP = { records: 256, chars: 256 * 1024 };

const record = z.object({ offset: z.int(), ...shownPayload, timestamp: z.int() }).meta({ title: "StreamRecord" });

/** One answer, gathered over as many steps as it takes. */
class RecordPage {
  readonly texts: string[] = [];
  readonly #cursor: Cursor;
  readonly #limit: number;
  #bytes = 0;

  constructor(cursor: Cursor, limit: number) {
    this.#cursor = cursor;
    this.#limit = limit;
  }

  /** Returns whether there is nothing more to gather for now. */
  readonly step = (): boolean => {
    const { texts } = this;
    const [mostRecords, mostBytes] = [texts.length + STEP.records, this.#bytes + STEP.chars];
    let isFull = false;
    try {
      this.#cursor.step((text) => {
        if (texts.length >= mostRecords || this.#bytes >= mostBytes) return false;
        this.#bytes += Buffer.byteLength(text) + ",".length;
        isFull = texts.length >= this.#limit || (this.#bytes > LIMITS.pageBytes && texts.length > 0);
        if (!isFull) texts.push(text);
        return !isFull;
      });
    } catch (error) {
      // What has been gathered is still good. The next call is told that the rest has gone.
      if (!(error instanceof ApiError) || texts.length === 0) throw error;
      return true;
    }
    return isFull || !this.#cursor.hasMore;
  };
}

export const read = operation({
  name: "stream/read",
  summary: "Reads a stream's records after an offset or from a time, and can wait for the next.",
  access: "read",
  slow: true,
  routes: [{ method: "GET", path: "/streams/{namespace}/{name}/records" }],
  params: z.strictObject({
    ...namedFields,
    after: field.count
      .optional()
      .describe("The last answer's lastOffset. Without it or since, from the oldest record."),
    since: field.instant.optional(),
    limit: field.limit,
    wait: field.wait("a record"),
    ...field.readOptions,
  }),
  result: z.object({ records: z.array(record), lastOffset: z.int(), hasMore: z.boolean() }),
  touches: reading,
  async run(params, call, { streams, readers }) {
    const { after, since, limit = LIMITS.pageItems } = params;
    if (after !== undefined && since !== undefined) throw invalid("Give either after or since.");
    const waitMs = field.waitMsOf(params.wait);
    const deadline = performance.now() + waitMs;
    const cursor = new Cursor(streams, params, { after, since: boundOf("since", since) });
    const page = new RecordPage(cursor, limit);
    // An offset that this node has yet to reach may be from one further ahead, so it catches up before it refuses that.
    const isAhead = params.consistency === "local" && (await call.read(params, () => (after ?? 0) > cursor.last));
    // A reader that waits may well have started before the writer.
    await call.read(isAhead ? {} : params, () => waitMs > 0 || streams.catalog.require(params));
    for (;;) {
      await readInSteps(call, LOCAL, page.step);
      const leftMs = deadline - performance.now();
      if (page.texts.length > 0 || leftMs <= 0 || call.stopping || call.abandoned) break;
      // Something may have been appended between the look and here.
      if (cursor.offset === cursor.last) await call.wait(leftMs, (wake) => readers.listen(params, wake));
    }
    return { records: jsonArray(page.texts), lastOffset: cursor.offset, hasMore: cursor.hasMore };
  },
});

function send(cursor: Cursor, topic: string, subscriber: Subscriber): StepEnd {
  if (!subscriber.accepts(0)) return "blocked";
  const texts: string[] = [];
  let [chars, isBlocked] = [0, false];
  try {
    cursor.step((text) => {
      if (texts.length >= STEP.records || (chars + text.length > STEP.chars && texts.length > 0)) return false;
      isBlocked = texts.length === 0 && !subscriber.accepts(cursor.offset + 1 < cursor.last ? STEP.chars : text.length);
      chars += text.length;
      return !isBlocked && texts.push(text) > 0;
    });
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    subscriber.send(notification("watch/reset", JSON.stringify({ topic, reason: error.message, ...error.details })));
    return "reset";
  }
  if (texts.length > 0)
    subscriber.send(
      notification("stream/records", `{"topic":${JSON.stringify(topic)},"records":[${texts.join(",")}]}`),
    );
  return isBlocked ? "blocked" : cursor.hasMore ? "more" : "idle";
}

const topicOf = (stream: Named): string => `stream:${pathOf(stream)}`;

const ownTopic = field
  .text((name) => (name === "" ? "is empty" : textProblem(name, LIMITS.keyBytes)))
  .optional()
  .describe("A name of the caller's own, so that a socket can follow one stream many times.");

export const subscribe = operation({
  name: "stream/subscribe",
  summary: "Sends every record of a stream after the offset in its result.",
  access: "read",
  routes: [],
  params: z.strictObject({
    ...namedFields,
    after: field.count.optional().describe("Without it, from the next record that is appended."),
    topic: ownTopic,
  }),
  result: z.object({ topic: z.string(), offset: z.int() }),
  touches: reading,
  run: (params, call, { streams, readers }) =>
    call.read({}, () => {
      const topic = params.topic ?? topicOf(params);
      const cursor = new Cursor(streams, params, { after: params.after ?? new Cursor(streams, params, {}).last });
      cursor.step(() => false);
      const tail: Tail = {
        id: topic,
        name: topic,
        isNamed: params.topic !== undefined,
        tenant: extractTenantId(params.namespace),
        step: (subscriber) => send(cursor, topic, subscriber),
        listen: (wake) => readers.listen(params, wake),
        position: () => cursor.offset,
      };
      call.follow(tail);
      return { topic, offset: cursor.offset };
    }),
});

export const unsubscribe = operation({
  name: "stream/unsubscribe",
  summary: "Ends a subscription to a stream.",
  access: "read",
  routes: [],
  params: z.strictObject({ ...z.object(namedFields).partial().shape, topic: ownTopic }),
  result: z.object({ topic: z.string() }),
  touches: ({ namespace }) => (namespace === undefined ? [] : reading({ namespace })),
  servedBy: "asked",
  run({ namespace, name, ...params }, call) {
    const topic = params.topic ?? (namespace && name && topicOf({ namespace, name }));
    if (!topic) throw invalid("namespace and name are required, or else the subscription's topic.");
    call.unsubscribe(topic);
    return { topic };
  },
});
