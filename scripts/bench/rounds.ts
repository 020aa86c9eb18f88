/** Measures a load in several rounds after a warm-up, and takes the median of each figure. */
import { type Load, type LoadResult, mergeFailures } from "./load.ts";
import type { BenchOptions } from "./options.ts";
import type { Replicas } from "./store.ts";
import { cpuUs } from "./usage.ts";

const WARM_UP_MS = 2000;
/** Lets one system finish what it has put off before the other's round begins. */
const SETTLE_MS = 300;
/** A system that has put off more is given longer: for as long as it uses this share of a core, within a bound. */
const BUSY = { share: 0.1, mostMs: 10_000 };

export interface Measurement {
  perSecond: number;
  slowestPerSecond: number;
  fastestPerSecond: number;
  p50Ms: number;
  p99Ms: number;
  /** CPU time for each operation: of all nodes together, of the leader alone, and of this process. */
  serversUs: number;
  leaderUs: number;
  clientUs: number;
  failures: Map<string, number>;
  elections: number;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** A load that is ready to be run on a store, as often as is wanted. */
export interface Contestant {
  store: Replicas;
  start(): Load;
}

type Round = LoadResult & Pick<Measurement, "serversUs" | "leaderUs" | "clientUs">;

export async function measure(store: Replicas, options: BenchOptions, start: () => Load): Promise<Measurement> {
  const [measurement] = await measureInTurns([{ store, start }], options);
  return measurement as Measurement;
}

/** The rounds alternate, so that a machine whose speed wanders does not favour one contestant. */
export async function measureInTurns(contestants: Contestant[], options: BenchOptions): Promise<Measurement[]> {
  const terms = await Promise.all(contestants.map(({ store }) => store.term()));
  const records = contestants.map((contestant) => ({ contestant, rounds: [] as Round[] }));
  for (let round = 0; round <= options.rounds; round++) {
    for (const { contestant, rounds } of records) {
      if (contestants.length > 1) await settle(contestants);
      rounds.push(await runRound(contestant, round === 0 ? Math.min(WARM_UP_MS, options.roundMs) : options.roundMs));
    }
  }
  return Promise.all(
    records.map(async ({ contestant, rounds }, at) => ({
      ...summarise(rounds.slice(1)),
      failures: mergeFailures(rounds),
      elections: (await contestant.store.term()) - (terms[at] ?? 0),
    })),
  );
}

async function settle(contestants: Contestant[]): Promise<void> {
  const stores = [...new Set(contestants.map(({ store }) => store))];
  for (let waitedMs = 0; waitedMs < BUSY.mostMs; waitedMs += SETTLE_MS) {
    const before = stores.map(serversCpuUs);
    await Bun.sleep(SETTLE_MS);
    if (stores.every((store, at) => serversCpuUs(store) - (before[at] ?? 0) <= BUSY.share * SETTLE_MS * 1000)) return;
  }
}

function serversCpuUs({ members }: Replicas): number {
  return members.reduce((total, member) => total + cpuUs(member), 0);
}

async function runRound({ store, start }: Contestant, durationMs: number): Promise<Round> {
  const leader = await store.leader();
  const cpu = () => {
    const { user, system } = process.cpuUsage();
    return { servers: serversCpuUs(store), leader: cpuUs(leader), client: user + system };
  };
  const before = cpu();
  const result = await start().stopAfter(durationMs);
  const after = cpu();
  const each = (part: keyof typeof before): number => (after[part] - before[part]) / result.operations;
  return { ...result, serversUs: each("servers"), leaderUs: each("leader"), clientUs: each("client") };
}

function summarise(rounds: Round[]): Omit<Measurement, "failures" | "elections"> {
  const rates = rounds.map((round) => round.perSecond);
  return {
    perSecond: median(rates),
    slowestPerSecond: Math.min(...rates),
    fastestPerSecond: Math.max(...rates),
    p50Ms: median(rounds.map((round) => round.p50Ms)),
    p99Ms: median(rounds.map((round) => round.p99Ms)),
    serversUs: median(rounds.map((round) => round.serversUs)),
    leaderUs: median(rounds.map((round) => round.leaderUs)),
    clientUs: median(rounds.map((round) => round.clientUs)),
  };
}
