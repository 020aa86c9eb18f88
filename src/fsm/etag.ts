/**
 * An entry's ETag, without its quotes. Equal tags must mean equal entries, and two things change without a new seq: the
 * sources, and the date shown for a deadline that was given as a duration. An entry that is open to either has a hash of
 * both after its seq. So has one with a stamp, which comes and goes with its namespace's mode. Any other has its seq alone, which is the tag of every entry in release 1.0.0.
 */
import { hashText, toHex } from "../storage/checksum.ts";
import type { Calendar } from "./calendar.ts";
import type { Entry } from "./changes.ts";

export const ETAG = /^\d{1,16}(-[0-9a-f]{16})?$/;

export function etagOf(entry: Entry, calendar: Pick<Calendar, "correctedSeq">): string {
  const { seq, sources, expiresAt, dated, stamp } = entry;
  if (stamp !== undefined) return `${seq}-${toHex(hashText(`${expiresAt} ${stamp}`))}`;
  const hasMoved = expiresAt !== null && !dated && seq <= calendar.correctedSeq;
  return sources === null && !hasMoved ? `${seq}` : `${seq}-${toHex(hashText(`${expiresAt} ${sources}`))}`;
}

export function seqOfTag(tag: string): number {
  return Number.parseInt(tag, 10);
}

/** As a condition, a tag that is only a seq holds whatever the sources are. Programs of release 1.0.0 rely on that. */
export function namesState(tags: string[], etag: string): boolean {
  return tags.includes(etag) || tags.includes(`${seqOfTag(etag)}`);
}
