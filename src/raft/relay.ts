/**
 * Passes committed entries from any member to one that hears no leader. They are the same in every log, so it does not
 * matter whom they come from, and nobody is sent an acknowledgement that could count towards a commit.
 */
import { ProtocolError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Log } from "./log.ts";
import type { MessageOf } from "./messages.ts";

type Relayed = MessageOf<"relayed">;

/** What is committed after `prevIndex`, unless that is nothing or only a snapshot has it. */
export function relayedFrom(log: Log, term: number, prevIndex: number): Relayed | undefined {
  const prevTerm = log.termAt(prevIndex);
  if (prevTerm === undefined || prevIndex >= log.commitIndex) return undefined;
  const entries = log.slice(prevIndex + 1, log.commitIndex, LIMITS.appendBytes);
  return { type: "relayed", term, prevIndex, prevTerm, entries };
}

/** Returns whether they have replaced entries of the log. */
export function takeRelayed(log: Log, { prevIndex, prevTerm, entries }: Relayed): boolean {
  if (prevIndex > log.commitIndex) return false;
  const fresh = entries.filter(({ index }) => index > log.commitIndex);
  const jointTerm = entries[entries.length - fresh.length - 1]?.term ?? prevTerm;
  if (fresh.length > 0 && jointTerm !== log.termAt(log.commitIndex))
    throw new ProtocolError(`it contradicts entry ${log.commitIndex}, which is committed`);
  let hasReplaced = false;
  for (const entry of fresh) {
    if (log.termAt(entry.index) === entry.term) continue;
    if (log.overwrite(entry)) hasReplaced = true;
  }
  log.commitTo(prevIndex + entries.length);
  return hasReplaced;
}
