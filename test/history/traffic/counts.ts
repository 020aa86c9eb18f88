/** Counts what traffic has done, to show that a pass was earned. */
import { Findings } from "../findings.ts";
import { fold } from "./calls.ts";
import type { Call, Folded } from "./types.ts";

const done = ({ params, result }: Folded): number =>
  result ? (params.receipts?.length ?? 0) - result.stale.length : 0;

/** For each count: the method whose calls add to it, and how much each adds. */
const COUNTS: Readonly<Record<string, [string, (call: Folded) => number | boolean | undefined]>> = {
  "records appended": ["stream/append", ({ params, result }) => result && params.records?.length],
  "records read": ["stream/read", ({ result }) => result?.records.length],
  "readers told of a gap": ["stream/read", ({ failure }) => failure !== undefined],
  "messages sent": ["queue/send", ({ result }) => result?.ids.length],
  "messages received": ["queue/receive", ({ result }) => result?.messages.length],
  "messages acked alone": ["queue/ack", done],
  "messages acked in a batch": ["kv/batch", ({ result }) => (result?.results.length ?? 0) > 1],
  "batches with a stale receipt": ["kv/batch", ({ failure }) => failure !== undefined],
  "messages nacked": ["queue/nack", done],
  "messages redriven": ["queue/redrive", ({ result }) => result?.count],
};

export function countTraffic(calls: Call[]): Record<string, number> {
  const byMethod = Map.groupBy(
    calls.map((call) => fold(call, new Findings())),
    ({ method }) => method,
  );
  const counts: Record<string, number> = {};
  for (const [name, [method, amount]] of Object.entries(COUNTS))
    counts[name] = (byMethod.get(method) ?? []).reduce((sum, call) => sum + Number(amount(call) ?? 0), 0);
  return counts;
}
