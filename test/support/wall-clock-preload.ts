/** Loaded into a node by `WallClock`: shifts Date.now by the milliseconds in a file. */
import { readFileSync } from "node:fs";

const REREAD_MS = 10;
const trueNow = Date.now;
let [skewMs, readAt] = [0, Number.NEGATIVE_INFINITY];

Date.now = () => {
  if (performance.now() - readAt > REREAD_MS) {
    readAt = performance.now();
    try {
      skewMs = Number(readFileSync(process.env.WALL_CLOCK_FILE ?? "", "utf8"));
    } catch {
      // The node may be out of descriptors, and then keeps the time that it had.
    }
  }
  return trueNow() + skewMs;
};
