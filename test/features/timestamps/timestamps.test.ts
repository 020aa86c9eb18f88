/** Timestamps. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both } = suite();

both("timestamps hold the time above 16 bits of counter, and runs never overlap", async ({ api }) => {
  const before = Date.now();
  const runs = await Promise.all([undefined, 65_536, 3, 65_536].map((count) => api.call("timestamp/next", { count })));
  expect(runs.map(({ count }) => count)).toEqual([1, 65_536, 3, 65_536]);
  runs.sort((left, right) => Number(BigInt(left.first) - BigInt(right.first)));
  let unused = BigInt(before - 1000) << 16n;
  for (const { first, count } of runs) {
    expect(first).toMatch(/^\d+$/);
    expect(BigInt(first)).toBeGreaterThanOrEqual(unused);
    unused = BigInt(first) + BigInt(count);
  }
  expect(Number(unused >> 16n)).toBeLessThan(Date.now() + 1000);
  for (const count of [0, 65_537]) await api.refused("invalid_request", "timestamp/next", { count });
});
