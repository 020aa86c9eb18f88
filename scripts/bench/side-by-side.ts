/** Gives Concordance and etcd the same work in alternating rounds. Both clusters run throughout, and one is idle. */
import { ConcordanceCluster } from "./concordance-cluster.ts";
import { Dataset, STANDARD_KEYS } from "./dataset.ts";
import { EtcdCluster, SHORT_TIMEOUTS } from "./etcd-cluster.ts";
import { measureFailover } from "./failover.ts";
import { megabytes, milliseconds, rate } from "./markdown.ts";
import { type BenchOptions, sized } from "./options.ts";
import { mainOf } from "./other-checkout.ts";
import { type Measurement, measureInTurns, median } from "./rounds.ts";
import type { Member, Store } from "./store.ts";
import { peakResidentBytes } from "./usage.ts";
import { WORKLOADS, type Workload } from "./workloads.ts";

export const SYSTEMS = ["concordance", "etcd"] as const;
/** `other` is the Concordance that `--beside` names. */
export type System = (typeof SYSTEMS)[number] | "other";

export const ROW_NAMES: readonly string[] = [...WORKLOADS.map((workload) => workload.name), "failover"];

export interface Figures {
  /** By the name of the workload. */
  loads: Map<string, Measurement>;
  leaderPeakBytes?: number;
  failoverMs?: number[];
  /** etcd alone: with its election timeouts set like Concordance's. */
  shortFailoverMs?: number[];
}

export type Results = Partial<Record<System, Figures>>;

function start(system: System, options: BenchOptions): Promise<Store> {
  if (system === "etcd") return EtcdCluster.start();
  const main = system === "other" && options.beside ? mainOf(options.beside) : undefined;
  return ConcordanceCluster.start({ ...options.tuning, main });
}

async function measureLoads(
  systems: readonly System[],
  workloads: Workload[],
  options: BenchOptions,
): Promise<Results> {
  await using running = new AsyncDisposableStack();
  const dataset = new Dataset(sized(STANDARD_KEYS, options));
  const sides: { system: System; store: Store; leaders: Set<Member>; figures: Figures }[] = [];
  for (const system of systems) {
    const store = running.use(await start(system, options));
    using client = await store.connect(await store.leader(), "rpc");
    await dataset.fill(client);
    sides.push({ system, store, leaders: new Set([await store.leader()]), figures: { loads: new Map() } });
  }
  for (const workload of workloads) {
    using held = new DisposableStack();
    const contestants = await Array.fromAsync(sides, ({ store }) => workload.prepare(store, dataset, options, held));
    const measurements = await measureInTurns(contestants, options);
    for (const [at, { system, store, leaders, figures }] of sides.entries()) {
      const measured = measurements[at] as Measurement;
      figures.loads.set(workload.name, measured);
      leaders.add(await store.leader());
      figures.leaderPeakBytes = Math.max(...[...leaders].map(peakResidentBytes));
      const speed = `${rate(measured.perSecond)}, p50 ${milliseconds(measured.p50Ms)}`;
      options.progress(
        `${system} ${workload.name}: ${speed}; its leader has peaked at ${megabytes(figures.leaderPeakBytes)}`,
      );
    }
  }
  return Object.fromEntries(sides.map(({ system, figures }) => [system, figures]));
}

export async function measureSystems(
  systems: readonly System[],
  rows: readonly string[],
  options: BenchOptions,
): Promise<Results> {
  const workloads = WORKLOADS.filter((workload) => rows.includes(workload.name));
  const results = workloads.length > 0 ? await measureLoads(systems, workloads, options) : {};
  for (const system of rows.includes("failover") ? systems : []) {
    const failover = async (label: string, starting: Promise<Store>): Promise<number[]> => {
      await using store = await starting;
      const timesMs = await measureFailover(store, options.kills);
      options.progress(`${system} ${label}: ${milliseconds(median(timesMs))}`);
      return timesMs;
    };
    const figures: Figures = results[system] ?? { loads: new Map() };
    results[system] = figures;
    figures.failoverMs = await failover("failover", start(system, options));
    if (system === "etcd") {
      figures.shortFailoverMs = await failover("failover, short timeouts", EtcdCluster.start(SHORT_TIMEOUTS));
    }
  }
  return results;
}
