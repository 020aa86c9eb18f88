/**
 * The checker of keys knows nothing of expiry or of counters. So each change to such a key is shown to it as a write of
 * its own, whose versions and place in watchers' streams it checks like any other's.
 */
import type { Change, History, Operation } from "./types.ts";

/** The history with the changes in these namespaces made into writes. */
export function withForeignWrites(history: History, namespaces: string[]): History {
  const isForeign = ({ namespace }: Change): boolean => namespaces.includes(namespace);
  const asWrite = (change: Change): Change =>
    isForeign(change)
      ? { ...change, op: change.op === "set" ? "set" : "delete", actor: `foreign${change.seq}` }
      : change;
  const log = history.log.map(asWrite);
  const watches = history.watches?.map((watch) => ({
    ...watch,
    events: watch.events.map((event) => ("progress" in event ? event : asWrite(event))),
  }));
  const operations = [...history.operations, ...log.filter(isForeign).map(operationBehind)];
  return { ...history, operations, log, watches };
}

function operationBehind({ actor: id, op, namespace, key, value }: Change): Operation {
  const step = op === "set" ? { op, namespace, key, value } : { op: "delete" as const, namespace, key };
  const attempts = [{ start: 0, end: 0, outcome: { type: "unknown" as const } }];
  return { id, request: { type: "write", steps: [step] }, attempts };
}
