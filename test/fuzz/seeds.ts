/** FUZZ_SEED replays the random tests or moves them to new ground, and FUZZ_SCALE multiplies their number of cases. */
import fc from "fast-check";

export const SEED = Number(process.env.FUZZ_SEED ?? 1);
const SCALE = Number(process.env.FUZZ_SCALE ?? 1);

/** Options for fc.assert, which prints the seed on failure. */
export const runs = (count) => ({ seed: SEED, numRuns: Math.ceil(count * SCALE) });

/** For a subject that keeps its state from case to case, where shrinking would mislead. */
export async function eachCase(arbitrary, count, check) {
  for (let first = 0; first < count * SCALE; first += count) {
    for (const [at, item] of fc.sample(arbitrary, { seed: SEED * 1_000_003 + first, numRuns: count }).entries()) {
      try {
        await check(item);
      } catch (error) {
        const shown = fc.stringify(item).slice(0, 2000);
        throw new Error(`Case ${first + at} of FUZZ_SEED=${SEED}: ${shown}\n${error.message}`, { cause: error });
      }
    }
  }
}
