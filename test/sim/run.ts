/** One seeded run: the seed picks the cluster, its settings, its load and its mix of faults. */
import { messageOf } from "../../src/errors.ts";
import type { NodeSettings } from "../../src/node/ports.ts";
import { countTraffic } from "../history/traffic/index.ts";
import { Random } from "../support/random.ts";
import { isAnswer } from "./clients.ts";
import { Faults } from "./faults.ts";
import { Violation } from "./scheduler.ts";
import { SimTraffic } from "./traffic.ts";
import { World } from "./world.ts";

export interface RunResult {
  seed: number;
  /** The broken rule and how it broke, if the run failed. */
  failure?: { rule: string; message: string };
  /** Differs between any two runs that took different courses. */
  fingerprint: string;
  /** How much of each thing happened. */
  counts: Record<string, number>;
}

/** Nodes' log lines that are counted, to show that runs reach what they are meant to. */
const COUNTED: Readonly<Record<string, string>> = {
  "Made a snapshot": "snapshots made",
  "Installed a snapshot": "snapshots installed",
  "Restored the state from the snapshot": "states restored",
  "A member lost its log, and joins again as a learner": "logs replaced",
  "Corrected the cluster's date, to follow a majority of the clocks": "dates corrected",
  "Gave up on a member that is away. Writes to this namespace that only it holds are lost.": "members given up on",
};

/** One seed in this many adds streams and queues, which make a run about twice as long. */
const TRAFFIC_EVERY = 4;
/** One seed in this many has no eventual namespace, since one slows changes of membership down. */
const STRONG_ONLY_EVERY = 4;

export function pickSettings(random: Random): Partial<NodeSettings> {
  // Shorter timeouts than production's fit more elections into a run.
  const electionTimeoutMinMs = random.pick([50, 50, 50, 80, 150]);
  return {
    electionTimeoutMinMs,
    electionTimeoutMaxMs: 2 * electionTimeoutMinMs,
    heartbeatIntervalMs: Math.round(electionTimeoutMinMs / 3),
    maxAppendEntries: random.pick([1, 1, 3, 100]),
    proposalTimeoutMs: random.pick([300, 1000, 5000]),
    snapshotThreshold: random.pick([4, 10, 20, 10_000]),
    historySize: random.pick([5, 30, 100_000, 100_000]),
  };
}

/** Each run uses only some kinds of fault, since a run with all of them would rarely get far in any one direction. */
function storm(world: World, random: Random, counts: Record<string, number>, isEventual: boolean): void {
  const { scheduler, settings } = world;
  const kinds = random.shuffle(Object.entries(new Faults(world).all)).slice(0, random.int(2, 9));
  const unitMs = settings.electionTimeoutMaxMs;
  const durationMs = unitMs * (random.chance(0.01) ? 50 : random.int(6, 12));
  const gapMs = unitMs * random.pick([0.4, 0.8, 1.5]);
  const endsAt = scheduler.now + durationMs;
  scheduler.note(`faults: ${kinds.map(([name]) => name).join(", ")}; ${JSON.stringify(settings)}`);
  world.clients.start(durationMs / random.int(10, 50));
  if (random.chance(0.5)) world.deadlines.start(durationMs / 15);
  if (random.chance(0.6)) world.watchers.start(durationMs / 5);
  world.flow?.start(durationMs / random.int(25, 60));
  if (isEventual) world.eventual.start(durationMs / random.int(20, 80));
  while (scheduler.now < endsAt) {
    world.run(random.next() * 2 * gapMs);
    const [name, begin] = random.pick(kinds);
    scheduler.note(`fault: ${name}`);
    counts.faults = (counts.faults ?? 0) + 1;
    const end = begin();
    if (end) scheduler.after(random.next() * unitMs * random.pick([0.2, 2, 5]), end);
  }
}

export function failureOf(error: unknown): { rule: string; message: string } {
  return error instanceof Violation
    ? { rule: error.rule, message: error.message }
    : { rule: "exception", message: (error as Error).stack ?? messageOf(error) };
}

/** Varies a cluster's network and disks, and heeds what its nodes log. */
export function prepare(world: World, random: Random, counts: Record<string, number>): void {
  const { scheduler, network } = world;
  network.encodes = random.chance(0.1);
  network.splits = random.chance(0.6);
  network.linkTimeoutMs = random.pick([100, 2000]);
  for (const { drive } of world.machines) {
    drive.latencyMs = random.pick([0.2, 2, 2, 10]);
    drive.paddingBytes = random.chance(0.1) ? 300_000 : 0;
  }
  world.onLog.push((machine, message) => {
    const name = message.startsWith("state.db is damaged") ? "damaged states rebuilt" : COUNTED[message];
    if (name) counts[name] = (counts[name] ?? 0) + 1;
    scheduler.require(
      !/state differs|replicas differ/.test(message),
      "replicas converge",
      () => `${machine.name}: ${message}`,
    );
    scheduler.require(!message.startsWith("Dropped"), "peers keep the protocol", () => `${machine.name}: ${message}`);
  });
}

export function simulate(seed: number, trace?: (line: string) => void): RunResult {
  const random = new Random(seed).fork();
  const size = random.pick([1, 3, 3, 3, 3, 3, 5, 5]);
  const counts: Record<string, number> = {};
  using world = new World({ seed, size, settings: pickSettings(random), trace });
  const { scheduler, safety } = world;
  prepare(world, random, counts);
  try {
    world.start();
    if (random.chance(0.8)) world.untilReady();
    if (seed % TRAFFIC_EVERY === 0) {
      world.flow = new SimTraffic(world, random.fork());
      world.wait(world.flow.traffic.setUp());
    }
    const isEventual = seed % STRONG_ONLY_EVERY !== 2;
    storm(world, random, counts, isEventual);
    const fingerprint = `${world.finish()} ${scheduler.events} ${scheduler.now}`;
    Object.assign(counts, {
      events: scheduler.events,
      "simulated seconds": scheduler.now / 1000,
      elections: safety.leaders.size,
      "entries committed": safety.committed.length,
      "operations answered": world.clients.operations.filter((at) => at.attempts.some((to) => isAnswer(to.outcome)))
        .length,
      subscriptions: world.watchers.sockets.length,
      expiries: world.ledger.changes.filter(({ op }) => op === "expire").length,
      ...(isEventual && {
        "runs with eventual namespaces": 1,
        "eventual writes acknowledged": world.eventual.attempts.length,
        "quorum reads answered": world.eventual.reads.filter(({ isQuorum }) => isQuorum).length,
        "runs that cleared tombstones": Number(
          world.members.some(({ replica }) => replica.state.tables.folds.graves.horizon > 0),
        ),
      }),
      ...(world.flow && { "runs with streams and queues": 1, ...countTraffic(world.flow.traffic.calls) }),
    });
    return { seed, fingerprint, counts };
  } catch (error) {
    const failure = failureOf(error);
    scheduler.note(`FAILED ${failure.message}`);
    return { seed, failure, fingerprint: `${scheduler.events} ${scheduler.now}`, counts };
  }
}
