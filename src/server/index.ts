/** The process and its port, for `main.ts` to build and join. */
export { controlsOf } from "./controls.ts";
export { Gateway } from "./gateway.ts";
export { Metrics } from "./metrics.ts";
export { Origins } from "./origins.ts";
export { runServer } from "./process.ts";
export { logListening, systemClock } from "./system.ts";
