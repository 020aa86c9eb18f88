/** Setting up streams, appending to them, and trimming them. */
import { z } from "zod";
import { actorOf, reading, writing } from "../../api/authorize.ts";
import type { Call } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { type BatchStep, operationsOver } from "../../api/operation.ts";
import { LIMITS } from "../../limits.ts";
import { type Named, namedFields } from "../collections/names.ts";
import { catalogOperations, shownFields, writeFields } from "../collections/operations.ts";
import { payloadFields, toPayload } from "../collections/payload.ts";
import type { StreamParts } from "./parts.ts";
import { read, subscribe, unsubscribe } from "./reading.ts";
import { describeStream } from "./stream.ts";

const operation = operationsOver<StreamParts>();

/** How long `put` waits for a capture's snapshot before it answers that this is still under way. */
const SNAPSHOT_WAIT_MS = 3000;

const bound = z.int().min(1).nullable().optional();
const capture = z
  .strictObject({
    namespace: field.topic,
    prefix: field.bound.optional().describe("Only the keys that start with this."),
    snapshot: z.boolean().optional().describe("First appends the keys that exist."),
  })
  .meta({ title: "Capture" });

const shown = z
  .object({
    ...shownFields,
    maxAgeMs: z.int().nullable(),
    maxRecords: z.int().nullable(),
    maxBytes: z.int().nullable(),
    capture: capture.nullable(),
    firstOffset: z.int().describe("One more than lastOffset while it holds no record."),
    lastOffset: z.int(),
    records: z.int(),
    bytes: z.int(),
    snapshotting: z.boolean().optional().describe("Its capture has yet to append some of the keys that exist."),
  })
  .meta({ title: "StreamInfo" });

const appendFields = z.object({
  ...namedFields,
  records: field.list(z.strictObject(payloadFields), LIMITS.recordsPerWrite, "An append", "records", 1),
  ifLast: field.count.optional().describe("The offset that the stream must end at; 0 if it must have had no record."),
  actor: field.actor,
});

function appendArgs({ namespace, name, records, ifLast }: z.output<typeof appendFields>, actor: string) {
  return { namespace, name, actor, payloads: records.map(toPayload), ifLast };
}

export const appendStep: BatchStep<z.output<typeof appendFields>> = {
  op: "append",
  fields: appendFields.shape,
  result: z.object({ first: z.int(), last: z.int() }).meta({ title: "Appended" }),
  toArgs: appendArgs,
};

/** It writes nothing and cannot fail, since the settings have been stored by now. */
async function afterSnapshot(named: Named, call: Call, { streams, readers }: StreamParts): Promise<object | undefined> {
  const deadline = performance.now() + SNAPSHOT_WAIT_MS;
  try {
    for (;;) {
      const stream = await call.inTurn(() => streams.catalog.find(named));
      const leftMs = deadline - performance.now();
      if (!stream?.snapshotFrom || leftMs <= 0 || call.stopping) return stream && describeStream(stream);
      await call.wait(leftMs, (wake) => readers.listen(named, wake));
    }
  } catch {
    return undefined;
  }
}

export const operations = [
  operation({
    name: "stream/put",
    summary: "Creates a stream, or replaces its settings. It keeps all of its records unless a bound is set.",
    access: "write",
    routes: [{ method: "PUT", path: "/streams/{namespace}/{name}" }],
    params: z.strictObject({
      ...writeFields,
      maxAgeMs: field.ttlMs.nullable().optional(),
      maxRecords: bound,
      maxBytes: bound,
      capture: capture.nullable().optional().describe("Appends every change of these keys."),
    }),
    result: shown,
    touches: (params) => [...writing(params), ...(params.capture ? reading(params.capture) : [])],
    async run(params, call, parts) {
      const { namespace, name, maxAgeMs = null, maxRecords = null, maxBytes = null } = params;
      const settings = { maxAgeMs, maxRecords, maxBytes, capture: params.capture ?? null };
      const args = { namespace, name, actor: actorOf(call, params.actor), ...settings };
      const stored = await call.write(params, parts.streams.put, args);
      return ("snapshotting" in stored && (await afterSnapshot(params, call, parts))) || stored;
    },
  }),
  ...catalogOperations<StreamParts>({ noun: "stream", plural: "streams", shown }, ({ streams }) => streams.catalog),
  operation({
    name: "stream/append",
    summary: "Appends records to a stream, all or none, and creates it if there is none.",
    access: "write",
    routes: [{ method: "POST", path: "/streams/{namespace}/{name}/append" }],
    params: z.strictObject({ ...appendFields.shape, ...field.writeOptions }),
    result: appendStep.result,
    touches: writing,
    run: (params, call, { streams }) =>
      call.write(params, streams.append, appendArgs(params, actorOf(call, params.actor))),
  }),
  read,
  operation({
    name: "stream/trim",
    summary: "Drops a stream's records up to an offset, apart from those that a queue has yet to finish.",
    access: "write",
    routes: [{ method: "POST", path: "/streams/{namespace}/{name}/trim" }],
    params: z.strictObject({ ...writeFields, through: field.count }),
    result: shown,
    touches: writing,
    run: ({ namespace, name, through, ...options }, call, { streams }) =>
      call.write(options, streams.trim, { namespace, name, through }),
  }),
  subscribe,
  unsubscribe,
];
