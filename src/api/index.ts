/** The parts of the API, for `main.ts` to build and join. */
export { Authenticator } from "./credentials.ts";
export { Dispatcher } from "./dispatcher.ts";
export { Activity } from "./fairness/activity.ts";
export { Connections } from "./fairness/connections.ts";
export { Pacer } from "./fairness/pacer.ts";
export { RateGate } from "./fairness/rate-gate.ts";
export { WriteQueue } from "./fairness/write-queue.ts";
export { RespAdapter } from "./resp/adapter.ts";
export { CALLS as RESP_CALLS } from "./resp/caller.ts";
export { errandsOf as redisErrandsOf } from "./resp/errands.ts";
export { RestAdapter } from "./rest/adapter.ts";
export { Router } from "./rest/router.ts";
export { Sessions, SWEEP_MS } from "./rpc/sessions.ts";
