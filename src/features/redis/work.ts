/**
 * What commands cost. A unit runs in one go, so its work is bounded, and it is counted and not timed, so that every replica
 * stops at the same place. One step of work is about 2 ns. Changing a number here changes the result of log entries.
 */
import { ApiError } from "../../errors.ts";

export const COST = {
  /** Finding or passing a key, and each byte of its name. */
  key: 2048,
  keyByte: 16,
  /** Of a value that is read. One that is not a plain string has to be decoded. */
  byte: 1,
  encodedByte: 4,
  writtenByte: 3,
  /** Parsing a field of a hash, writing it anew, or giving one string of a reply. */
  item: 64,
  patternByte: 256,
  /** For each byte of a text, and each 32 places of the pattern. */
  match: 2,
  /** A digit or a power of two in a float, which may have thousands. */
  digit: 16,
  // What a write sets off elsewhere.
  change: 2048,
  schemaStep: 2,
  capture: 16 * 1024,
  pulledRow: 4096,
};

export const MOST_WORK = {
  /** Enough for any one command on the largest hash, or on as many small keys as it may name. */
  unit: 32 * 1024 * 1024,
  /** A read that does more warns the peers. A write holds them all at once, and so sets off no election. */
  unannounced: 4 * 1024 * 1024,
  /** After this much, a batch begins no further unit, and SCAN ends its page. */
  batch: 3 * 1024 * 1024,
  page: 2 * 1024 * 1024,
};

/** Refuses the whole unit, and not only the command that it is thrown in. */
export class TooMuchWork extends ApiError {
  constructor(what: string, limit: number, unit: string) {
    super("too_large", `${what} is over the limit of ${limit} ${unit}. Nothing was applied; do it in parts.`, {
      limit,
    });
  }
}

export function costOfKey(key: string): number {
  return COST.key + COST.keyByte * key.length;
}
