import { expect, test } from "bun:test";
import { DiskSpeed } from "../../src/storage/disk-speed.ts";

/** Flushes with these durations, 10 ms apart. Gives an L for each one on the loop, and a w for the worker. */
function placesOf(durations) {
  const speed = new DiskSpeed();
  let now = 0;
  const flush = (tookMs) => {
    const onLoop = speed.isFast(now);
    if (onLoop) speed.flushedOnLoop(now, now + tookMs);
    else speed.flushedInWorker(tookMs);
    now += tookMs + 10;
    return onLoop ? "L" : "w";
  };
  return durations.map(flush).join("");
}

const times = (count, tookMs) => Array(count).fill(tookMs);

test.each([
  ["a fast disk is flushed on the loop once it has shown that", times(8, 0.2), /^w+L{4}$/],
  ["a slow one never is", times(100, 2), /^w+$/],
  ["a disk that turns slow holds the loop once", [...times(5, 0.2), ...times(100, 10)], /^w{4}LLw+$/],
  ["a spike is followed by a long rest", [...times(5, 0.2), 50, ...times(120, 0.2)], /^w{4}LLw{90,}L+$/],
])("%s", (_name, durations, places) => {
  expect(placesOf(durations)).toMatch(places);
});
