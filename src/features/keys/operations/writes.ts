/** Writing keys: each kind of step alone. */
import { z } from "zod";
import { actorOf, writing } from "../../../api/authorize.ts";
import type { Call, Preconditions } from "../../../api/call.ts";
import * as field from "../../../api/fields.ts";
import { type BatchStep, operationsOver } from "../../../api/operation.ts";
import { EntryJson } from "../../../api/results.ts";
import { invalid } from "../../../errors.ts";
import type { Entry } from "../../../fsm/changes.ts";
import { seqOfTag } from "../../../fsm/etag.ts";
import type { JsonText } from "../../../json/text.ts";
import { LIMITS } from "../../../limits.ts";
import type { KeyParts } from "../parts.ts";
import type { Step, StepResult } from "../steps.ts";
import type { KeyWriteOptions } from "../unordered.ts";
import { deletion, entry, ordering } from "./results.ts";

const operation = operationsOver<KeyParts>();

const { actor } = field;
const common = {
  key: field.key,
  actor,
  cas: field.count.optional().describe("The version that the key must have; 0 if it must not exist."),
  ifSeq: field.count.optional().describe("The seq that the key must have; 0 if it must not exist."),
};

const raw = z.boolean().optional().describe("An HTTP body is the bare value, and other fields go in the query.");

const STEP_FIELDS = {
  set: {
    ...common,
    value: field.value,
    ttlMs: field.ttlMs.optional(),
    expiresAt: field.instant.nullable().optional(),
    lease: field.label.optional().describe("The key ends when this lease does."),
  },
  delete: common,
  check: common,
  get: { key: field.key },
  patch: { ...common, value: field.value },
  increment: { ...common, by: z.int().optional().describe("1 unless given.") },
  assert: { ...common, value: field.value, source: field.label },
  retract: { ...common, source: field.label },
};

type StepParams = Omit<Step, "op" | "actor" | "value" | "expiresAt"> & {
  actor?: string;
  value?: JsonText;
  expiresAt?: number | string | null;
};

/** The operations of a batch, each with the fields in `place` to say where its key is. */
export function stepsIn<Place extends z.ZodRawShape>(place: Place, guests: BatchStep[] = []) {
  const step = <Op extends Step["op"]>(op: Op) => z.strictObject({ op: z.literal(op), ...place, ...STEP_FIELDS[op] });
  const steps = [
    step("set"),
    step("delete"),
    step("check"),
    step("get"),
    step("patch"),
    step("increment"),
    step("assert"),
    step("retract"),
  ] as const;
  const others = guests.map(({ op, fields }) => z.strictObject({ op: z.literal(op), ...fields }));
  const error = `must be one of ${[...Object.keys(STEP_FIELDS), ...guests.map(({ op }) => op)].join(", ")}`;
  // Only a guest knows the type of its own fields.
  const all = [...steps, ...others] as unknown as typeof steps;
  return field.list(z.discriminatedUnion("op", all, { error }), LIMITS.batchOperations, "A batch", "operations");
}

function paramsOf<Op extends Step["op"]>(op: Op) {
  return z.strictObject({ namespace: field.namespace, ...STEP_FIELDS[op], ...field.writeOptions });
}

/** `request` is the batch that the step is in, or its own params. */
export function toStep(op: Step["op"], params: StepParams, call: Call, request: { actor?: string }): Step {
  const { namespace, key, cas, ifSeq, ttlMs, lease, by, source } = params;
  const expiresAt =
    params.expiresAt === undefined || params.expiresAt === null ? undefined : field.dateOf(params.expiresAt);
  if (Number(ttlMs !== undefined) + Number(expiresAt !== undefined) + Number(lease !== undefined) > 1) {
    throw invalid("Give only one of ttlMs, expiresAt and lease.");
  }
  if (op === "check" && cas === undefined && ifSeq === undefined) throw invalid("A check needs cas or ifSeq.");
  const { ifMatch, ifNoneMatch, tags } = conditionsOf(call.preconditions);
  const [actor, value] = [actorOf(call, params.actor ?? request.actor), params.value?.text];
  const step = {
    op,
    namespace,
    key,
    actor,
    cas,
    ifSeq,
    ifMatch,
    ifNoneMatch,
    value,
    ttlMs,
    expiresAt,
    lease,
    by,
    source,
  };
  return tags ? { ...step, tags } : step;
}

