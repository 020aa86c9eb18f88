/** A read that may be long, done in turns so that it does not hold the event loop. */
import type { Call, ReadOptions } from "./call.ts";

/** How long one turn of a read may take. */
export const SLICE_MS = 2;

/** For the later turns of a read whose first has settled how fresh it is. */
export const LOCAL: ReadOptions = { consistency: "local" };

/** Calls `advance` in as many turns as it takes to return true. */
export async function readInTurns(call: Call, options: ReadOptions, advance: (time: number) => boolean): Promise<void> {
  let complete = await call.read(options, advance);
  while (!complete) complete = await call.read(LOCAL, advance);
}

/** Likewise for a `step` that is short, and so is called many times in a turn. */
export function readInSteps(call: Call, options: ReadOptions, step: (time: number) => boolean): Promise<void> {
  return readInTurns(call, options, (time) => {
    const endsAt = performance.now() + SLICE_MS;
    while (!step(time)) if (performance.now() > endsAt) return false;
    return true;
  });
}
