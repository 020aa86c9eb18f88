/** The key operations again, addressed by a scope in place of a namespace. */
import { z } from "zod";
import { ApiError, invalid } from "../../errors.ts";
import { SCOPES, type Scope, type ScopeIds } from "../../namespace/scopes.ts";
import { Topic } from "../../watch/topic.ts";
import * as field from "../fields.ts";
import { type Call, type Operation, operation, type Route } from "../operation.ts";
import { get, list } from "./reads.ts";
import { subscribe, subscribeTo, unsubscribe, unsubscribeFrom } from "./watching.ts";
import { batch, remove, set, stepsIn } from "./writes.ts";

type Place = ScopeIds & { scope: Scope };
type Guarded<Params> = Operation<Params> & { access: "read" | "write" };

const place = {
  scope: z.enum(SCOPES),
  tenantId: field.id.optional().describe("Taken from the token, if there is one."),
  userId: field.id.optional().describe("Taken from a user's token."),
  sessionId: field.id.optional(),
  projectId: field.id.optional(),
  deviceId: field.id.optional(),
};
const optionalPlace = { ...place, scope: place.scope.optional() };

/** Ids that a token names itself are resolved as given, and the namespace is then held against its reach. */
function namespaceOf(given: Place, { credential, services }: Call): string {
  const own = credential.type === "token" ? credential : undefined;
  const ids = { ...given, tenantId: given.tenantId ?? own?.tenant, userId: given.userId ?? own?.user ?? undefined };
  return services.resolveScope(given.scope, ids);
}

function scoped<Params extends { namespace: string }>(
  base: Guarded<Params>,
  run: (params: Params & Place, call: Call) => unknown = base.run,
): Operation {
  const resolve = (params: unknown, call: Call): Params & Place => ({
    ...(params as Params & Place),
    namespace: namespaceOf(params as Place, call),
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
    run: (params, call) => run(resolve(params, call), call),
  };
}

const batchParams = batch.params.extend({ ...optionalPlace, operations: stepsIn(optionalPlace) });
type BatchParams = Parameters<typeof batch.run>[0];

/** Each operation may name a scope and ids of its own. */
function resolveBatch(params: unknown, call: Call): BatchParams {
  const shared = params as BatchParams & Partial<Place>;
  const operations = shared.operations.map((step, index) => {
    const { scope, ...ids } = { ...shared, ...step };
    try {
      if (scope === undefined) throw invalid("scope is required, on the batch or on the operation.");
      return { ...step, namespace: namespaceOf({ scope, ...ids }, call) };
    } catch (error) {
      throw error instanceof ApiError ? error.inOperation(index) : error;
    }
  });
  return { ...shared, operations };
}

export const configOperations: Operation[] = [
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
    run: (params, call) => batch.run(resolveBatch(params, call), call),
  }),
  scoped(subscribe, (params, call) => subscribeTo(new Topic(params.namespace, params.scope), params, call)),
  scoped(unsubscribe, (params, call) => unsubscribeFrom(new Topic(params.namespace, params.scope), call)),
];
