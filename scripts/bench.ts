/** `npm run bench`: measures Concordance beside etcd, JetStream and Redis, and alone in harder scenarios. Prints Markdown. */
import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, cpus, loadavg, tmpdir, totalmem } from "node:os";
import { join } from "node:path";
import { type Plan, readPlan } from "./bench/arguments.ts";
import { besideRedis } from "./bench/beside-redis.ts";
import { BESIDE_JETSTREAM } from "./bench/collections/beside-jetstream.ts";
import { COLLECTION_SCENARIOS } from "./bench/collections/index.ts";
import { natsVersion } from "./bench/collections/nats-node.ts";
import { compare } from "./bench/comparison.ts";
import { VALUE_BYTES } from "./bench/dataset.ts";
import { etcdVersion } from "./bench/etcd-cluster.ts";
import type { Section } from "./bench/markdown.ts";
import { SCENARIOS } from "./bench/scenarios/index.ts";
import { LargeCluster } from "./bench/scenarios/large-cluster.ts";
import { present } from "./bench/scenarios/scenario.ts";
import { measureSystems, ROW_NAMES } from "./bench/side-by-side.ts";

function conditions({ options, names }: Plan, withEtcd: boolean): string {
  const natsServer = BESIDE_JETSTREAM.some(({ name }) => names.includes(name)) && options.natsServer;
  const nats = natsServer ? `, nats-server ${natsVersion(natsServer)}` : "";
  const hardware = `${availableParallelism()} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const software = `Bun ${Bun.version}${withEtcd ? `, etcd ${etcdVersion()}` : ""}${nats}`;
  const method = `Values of ${VALUE_BYTES} bytes; medians of ${options.rounds} × ${options.roundMs / 1000} s after a warm-up`;
  const trial = options.size < 1 ? ` A trial at ${options.size} of the usual size.` : "";
  return `${hardware}, load ${loadavg()[0]?.toFixed(2)} at the start; ${software}. ${method}.${trial}`;
}

/** Gathers every cluster's data in one directory, and returns the way to exit that removes it. */
function useScratchDirectory(): (code: number) => never {
  const scratch = mkdtempSync(join(tmpdir(), "concordance-bench-"));
  process.env.TMPDIR = scratch;
  const exit = (code: number): never => {
    // Added last, so that it runs after the handlers that kill the nodes.
    process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }));
    process.exit(code);
  };
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => exit(130));
  return exit;
}

/** Prints a section. One that breaks down counts as missed, and the rest still run. */
async function report(name: string, measure: () => Promise<Section>): Promise<boolean> {
  try {
    const { markdown, met } = await measure();
    console.log(`\n${markdown}`);
    return met;
  } catch (error) {
    console.log(`\n## ${name}: could not be measured`);
    console.error(error);
    return false;
  }
}

async function run(plan: Plan): Promise<boolean> {
  const { names, systems, options } = plan;
  const rows = ROW_NAMES.filter((name) => names.includes(name));
  if (process.platform !== "linux")
    throw new Error("The benchmark reads CPU time and memory from /proc: it needs Linux");
  console.log(conditions(plan, rows.length > 0 && systems.includes("etcd")));
  const outcomes: boolean[] = [];
  const sideBySide = async (): Promise<Section> => {
    const figures = await measureSystems(systems, rows, options);
    return compare(figures.concordance, figures.etcd ?? figures.other, options);
  };
  if (rows.length > 0) outcomes.push(await report("Side by side", sideBySide));
  await using large = new LargeCluster(options);
  for (const scenario of [besideRedis, ...COLLECTION_SCENARIOS, ...SCENARIOS].filter(({ name }) =>
    names.includes(name),
  )) {
    options.progress(`Running ${scenario.name}`);
    outcomes.push(await report(scenario.name, async () => present(scenario, await scenario.run(options, large))));
  }
  return outcomes.every(Boolean);
}

const plan = readPlan();
const exit = useScratchDirectory();
try {
  exit((await run(plan)) ? 0 : 1);
} catch (error) {
  console.error((error as Error).message);
  exit(1);
}
