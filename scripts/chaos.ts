/** `npm run chaos`: breaks a cluster of real processes under load, and checks that it kept its promises. */
import { Command, InvalidArgumentError, Option } from "commander";
import { type ChaosOptions, ChaosRun } from "../test/chaos/run.ts";
import { FAULT_NAMES } from "../test/chaos/schedule.ts";
import { ShardChaos } from "../test/chaos/shards.ts";
import { freshSeed } from "../test/support/random.ts";

const UNIT_MS: Readonly<Record<string, number>> = { s: 1000, m: 60_000, h: 3_600_000 };
const DEFAULT_DURATION_MS = 60_000;

function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

function duration(text: string): number {
  const [, amount, unit = ""] = /^([1-9]\d*)([smh])$/.exec(text) ?? [];
  const unitMs = UNIT_MS[unit];
  if (unitMs === undefined) throw new InvalidArgumentError("Give a time with its unit, such as 30s, 20m or 1h.");
  return Number(amount) * unitMs;
}

function faultList(text: string): string[] {
  const names = text.split(",");
  const stranger = names.find((name) => !FAULT_NAMES.includes(name));
  if (stranger === undefined) return names;
  throw new InvalidArgumentError(`No fault is called "${stranger}". Choose from ${FAULT_NAMES.join(", ")}.`);
}

function parseOptions(): ChaosOptions & { shards?: boolean } {
  const command = new Command("npm run chaos --")
    .description("Break a local cluster under load, and check every answer that it gave.")
    .argument("[node flags...]", "after a second --, flags for every node")
    .option("--seed <number>", "picks the faults and the load (default: random)", wholeNumber(0, 2 ** 32))
    .option("--duration <time>", "start no fault after this long (default: 60s, without --count)", duration)
    .option("--count <number>", "stop after this many faults", wholeNumber(1, 1_000_000))
    .option("--faults <names>", `comma-separated (default: all of ${FAULT_NAMES.join(", ")})`, faultList)
    .option("--nodes <number>", "voters in the cluster", wholeNumber(3, 7), 3)
    .option("--rate <number>", "operations on keys started each second", wholeNumber(1, 10_000), 300)
    .addOption(
      new Option("--shards", "run three shards, and move tenants between them").conflicts(["faults", "nodes", "rate"]),
    )
    .option("--artifacts <directory>", "where a failure is saved", "artifacts")
    .addHelpText(
      "after",
      "\nTo kill random nodes under load, fifty times:\n  npm run chaos -- --faults kill --count 50",
    )
    .parse();
  const { seed = freshSeed(), faults = FAULT_NAMES, count, duration: given, nodes, rate, artifacts } = command.opts();
  const endless = Number.POSITIVE_INFINITY;
  const durationMs = given ?? (count ? endless : DEFAULT_DURATION_MS);
  const { shards } = command.opts();
  return { seed, durationMs, count: count ?? endless, faults, nodes, rate, artifacts, shards, nodeFlags: command.args };
}

const options = parseOptions();
if (options.shards) {
  console.log(`Seed ${options.seed}: three shards`);
  // Exiting ends the nodes.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
  const totals = await new ShardChaos(options.seed, console.log).run(options.durationMs, options.count);
  console.log(`Passed with seed ${options.seed}: ${totals}`);
  process.exit(0);
}
console.log(`Seed ${options.seed}: ${options.nodes} nodes, ${options.rate} operations a second`);
const chaos = new ChaosRun(options, console.log);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => chaos.interrupt(`Interrupted by ${signal}`));
const { totals, failure } = await chaos.run();
if (failure) {
  console.error(`FAILED with seed ${options.seed}: ${failure.reason}`);
  console.error(`The history and the nodes' logs are in ${failure.directory}`);
} else {
  console.log(`Passed with seed ${options.seed}: ${totals}`);
}
process.exit(failure ? 1 : 0);
