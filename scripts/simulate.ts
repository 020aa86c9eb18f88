/** `npm run simulate`: runs seeded simulations of a cluster under faults, or replays one of them. */
import { Command, InvalidArgumentError, Option } from "commander";
import type { RunResult } from "../test/sim/run.ts";
import { simulatorOf } from "../test/sim/simulators.ts";

const PROGRESS_MS = 10_000;

interface Options {
  seed?: number;
  trace?: boolean;
  count: number;
  first: number;
  jobs: number;
  bail?: boolean;
  shards?: boolean;
}

function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

function parseOptions(): Options {
  const seed = new Option("--seed <number>", "replay one run").argParser(wholeNumber(0, 2 ** 32));
  const command = new Command("npm run simulate --")
    .description("Run the production replica on a simulated clock, network and disk, and check its promises.")
    .addOption(seed.conflicts(["count", "first", "jobs"]))
    .option("--trace", "with --seed, print every fault, message and answer")
    .option("--count <number>", "how many seeds to run", wholeNumber(1, 2 ** 32), 1000)
    .option("--first <number>", "the first of them", wholeNumber(0, 2 ** 32), 1)
    .option("--jobs <number>", "how many run at once", wholeNumber(1, 256), 1)
    .option("--shards", "run several shards, and move tenants between them")
    .option("--bail", "stop at the first failure")
    .parse();
  const options = command.opts<Options>();
  if (options.trace && options.seed === undefined) command.error("--trace needs --seed, to say which run to show.");
  return options;
}

class Tally {
  runs = 0;
  readonly failed: number[] = [];
  readonly #counts = new Map<string, number>();
  readonly #startedAt = performance.now();

  add({ seed, failure, counts }: RunResult): void {
    this.runs++;
    for (const [name, count] of Object.entries(counts)) this.#counts.set(name, (this.#counts.get(name) ?? 0) + count);
    if (!failure) return;
    this.failed.push(seed);
    const replay = `npm run simulate -- ${options.shards ? "--shards " : ""}--seed ${seed} --trace`;
    console.log(`Seed ${seed} FAILED: ${failure.message}\n  Replay it: ${replay}`);
  }

  get progress(): string {
    const seconds = ((performance.now() - this.#startedAt) / 1000).toFixed(1);
    return `${this.runs - this.failed.length} passed and ${this.failed.length} failed in ${seconds} s`;
  }

  get table(): string {
    const rows = [...this.#counts].sort(([left], [right]) => left.localeCompare(right));
    return rows.map(([name, count]) => `${Math.round(count).toLocaleString("en").padStart(14)} ${name}`).join("\n");
  }
}

async function runMany({ count, first, jobs, bail, shards }: Options, tally: Tally): Promise<void> {
  let next = first;
  const job = (): Promise<void> =>
    new Promise((resolve, reject) => {
      const worker = new Worker(new URL("../test/sim/worker.ts", import.meta.url));
      let seed = next;
      const feed = (): void => {
        if (next >= first + count || (bail && tally.failed.length > 0)) resolve();
        else {
          seed = next++;
          worker.postMessage({ seed, shards });
        }
      };
      worker.onmessage = ({ data }: MessageEvent<RunResult | null>) => {
        if (data) tally.add(data);
        feed();
      };
      worker.onerror = ({ message }) => reject(new Error(`The simulator broke down at seed ${seed}: ${message}`));
    });
  setInterval(() => console.log(`${tally.progress}, of ${count}`), PROGRESS_MS);
  await Promise.all(Array.from({ length: Math.min(jobs, count) }, job));
}

const options = parseOptions();
const tally = new Tally();
if (options.seed === undefined) await runMany(options, tally);
else tally.add((await simulatorOf(options.shards))(options.seed, options.trace ? console.log : undefined));
await Bun.write(Bun.stdout, `${tally.table}\n${tally.progress}\n`);
process.exit(tally.failed.length > 0 ? 1 : 0);
