/** Runs a fixed range of seeds, and checks that runs replay and that the planted bugs still fit the source. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { BUGS, plant } from "./planted-bugs.ts";
import { simulate } from "./run.ts";
import { simulateShards } from "./shards/run.ts";

const ROOT = join(import.meta.dir, "../..");
const BLOCKS = 5;
const BLOCK_SEEDS = 20;
/** A seed's run shifts as the code changes, so each fault that one of these found has a directed scenario too. */
const ONCE_FAILED = [9, 129, 141, 1632, 2021, 5034, 7193, 8671, 8828, 10_290, 10_604, 13_697];
const SHARD_SEEDS = 16;
const ONCE_FAILED_WITH_SHARDS = [62, 265, 654, 4413, 6526, 11_966];

const failuresOf = (seeds: number[]) => seeds.map((seed) => simulate(seed)).filter(({ failure }) => failure);
const cli = (...args: string[]) => Bun.spawnSync([process.execPath, "scripts/simulate.ts", ...args], { cwd: ROOT });

test.each(Array.from({ length: BLOCKS }, (_, block) => 1 + block * BLOCK_SEEDS))("the seeds from %d pass", (first) => {
  const runs = Array.from({ length: BLOCK_SEEDS }, (_, offset) => simulate(first + offset));
  expect(runs.filter(({ failure }) => failure)).toEqual([]);
  for (const name of ["operations answered", "records read", "messages acked in a batch"])
    expect(
      runs.some(({ counts }) => counts[name]),
      name,
    ).toBe(true);
});

test("every seed that once failed passes", () => {
  expect(failuresOf(ONCE_FAILED)).toEqual([]);
});

test("seeds with several shards pass, move tenants, and replay exactly", () => {
  const runs = [...Array.from({ length: SHARD_SEEDS }, (_, at) => 1 + at), ...ONCE_FAILED_WITH_SHARDS].map((seed) =>
    simulateShards(seed),
  );
  expect(runs.filter(({ failure }) => failure)).toEqual([]);
  for (const name of ["moves", "moves undone", "subscriptions"])
    expect(
      runs.some(({ counts }) => counts[name]),
      name,
    ).toBe(true);
  expect(simulateShards(1, () => {})).toEqual(runs[0]);
});

test("a seed replays exactly, with or without a trace, and another seed differs", () => {
  const fingerprints = [1, 2, 3, 4, 5, 6].map((seed) => {
    const traces: string[][] = [[], []];
    const plain = simulate(seed);
    for (const lines of traces) expect(simulate(seed, (line) => lines.push(line))).toEqual(plain);
    expect(traces[0]).toEqual(traces[1] as string[]);
    return plain.fingerprint;
  });
  expect(new Set(fingerprints).size).toBe(fingerprints.length);
});

test("the command replays a seed as another process ran it", () => {
  const lines: string[] = [];
  simulate(3, (line) => lines.push(line));
  const { stdout, exitCode } = cli("--seed", "3", "--trace");
  expect(lines.length).toBeGreaterThan(10);
  expect([exitCode, stdout.toString().split("\n").slice(0, lines.length)]).toEqual([0, lines]);
});

test("the command shares a count among its jobs, and refuses what is no count", () => {
  expect(cli("--count", "5", "--first", "7", "--jobs", "2").stdout.toString()).toContain("5 passed and 0 failed");
  const { exitCode, stderr } = cli("--count", "many");
  expect([exitCode, stderr.toString()]).toEqual([1, expect.stringContaining("Give a whole number")]);
});

test("each planted bug still fits the source", async () => {
  for (const bug of BUGS) {
    const source = await Bun.file(join(ROOT, bug.file)).text();
    expect(plant(source, bug)).not.toBe(source);
  }
});
