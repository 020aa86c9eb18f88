/** Turns measurements into findings: a rate with what it cost, and Concordance's against JetStream's. */
import { count, failureList, microseconds, milliseconds, rate, times } from "../markdown.ts";
import type { Measurement } from "../rounds.ts";
import type { Finding } from "../scenarios/scenario.ts";

/** A client has one thread to work with, so from this share of a core on it may be what sets the pace. */
const BUSY_CLIENT = 0.8;

/** One operation of the load was `items` records, messages or points. */
export function pace(what: string, measured: Measurement, items: number): Finding[] {
  const { perSecond, slowestPerSecond, fastestPerSecond, serversUs, leaderUs, clientUs, elections } = measured;
  const range = `${count(slowestPerSecond * items)}–${count(fastestPerSecond * items)}`;
  const each = (us: number): string => microseconds(us / items);
  const clientShare = (clientUs * perSecond) / 1e6;
  const isClientBound = clientShare >= BUSY_CLIENT || clientUs > serversUs;
  const client = `${each(clientUs)}, ${count(clientShare * 100)}% of a core${isClientBound ? ": it may be the limit" : ""}`;
  const speed = `${rate(perSecond * items)} (${range}), p50 ${milliseconds(measured.p50Ms)}`;
  return [
    { what, measured: speed + (elections > 0 ? `; elections: ${elections}` : "") },
    {
      what: `${what}, CPU for each`,
      measured: `3 nodes ${each(serversUs)}, leader ${each(leaderUs)}, client ${client}`,
    },
    ...failuresOf(what, measured),
  ];
}

export function failuresOf(what: string, { failures }: Measurement): Finding[] {
  if (failures.size === 0) return [];
  return [{ what: `${what}, failed`, measured: failureList(failures), claim: { text: "none", met: false } }];
}

/** The measurements are Concordance's and then, unless it was left out, JetStream's. */
export function contest(title: string, [ours, theirs]: Measurement[], items: number, target: number): Finding[] {
  const findings = ours ? pace(`${title}: Concordance`, ours, items) : [];
  if (!ours || !theirs) return findings;
  const ratio = ours.perSecond / theirs.perSecond;
  const met = Number.isFinite(ratio) && ratio >= target;
  return [
    { what: `${title}: ratio`, measured: times(ratio), claim: { text: `${target}×`, met } },
    ...findings,
    ...pace(`${title}: JetStream`, theirs, items),
  ];
}
