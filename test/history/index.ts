/**
 * Records and checks client histories, for the simulator and the fault runs.
 *
 *   const operation = workload.next();                  // keep it in history.operations
 *   const { method, params } = toApiCall(operation);    // send it; a write may be sent again
 *   const outcome = outcomeOfResult(operation.request, result);   // or outcomeOfFailure, or { type: "unknown" }
 *   operation.attempts.push({ start, end, outcome });
 *   workload.observe(operation, outcome);
 *   const { violations } = checkHistory({ operations, log, watches, finalStates });
 */
export { type ApiCall, type ApiFailure, outcomeOfFailure, outcomeOfResult, type Reply, toApiCall } from "./calls.ts";
export { checkHistory, type Verdict } from "./check.ts";
export { withForeignWrites } from "./foreign.ts";
export { toChange, toEntry } from "./model.ts";
export { withRedisAuthors } from "./redis-authors.ts";
export { outcomeOfRedisError, REDIS_COUNTER, RedisWorkload } from "./redis-workload.ts";
export type * from "./types.ts";
export { covers } from "./views.ts";
export { NAMESPACES, TENANT, Workload } from "./workload.ts";
