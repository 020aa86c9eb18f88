/** Gives Concordance and then etcd the same work, with never more than one cluster running. */
import { ConcordanceCluster } from "./concordance-cluster.ts";
import { Dataset, STANDARD_KEYS } from "./dataset.ts";
import { EtcdCluster, SHORT_TIMEOUTS } from "./etcd-cluster.ts";
import { measureFailover } from "./failover.ts";
import { megabytes, milliseconds, rate } from "./markdown.ts";
import { type BenchOptions, sized } from "./options.ts";
import { type Measurement, median } from "./rounds.ts";
import type { Store } from "./store.ts";
import { peakResidentBytes } from "./usage.ts";
import { WORKLOADS, type Workload } from "./workloads.ts";

export const SYSTEMS = ["concordance", "etcd"] as const;
export type System = (typeof SYSTEMS)[number];

export const ROW_NAMES: readonly string[] = [...WORKLOADS.map((workload) => workload.name), "failover"];

export interface Figures {
  /** By the name of the workload. */
  loads: Map<string, Measurement>;
  leaderPeakBytes?: number;
  failoverMs?: number[];
  /** etcd alone: with its election timeouts set like Concordance's. */
  shortFailoverMs?: number[];
}

async function measureLoads(system: System, store: Store, workloads: readonly Workload[], options: BenchOptions) {
  const dataset = new Dataset(sized(STANDARD_KEYS, options));
  const leaders = new Set([await store.leader()]);
  {
    using client = await store.connect(await store.leader(), "rpc");
    await dataset.fill(client);
  }
  const loads = new Map<string, Measurement>();
  for (const workload of workloads) {
    const known = system === "etcd" ? loads.get(workload.etcdName) : undefined;
    const measured = known ?? (await workload.run(store, dataset, options));
    loads.set(workload.name, measured);
    const leader = await store.leader();
    leaders.add(leader);
    const figures = `${rate(measured.perSecond)}, p50 ${milliseconds(measured.p50Ms)}`;
    const memory = `leader ${leader.id} has peaked at ${megabytes(peakResidentBytes(leader))}`;
    options.progress(`${system} ${workload.name}: ${figures}; ${memory}`);
  }
  return { loads, leaderPeakBytes: Math.max(...[...leaders].map(peakResidentBytes)) };
}

export async function measureSystem(system: System, rows: readonly string[], options: BenchOptions): Promise<Figures> {
  const start = (): Promise<Store> =>
    system === "etcd" ? EtcdCluster.start() : ConcordanceCluster.start(options.tuning);
  const failover = async (label: string, starting: Promise<Store>): Promise<number[]> => {
    await using store = await starting;
    const timesMs = await measureFailover(store, options.kills);
    options.progress(`${system} ${label}: ${milliseconds(median(timesMs))}`);
    return timesMs;
  };
  let figures: Figures = { loads: new Map() };
  const workloads = WORKLOADS.filter((workload) => rows.includes(workload.name));
  if (workloads.length > 0) {
    await using store = await start();
    figures = await measureLoads(system, store, workloads, options);
  }
  if (rows.includes("failover")) {
    figures.failoverMs = await failover("failover", start());
    if (system === "etcd") {
      figures.shortFailoverMs = await failover("failover, short timeouts", EtcdCluster.start(SHORT_TIMEOUTS));
    }
  }
  return figures;
}