function conditionsOf({ ifMatch, ifNoneMatch }: Preconditions = {}): Pick<Step, "ifMatch" | "ifNoneMatch" | "tags"> {
  if (!ifMatch && !ifNoneMatch) return {};
  const seqsOf = (tags: Preconditions["ifMatch"]): Step["ifMatch"] => (Array.isArray(tags) ? tags.map(seqOfTag) : tags);
  const hasHash = [ifMatch, ifNoneMatch].flat().some((tag) => tag?.includes("-"));
  return {
    ifMatch: seqsOf(ifMatch),
    ifNoneMatch: seqsOf(ifNoneMatch),
    tags: hasHash ? { ifMatch, ifNoneMatch } : undefined,
  };
}

export function presentStep(result: StepResult, step: Step | undefined, { calendar }: KeyParts): unknown {
  return result && "version" in result
    ? new EntryJson({ ...result, value: result.value ?? step?.value } as Entry, calendar)
    : result;
}

function runStep(op: Step["op"], params: StepParams & KeyWriteOptions, call: Call, parts: KeyParts): Promise<unknown> {
  const step = toStep(op, params, call, params);
  const written = parts.unordered?.writeOne(step, params, call) ?? call.write(params, parts.writes.one, step);
  return written.then((result) => presentStep(result, step, parts));
}

export const set = operation({
  name: "kv/set",
  summary: "Sets a key. Without ttlMs, expiresAt or lease, it lives until it is deleted.",
  access: "write",
  routes: [{ method: "PUT", path: "/kv/{namespace}/{key}", conditional: true, bare: true }],
  params: paramsOf("set").extend({ acks: field.acks, raw, format: field.format }),
  result: entry,
  touches: writing,
  run: (params, call, parts) => runStep("set", params, call, parts),
});

export const remove = operation({
  name: "kv/delete",
  summary: `Deletes one key, or up to ${LIMITS.prefixDeleteKeys} that start with a prefix.`,
  access: "write",
  routes: [
    { method: "DELETE", path: "/kv/{namespace}/{key}", conditional: true },
    { method: "DELETE", path: "/kv/{namespace}" },
  ],
  params: paramsOf("delete").extend({
    key: field.key.optional(),
    prefix: field.bound.optional().describe("In place of a key. Empty means every key."),
    acks: field.acks,
  }),
  result: z.union([deletion, z.object({ deleted: z.int(), hasMore: z.boolean(), ...ordering })]),
  touches: writing,
  run(params, call, parts) {
    const { namespace, key, prefix } = params;
    if (key !== undefined && prefix === undefined) return runStep("delete", { ...params, key }, call, parts);
    if (key !== undefined || prefix === undefined)
      throw invalid("Give either a key or a prefix. An empty prefix deletes every key.");
    if ((params.cas ?? params.ifSeq) !== undefined) throw invalid("cas and ifSeq apply to one key, not to a prefix.");
    const bounds = { maxKeys: LIMITS.prefixDeleteKeys, maxBytes: LIMITS.batchTouchedBytes };
    const args = { namespace, prefix, actor: actorOf(call, params.actor), ...bounds };
    return parts.unordered?.deletePrefix(args, params, call) ?? call.write(params, parts.writes.deletePrefix, args);
  },
});

export const patch = operation({
  name: "kv/patch",
  summary: "Merges a patch (RFC 7396) into a key's value, keeping its expiry.",
  access: "write",
  routes: [{ method: "PATCH", path: "/kv/{namespace}/{key}", conditional: true, bare: true }],
  params: paramsOf("patch").extend({ raw }),
  result: entry,
  touches: writing,
  run: (params, call, parts) => runStep("patch", params, call, parts),
});

export const increment = operation({
  name: "kv/increment",
  summary: "Adds to an integer, starting from 0 and keeping its expiry.",
  access: "write",
  routes: [{ method: "POST", path: "/increment" }],
  params: paramsOf("increment"),
  result: entry,
  touches: writing,
  run: (params, call, parts) => runStep("increment", params, call, parts),
});

export const assert = operation({
  name: "kv/assert",
  summary: "Sets a key on behalf of a source. It lives until the last source retracts it.",
  access: "write",
  routes: [{ method: "POST", path: "/assert" }],
  params: paramsOf("assert"),
  result: entry,
  touches: writing,
  coalesce: ({ namespace, key, source, value, cas, ifSeq, requestId }) =>
    (cas ?? ifSeq ?? requestId) === undefined
      ? { identity: `${namespace}\0${key}\0${source}`, bytes: value.text.length }
      : undefined,
  run: (params, call, parts) => runStep("assert", params, call, parts),
});

export const retract = operation({
  name: "kv/retract",
  summary: "Takes a source off a key, and deletes the key if that was the last.",
  access: "write",
  routes: [{ method: "POST", path: "/retract" }],
  params: paramsOf("retract"),
  result: deletion,
  touches: writing,
  run: (params, call, parts) => runStep("retract", params, call, parts),
});
