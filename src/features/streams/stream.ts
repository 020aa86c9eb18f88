/** A stream's row in its catalog. */
import { z } from "zod";
import * as arg from "../../fsm/arguments.ts";
import { topicProblem } from "../../namespace/grammar.ts";
import type { Collection, Contents } from "../collections/catalog.ts";
import { shownOf } from "../collections/operations.ts";

const bound = arg.count.min(1).nullable();

export const settingsArg = z.object({
  maxAgeMs: arg.ttlMs.nullable(),
  maxRecords: bound,
  maxBytes: bound,
  capture: z
    .object({
      namespace: z.string().refine((name) => topicProblem(name) === undefined),
      prefix: arg.words.optional(),
      snapshot: z.boolean().optional(),
    })
    .nullable(),
});

export type Settings = z.infer<typeof settingsArg>;
export type Capture = NonNullable<Settings["capture"]>;

export interface Stream extends Collection, Omit<Settings, "capture"> {
  /** Its `Capture`, as JSON. */
  capture: string | null;
  /** The last offset that had been used under its name when it was created. */
  base: number;
  /** It holds the records after `floor`, up to `last`. */
  floor: number;
  last: number;
  records: number;
  /** Of all the records that it has ever been given. */
  appendedBytes: number;
  /** Of the last record. Timestamps never go back, even if the date does. */
  timestamp: number;
  /** The steady time of the first record. */
  oldestTime: number;
  /** The first offsets of three blocks: the oldest that is stored, the one with the first record, and the newest. */
  stored: number;
  head: number;
  tail: number;
  /** 1 while its retention waits for a queue. */
  isHeld: number;
  /** While a capture's snapshot is under way: the next key, as JSON, and when to go on. */
  snapshotFrom: string | null;
  snapshotAt: number | null;
  /** The changes after this one are captured as they are made. */
  captureSeq: number;
}

export const COLUMNS: Contents<Stream>["columns"] = {
  maxAgeMs: "max_age_ms INTEGER",
  maxRecords: "max_records INTEGER",
  maxBytes: "max_bytes INTEGER",
  capture: "capture TEXT",
  base: "base INTEGER NOT NULL",
  floor: "floor INTEGER NOT NULL",
  last: "last INTEGER NOT NULL",
  records: "records INTEGER NOT NULL",
  appendedBytes: "appended_bytes INTEGER NOT NULL",
  timestamp: "timestamp INTEGER NOT NULL",
  oldestTime: "oldest_time INTEGER NOT NULL",
  stored: "stored INTEGER NOT NULL",
  head: "head INTEGER NOT NULL",
  tail: "tail INTEGER NOT NULL",
  isHeld: "is_held INTEGER NOT NULL",
  snapshotFrom: "snapshot_from TEXT",
  snapshotAt: "snapshot_at INTEGER",
  captureSeq: "capture_seq INTEGER NOT NULL",
};

export function blankStream(common: Collection, base: number): Stream {
  return {
    ...common,
    ...{ maxAgeMs: null, maxRecords: null, maxBytes: null, capture: null },
    ...{ base, floor: base, last: base, records: 0, appendedBytes: 0, timestamp: 0, oldestTime: 0 },
    ...{ stored: base + 1, head: base + 1, tail: base + 1, isHeld: 0 },
    ...{ snapshotFrom: null, snapshotAt: null, captureSeq: 0 },
  };
}

export function describeStream(stream: Stream): object {
  const { maxAgeMs, maxRecords, maxBytes, capture, floor, last, records, bytes } = stream;
  return {
    ...shownOf(stream),
    ...{ maxAgeMs, maxRecords, maxBytes, capture: JSON.parse(capture ?? "null") },
    ...{ firstOffset: floor + 1, lastOffset: last, records, bytes },
    ...(stream.snapshotFrom !== null && { snapshotting: true }),
  };
}
