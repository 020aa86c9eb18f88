/**
 * Drives and checks streams and queues, for the simulator and the fault runs.
 *
 *   const traffic = new Traffic(planTraffic(…), wire, random);
 *   await traffic.setUp();
 *   traffic.act();                            // many times, under faults
 *   traffic.stop();
 *   await traffic.drain();                    // once the cluster is whole
 *   const violations = checkTraffic({ ...traffic, log, holdings });
 */
export { checkTraffic } from "./check.ts";
export { countTraffic } from "./counts.ts";
export { COUNTER, planTraffic, Traffic, type Wire } from "./traffic.ts";
export * from "./types.ts";
