/** Measures a load in several rounds after a warm-up, and takes the median of each figure. */
import { type Load, mergeFailures } from "./load.ts";
import type { BenchOptions } from "./options.ts";
import type { Store } from "./store.ts";
import { cpuUs } from "./usage.ts";

const WARM_UP_MS = 2000;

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

export async function measure(store: Store, options: BenchOptions, start: () => Load): Promise<Measurement> {
  const leader = await store.leader();
  const term = await store.term();
  const cpu = () => {
    const { user, system } = process.cpuUsage();
    const servers = store.members.reduce((total, member) => total + cpuUs(member), 0);
    return { servers, leader: cpuUs(leader), client: user + system };
  };
  const runRound = async (durationMs: number) => {
    const before = cpu();
    const result = await start().stopAfter(durationMs);
    const after = cpu();
    const each = (part: keyof typeof before): number => (after[part] - before[part]) / result.operations;
    return { ...result, serversUs: each("servers"), leaderUs: each("leader"), clientUs: each("client") };
  };
  const warmUp = await runRound(Math.min(WARM_UP_MS, options.roundMs));
  const rounds: (typeof warmUp)[] = [];
  while (rounds.length < options.rounds) rounds.push(await runRound(options.roundMs));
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
    failures: mergeFailures([warmUp, ...rounds]),
    elections: (await store.term()) - term,
  };
}
