/** `npm run chaos` itself: one short run on real processes, and how it reports a failure. */
import { afterAll, expect, setDefaultTimeout, test } from "bun:test";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const SCRIPT = join(import.meta.dir, "../../scripts/chaos.ts");
const HANG_MS = 120_000;
/** The usual rate takes nearly two cores. Beside another test file, a node that is behind could then hardly catch up. */
const RATE = "150";
setDefaultTimeout(HANG_MS + 10_000);
const directory = mkdtempSync(join(tmpdir(), "concordance-chaos-"));
afterAll(() => rmSync(directory, { recursive: true, force: true }));

async function chaos(...flags) {
  // SIGTERM, before the test's own limit, lets the run stop its nodes and save what it has.
  const child = Bun.spawn([process.execPath, SCRIPT, ...flags], { stderr: "pipe", timeout: HANG_MS });
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  return { stdout, stderr, code };
}

test("a cluster keeps its promises through a kill, a pause, a partition and a wipe", async () => {
  const faults = ["kill", "pause", "partition", "wipe"];
  const { stdout, stderr, code } = await chaos(
    "--seed",
    "1",
    "--faults",
    faults.join(),
    "--count",
    "4",
    "--rate",
    RATE,
  );
  expect({ stderr, code }, stdout).toEqual({ stderr: "", code: 0 });
  for (const fault of faults) expect(stdout).toMatch(new RegExp(`#\\d ${fault} n\\d`));
  expect(stdout).toMatch(/Passed with seed 1: 4 faults, .* [1-9]\d* changes, [1-9]\d* notifications/);
  expect(stdout).toMatch(/Passed with .* [1-9]\d* Redis calls \([1-9]\d* answered, .*; [1-9]\d* wrote\)/);
  for (const what of [
    "records appended",
    "records read",
    "messages sent",
    "messages acked in a batch",
    "eventual writes acknowledged",
    "quorum reads answered",
  ])
    expect(stdout).toMatch(new RegExp(`Passed with .* [1-9]\\d* ${what}`));
});

test("a node that exits by itself fails the run, which saves its seed and the logs", async () => {
  const { stderr, code } = await chaos("--seed", "77", "--artifacts", directory, "--", "--no-such-flag");
  expect(code).toBe(1);
  const culprit = /FAILED with seed 77: (n\d) exited by itself/.exec(stderr)?.[1];
  const saved = join(directory, readdirSync(directory)[0]);
  expect(stderr).toContain(saved);
  expect(readFileSync(join(saved, "failure.txt"), "utf8")).toContain('"seed":77');
  expect(readFileSync(join(saved, `${culprit}.log`), "utf8")).toContain("no-such-flag");
});

test.each([
  ["--duration", "20", "with its unit"],
  ["--faults", "kill,famine", 'No fault is called "famine"'],
  ["--nodes", "2", "from 3 to 7"],
])("%s %s is refused with the way out", async (flag, value, advice) => {
  const { stderr, code } = await chaos(flag, value);
  expect(code).toBe(1);
  expect(stderr).toContain(advice);
});
