/** `npm run plant-bugs`: shows that the simulator can fail, by giving it one known bug at a time in a temporary copy. */
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Argument, Command } from "commander";
import { messageOf } from "../src/errors.ts";
import { BUGS, type Bug, plant } from "../test/sim/planted-bugs.ts";
import { simulatorOf } from "../test/sim/simulators.ts";

const ROOT = join(import.meta.dir, "..");
const COPIED = ["src", "scripts", "test", "package.json"];
const MAX_SEEDS = 3000;
const TIMEOUT_MS = 15 * 60_000;

/** The first seed that fails in the copy. With `caughtBy`, those that another check stops first are passed over. */
async function firstFailure(copy: string, { caughtBy, shards }: Bug, signal: AbortSignal): Promise<[number, string]> {
  for (let first = 1; first <= MAX_SEEDS; ) {
    const range = ["--first", String(first), "--count", String(MAX_SEEDS - first + 1)];
    const command = [process.execPath, "scripts/simulate.ts", ...range, "--bail", ...(shards ? ["--shards"] : [])];
    const child = Bun.spawn(command, { cwd: copy, stderr: "inherit", timeout: TIMEOUT_MS, signal });
    const [output, code] = await Promise.all([child.stdout.text(), child.exited]);
    if (code === 0) break;
    const [, seed, message] = /^Seed (\d+) FAILED: (.*)/m.exec(output) ?? [];
    if (!message) throw new Error("The simulator ended without a verdict.");
    if (message.startsWith(caughtBy ?? "")) return [Number(seed), message];
    first = Number(seed) + 1;
  }
  throw new Error(`${caughtBy ?? "Every check"} let it pass for ${MAX_SEEDS} seeds.`);
}

/** Says how the bug was caught, or throws. */
async function hunt(bug: Bug, copy: string, signal: AbortSignal): Promise<string> {
  const path = join(copy, bug.file);
  const source = readFileSync(path, "utf8");
  writeFileSync(path, plant(source, bug));
  const [seed, message] = await firstFailure(copy, bug, signal).finally(() => writeFileSync(path, source));
  if ((await simulatorOf(bug.shards))(seed).failure)
    throw new Error(`Seed ${seed} fails without the bug too, which proves nothing.`);
  return `Seed ${seed}: ${message.slice(0, 160)}`;
}

const names = new Command("npm run plant-bugs --")
  .description("Plant known bugs, one at a time in a temporary copy, and fail unless the simulator catches each.")
  .addArgument(new Argument("[bugs...]", "which ones (default: all)").choices(BUGS.map(({ name }) => name)))
  .parse().args;
const chosen = BUGS.filter(({ name }) => names.length === 0 || names.includes(name));
const interruption = new AbortController();
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => interruption.abort());

const copy = mkdtempSync(join(tmpdir(), "concordance-planted-"));
let caught = 0;
try {
  for (const path of COPIED) cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  for (const bug of chosen) {
    if (interruption.signal.aborted) break;
    console.log(`${bug.name}: ${bug.what}`);
    try {
      console.log(`  Caught. ${await hunt(bug, copy, interruption.signal)}`);
      caught++;
    } catch (error) {
      console.log(`  NOT CAUGHT. ${messageOf(error)}`);
    }
  }
} finally {
  rmSync(copy, { recursive: true, force: true });
}
console.log(`${caught} of ${chosen.length} planted bugs were caught.`);
process.exitCode = caught === chosen.length ? 0 : 1;
