/** Sets the two systems' figures against each other and against the targets. */
import {
  count,
  failureList,
  megabytes,
  microseconds,
  milliseconds,
  NO_FIGURE,
  rate,
  type Section,
  table,
  times,
  verdict,
} from "./markdown.ts";
import type { BenchOptions } from "./options.ts";
import { type Measurement, median } from "./rounds.ts";
import type { Figures } from "./side-by-side.ts";
import { WORKLOADS, type Workload } from "./workloads.ts";

const MEMORY_TARGET = 0.6;
const FAILOVER_TARGET_MS = 300;
/** Beside another checkout the aim is to be no worse, with room for the difference between two runs of the same code. */
const NO_WORSE = { speed: 0.95, memory: 1.1 };

interface Row {
  /** Work, Concordance, etcd, ratio, target. */
  cells: string[];
  /** Unknown where a system that the target needs was left out. */
  met: boolean | undefined;
}

function loadRow(workload: Workload, ours: Measurement | undefined, theirs: Measurement | undefined): Row {
  const { compared, target } = workload;
  const [our, their] = [ours?.[compared] ?? Number.NaN, theirs?.[compared] ?? Number.NaN];
  const [show, ratio] = compared === "perSecond" ? [rate, our / their] : [milliseconds, their / our];
  const failed = Boolean(ours?.failures.size || theirs?.failures.size);
  return {
    cells: [show(our), show(their), times(ratio), compared === "perSecond" ? `${target}×` : `${target}× as fast`],
    met: failed ? false : ours && theirs && ratio >= target,
  };
}

function memoryRow(target: number, our = Number.NaN, their = Number.NaN): Row {
  const ratio = our / their;
  return {
    cells: ["Leader's peak memory", megabytes(our), megabytes(their), times(ratio), `at most ${target}×`],
    met: Number.isNaN(ratio) ? undefined : ratio <= target,
  };
}

function failoverCells(title: string, ours: number[] | undefined, theirs: number[] | undefined): string[] {
  const spread = (timesMs: number[] | undefined): string =>
    timesMs
      ? `${milliseconds(median(timesMs))} (${count(Math.min(...timesMs))}–${count(Math.max(...timesMs))})`
      : NO_FIGURE;
  return [title, spread(ours), spread(theirs), times(median(theirs ?? []) / median(ours ?? []))];
}

function detailCells(measured: Measurement): string[] {
  return [
    `${rate(measured.perSecond)} (${count(measured.slowestPerSecond)}–${count(measured.fastestPerSecond)})`,
    ...[measured.p50Ms, measured.p99Ms].map(milliseconds),
    ...[measured.serversUs, measured.leaderUs, measured.clientUs].map(microseconds),
  ];
}

export function compare(ours: Figures | undefined, theirs: Figures | undefined, options: BenchOptions): Section {
  const { beside } = options;
  const rival = beside ? `At ${beside}` : "etcd";
  const rows: Row[] = [];
  const details: string[][] = [];
  const notes: string[] = [];
  for (const workload of WORKLOADS) {
    const title = workload.title(options);
    const [our, their] = [ours?.loads.get(workload.name), theirs?.loads.get(workload.name)];
    if (!our && !their) continue;
    const { cells, met } = loadRow(beside ? { ...workload, target: NO_WORSE.speed } : workload, our, their);
    rows.push({ cells: [title, ...cells], met });
    for (const [system, measured] of Object.entries({ Concordance: our, [rival]: their })) {
      if (!measured) continue;
      details.push([title, system, ...detailCells(measured)]);
      if (measured.failures.size > 0) notes.push(`- ${title}: ${system} failed ${failureList(measured.failures)}.`);
      if (measured.elections > 0) notes.push(`- ${title}: ${system}'s term rose by ${measured.elections}.`);
    }
  }
  const memoryTarget = beside ? NO_WORSE.memory : MEMORY_TARGET;
  if (rows.length > 0) rows.push(memoryRow(memoryTarget, ours?.leaderPeakBytes, theirs?.leaderPeakBytes));
  if (ours?.failoverMs || theirs?.failoverMs) {
    const cells = failoverCells("`kill -9` on the leader to the next write", ours?.failoverMs, theirs?.failoverMs);
    const met = ours?.failoverMs && median(ours.failoverMs) < FAILOVER_TARGET_MS;
    rows.push({ cells: [...cells, `under ${FAILOVER_TARGET_MS} ms`], met });
  }
  if (theirs?.shortFailoverMs) {
    const title = "The same, with etcd's timeouts set like Concordance's";
    rows.push({ cells: [...failoverCells(title, ours?.failoverMs, theirs.shortFailoverMs), ""], met: undefined });
  }
  const summary = table(
    ["Work", "Concordance", rival, "Ratio", "Target", "Result"],
    rows.map((row) => [...row.cells, verdict(row.met)]),
  );
  const detailHead = ["Work", "System", "Rate (range)", "p50", "p99", "CPU/op, 3 nodes", "leader", "client"];
  const parts = ["## Side by side", summary, notes.join("\n"), details.length > 0 ? table(detailHead, details) : ""];
  return { markdown: parts.filter(Boolean).join("\n\n"), met: rows.every((row) => row.met !== false) };
}
