/** The key operations again, addressed by a scope in place of a namespace. */
import { z } from "zod";
import type { Call } from "../../../api/call.ts";
import * as field from "../../../api/fields.ts";
import type { Operation, Route } from "../../../api/operation.ts";
import { operationsOver } from "../../../api/operation.ts";
import { ApiError, invalid } from "../../../errors.ts";
import type { Place } from "../../../namespace/resolver.ts";
import { SCOPES } from "../../../namespace/scopes.ts";
import { Topic } from "../../../watch/topic.ts";
import type { KeyParts } from "../parts.ts";
import { batchOf } from "./batch.ts";
import { get, list } from "./reads.ts";
import { subscribe, subscribeTo, unsubscribe, unsubscribeFrom } from "./watching.ts";
import { remove, set, stepsIn } from "./writes.ts";

type Guarded<Params> = Operation<Params, KeyParts> & { access: "read" | "write" };

const place = {
  scope: z.enum(SCOPES),
  tenantId: field.id.optional().describe("Taken from the token, if there is one."),
  userId: field.id.optional().describe("Taken from a user's token."),
  sessionId: field.id.optional(),
  projectId: field.id.optional(),
  deviceId: field.id.optional(),
};
const optionalPlace = { ...place, scope: place.scope.optional() };

const operation = operationsOver<KeyParts>();

function scoped<Params extends { namespace?: string }>(
  base: Guarded<Params>,
  run: (params: Params & Place & { namespace: string }, call: Call, parts: KeyParts) => unknown = base.run,
): Operation<unknown, KeyParts> {
  const resolve = (params: unknown, call: Call): Params & Place & { namespace: string } => ({
    ...(params as Params & Place),
    namespace: call.namespaceOf(params as Place),
  });
  const { namespace: _, ...shape } = base.params.shape;
  return {
    ...base,
    name: base.name.replace(/^\w+/, "config"),
    summary: `As ${base.name}, in the namespace of a scope.`,
    routes: base.routes.map(
      (route): Route => ({ ...route, path: route.path.replace("/kv/{namespace}", "/config/{scope}") }),
    ),
    params: z.strictObject({ ...place, ...shape }),
    touches: (params, call) => base.touches(resolve(params, call), call),
    run: (params, call, parts) => run(resolve(params, call), call, parts),
  };
}

/** Scopes hold only keys. */
const batch = batchOf([]);
const batchParams = batch.params.extend({ ...optionalPlace, operations: stepsIn(optionalPlace) });
type BatchParams = Parameters<typeof batch.run>[0];

/** Each operation may name a scope and ids of its own. */
function resolveBatch(params: unknown, call: Call): BatchParams {
  const shared = params as BatchParams & Partial<Place>;
  const operations = shared.operations.map((step, index) => {
    const { scope, ...ids } = { ...shared, ...step };
    try {
      if (scope === undefined) throw invalid("scope is required, on the batch or on the operation.");
      return { ...step, namespace: call.namespaceOf({ scope, ...ids }) };
    } catch (error) {
      throw error instanceof ApiError ? error.inOperation(index) : error;
    }
  });
  return { ...shared, operations };
}

export const configOperations: Operation<unknown, KeyParts>[] = [
  scoped(get),
  scoped(list),
  scoped(set),
  scoped(remove),
  operation({
    ...batch,
    name: "config/batch",
    summary: "As kv/batch, in the namespaces of scopes.",
    routes: [{ method: "POST", path: "/config/{scope}" }],
    params: batchParams,
    touches: (params, call) => batch.touches(resolveBatch(params, call), call),
    run: (params, call, parts) => batch.run(resolveBatch(params, call), call, parts),
  }),
  scoped(subscribe, (params, call, { history }) =>
    subscribeTo(new Topic(params.namespace, params), params, call, history),
  ),
  scoped(unsubscribe, (params, call) => unsubscribeFrom(new Topic(params.namespace, params), call)),
];
