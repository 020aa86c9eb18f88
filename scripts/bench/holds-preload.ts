/** Loaded into a node before its own code. It prints each stretch in which the event loop ran no timer. */
import { openSync, readSync } from "node:fs";

const INTERVAL_MS = 2;
const REPORTED_MS = 10;

const schedule = openSync("/proc/thread-self/schedstat", "r");
const buffer = Buffer.alloc(128);

/** For how long this thread has been ready to run while other processes had the processors. */
function displacedMs(): number {
  const length = readSync(schedule, buffer, 0, buffer.length, 0);
  return Number(buffer.toString("latin1", 0, length).split(" ")[1]) / 1e6;
}

let last = { at: performance.now(), displacedMs: displacedMs() };
setInterval(() => {
  const now = { at: performance.now(), displacedMs: displacedMs() };
  const wallMs = now.at - last.at - INTERVAL_MS;
  const ownMs = wallMs - (now.displacedMs - last.displacedMs);
  if (wallMs >= REPORTED_MS) console.log(`held ${Date.now()} ${wallMs.toFixed(1)} ${ownMs.toFixed(1)}`);
  last = now;
}, INTERVAL_MS).unref();
