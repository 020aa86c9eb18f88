import { afterAll, expect, test } from "bun:test";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const directory = mkdtempSync(join(tmpdir(), "concordance-memory-"));
const program = join(directory, "program.ts");
writeFileSync(
  program,
  `import { restartWithMemorySettings } from ${JSON.stringify(join(import.meta.dir, "../../src/server/memory.ts"))};
  restartWithMemorySettings(process.env.OPTION && { [process.env.OPTION]: "1" });
  const { pid, execArgv, argv, env } = process;
  const file = argv[2] === "--file" ? require("node:fs").readFileSync(argv[3], "utf8") : undefined;
  const { MIMALLOC_PURGE_DELAY: delay, MIMALLOC_PURGE_HOLES: holes, BUN_JSC_heapGrowthMaxIncrease: growth } = env;
  console.log(JSON.stringify({ pid, execArgv, args: argv.slice(2), delay, holes, growth, file }));`,
);
afterAll(() => rmSync(directory, { recursive: true }));

function run(command, env = {}) {
  const { stdout, stderr, pid } = Bun.spawnSync(command, { env: { PATH: process.env.PATH, ...env } });
  expect(stderr.toString()).toBe("");
  return { started: pid, ...JSON.parse(stdout.toString()) };
}

test("the process keeps its pid, flags and arguments, and gains the settings", () => {
  const args = ["--smol", "two words", "", "--", "é"];
  const { started, ...seen } = run([process.execPath, "--no-install", program, ...args]);
  expect(seen).toEqual({ pid: started, execArgv: ["--no-install"], args, delay: "10000", holes: "0", growth: "0.5" });
});

test("an operator's own setting stands", () => {
  expect(run([process.execPath, program], { MIMALLOC_PURGE_DELAY: "100" })).toMatchObject({ delay: "100", holes: "0" });
});

test("a key that the shell hands over in a descriptor can still be read", () => {
  expect(run(["bash", "-c", '"$0" "$1" --file <(echo key)', process.execPath, program]).file).toBe("key\n");
});

test("a collector option that this Bun does not know is left out", () => {
  expect(run([process.execPath, program], { OPTION: "BUN_JSC_droppedOption" })).toMatchObject({ holes: "0" });
});
