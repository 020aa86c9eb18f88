/** Runs the seeds that it is handed, one at a time, on a thread of its own. */
import { simulate } from "./run.ts";
import { simulateShards } from "./shards/run.ts";

declare const self: Worker;

self.onmessage = ({ data: { seed, shards } }) => self.postMessage((shards ? simulateShards : simulate)(seed));
// A message that arrives while the imports are still loading is lost, so the first seed waits for this.
self.postMessage(null);
