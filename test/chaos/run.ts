/** A whole fault run. It goes in rounds, each checked and then forgotten, so memory does not grow with its length. */
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkHistory, RedisWorkload, type Verdict, Workload } from "../history/index.ts";
import { checkTraffic } from "../history/traffic/index.ts";
import { Random } from "../support/random.ts";
import { MAX_OPERATIONS_PER_ROUND } from "./load.ts";
import { Round, type Workloads } from "./round.ts";
import { Schedule } from "./schedule.ts";
import { Testbed } from "./testbed.ts";
import { Totals } from "./totals.ts";

const ROUND_MS = 20_000;
/** For each operation on keys: errands on streams and queues, of about two calls each, and calls on eventual keys. */
const ERRANDS_PER_OPERATION = 1 / 5;
/** Snapshots are frequent, and a long run trims its history. */
const NODE_FLAGS = ["--snapshot-threshold", "100", "--history-size", String(3 * MAX_OPERATIONS_PER_ROUND)];

export interface ChaosOptions {
  seed: number;
  /** No fault starts after this time, or once `count` have run. */
  durationMs: number;
  count: number;
  faults: readonly string[];
  nodes: number;
  rate: number;
  nodeFlags: string[];
  artifacts: string;
}

export interface ChaosResult {
  totals: Totals;
  failure?: { reason: string; directory: string };
}

export class ChaosRun {
  readonly #options: ChaosOptions;
  readonly #print: (line: string) => void;
  readonly #testbed: Testbed;
  readonly #random: Random;
  readonly #workloads: Workloads;
  readonly #schedule: Schedule;
  readonly #totals = new Totals();
  readonly #journal: string[] = [];
  #round: Round | undefined;

  constructor(options: ChaosOptions, print: (line: string) => void) {
    this.#options = options;
    this.#print = print;
    this.#testbed = new Testbed(options.nodes, [...NODE_FLAGS, ...options.nodeFlags]);
    this.#random = new Random(options.seed);
    const keys = new Workload(this.#random.fork());
    this.#schedule = new Schedule(this.#testbed, this.#random.fork(), options.faults);
    this.#workloads = { keys, redis: new RedisWorkload(this.#random.fork(), keys.addresses) };
  }

  async run(): Promise<ChaosResult> {
    await using testbed = this.#testbed;
    try {
      await testbed.open();
      await this.#playRounds();
      testbed.signal.throwIfAborted();
      return { totals: this.#totals };
    } catch (error) {
      // Only the first failure is kept: later ones are its echoes.
      testbed.fail(error);
      await testbed.kill(testbed.nodes);
      await this.#round?.stop();
      const reason = describe(testbed.signal.reason);
      return { totals: this.#totals, failure: { reason, directory: this.#save(reason) } };
    }
  }

  interrupt(reason: string): void {
    this.#testbed.fail(new Error(reason));
  }

  async #playRounds(): Promise<void> {
    const { durationMs, count, rate } = this.#options;
    const endAt = performance.now() + durationMs;
    const goesOn = (until: number): boolean =>
      performance.now() < Math.min(until, endAt) && this.#totals.faults < count;
    let verdict: Verdict = { violations: [], baseline: { seq: 0, latest: [] }, unresolved: [] };
    do {
      const round = new Round(this.#testbed, this.#workloads, this.#random.fork(), rate, verdict);
      this.#round = round;
      await round.flow.start(rate * ERRANDS_PER_OPERATION);
      await round.eventual.start(rate * ERRANDS_PER_OPERATION);
      const roundEndAt = performance.now() + ROUND_MS;
      do {
        await this.#schedule.step((description) => this.#note(`#${++this.#totals.faults} ${description}`));
      } while (goesOn(roundEndAt) && !round.load.full && !round.redis.full);
      await round.calmDown();
      verdict = this.#judge(round);
      await round.flow.remove();
    } while (goesOn(endAt));
    if (this.#totals.writes === 0) throw new Error("No write was applied, so the run has shown nothing");
  }

  #judge({ history, trafficHistory, load, redis, eventual }: Round): Verdict {
    const verdict = checkHistory(history);
    const violations = [
      ...verdict.violations,
      ...checkTraffic(trafficHistory),
      ...eventual.violations(trafficHistory.log),
    ];
    if (violations.length > 0) throw new Error(violations.map(({ kind, message }) => `${kind}: ${message}`).join("\n"));
    this.#totals.add([...load.operations, ...redis.increments], history);
    this.#totals.addRedis(redis.operations, history);
    this.#totals.addTraffic(trafficHistory);
    this.#totals.count({
      "eventual writes acknowledged": eventual.writes.filter(({ stamp }) => stamp !== undefined).length,
      "quorum reads answered": eventual.reads.length,
    });
    this.#note(`checked: ${this.#totals}`);
    // An unknown write gets one more round to appear. No node holds a request through two calm phases.
    const own = new Set<unknown>([...load.operations, ...redis.operations, ...redis.increments]);
    return { ...verdict, unresolved: verdict.unresolved.filter((operation) => own.has(operation)) };
  }

  #note(text: string): void {
    const line = `${(performance.now() / 1000).toFixed(1).padStart(7)}s  ${text}`;
    this.#journal.push(`${new Date().toISOString()}${line}`);
    this.#print(line);
  }

  #save(reason: string): string {
    const { artifacts, seed } = this.#options;
    mkdirSync(artifacts, { recursive: true });
    const directory = mkdtempSync(join(artifacts, `chaos-${seed}-`));
    const report = [reason, `Options: ${JSON.stringify(this.#options)}`, this.#journal.join("\n")];
    writeFileSync(join(directory, "failure.txt"), `${report.join("\n\n")}\n`);
    if (this.#round) {
      writeFileSync(join(directory, "history.json"), JSON.stringify(this.#round.history));
      writeFileSync(join(directory, "traffic.json"), JSON.stringify(this.#round.trafficHistory));
    }
    for (const node of this.#testbed.nodes) writeFileSync(join(directory, `${node.id}.log`), node.output);
    return directory;
  }
}

function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause ? `${error.message}: ${describe(error.cause)}` : error.message;
}
