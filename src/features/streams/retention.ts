/** Decides which records a stream keeps. Neither its settings nor a trim take away one that a queue has yet to finish. */
import type { Context } from "../../fsm/command.ts";
import type { Named } from "../collections/names.ts";
import type { Records } from "./records.ts";
import type { Stream } from "./stream.ts";

/** Records that grow too old together go together, by up to this much later, so that they take fewer log entries. */
const AGE_STEP_MS = 100;

/** The queues that take their messages from streams. The feature that has them supplies this. */
export interface Groups {
  /** The queue that is furthest behind, and the offset through which it has finished. */
  slowest(stream: Named): { name: string; finished: number } | undefined;
  /** Told of a stream that has been saved with more records. */
  onAppend(stream: Named, context: Context): void;
}

export class Retention {
  groups: Groups | undefined;
  readonly #records: Records;

  constructor(records: Records) {
    this.#records = records;
  }

  /** Drops what the settings do not allow, and sets when to look again. The last record is kept whatever its size. */
  enforce(stream: Stream, time: number): void {
    const { last, appendedBytes } = stream;
    const [maxRecords, maxBytes, maxAgeMs] = [stream.maxRecords, stream.maxBytes, stream.maxAgeMs];
    const isAllowed = (offset: number, bytesBefore: number, madeAt: number): boolean =>
      (maxRecords === null || last - offset < maxRecords) &&
      (maxBytes === null || appendedBytes - bytesBefore <= maxBytes || offset === last) &&
      (maxAgeMs === null || time - madeAt < maxAgeMs);
    const isOver = (): boolean =>
      stream.records > 0 && !isAllowed(stream.floor + 1, appendedBytes - stream.bytes, stream.oldestTime);
    if (!stream.isHeld && isOver()) {
      const finished = this.#finished(stream);
      this.#records.cut(stream, (at) => at.offset > finished || isAllowed(at.offset, at.bytesBefore, at.time));
      stream.isHeld = Number(isOver());
    }
    stream.dueAt = dueAtOf(stream, time);
  }

  trim(stream: Stream, through: number, time: number): void {
    const floor = this.floorAfterTrim(stream, through);
    this.#records.cut(stream, ({ offset }) => offset > floor);
    stream.isHeld = 0;
    this.enforce(stream, time);
  }

  floorAfterTrim(stream: Stream, through: number): number {
    return Math.max(stream.floor, Math.min(through, this.#finished(stream)));
  }

  #finished(stream: Stream): number {
    return Math.min(stream.last, this.groups?.slowest(stream)?.finished ?? stream.last);
  }
}

function dueAtOf(stream: Stream, time: number): number | null {
  const { dueAt, maxAgeMs, snapshotAt } = stream;
  if (stream.stored < stream.head || (dueAt !== null && dueAt <= time)) return Math.min(dueAt ?? time, time);
  if (maxAgeMs === null || stream.records === 0 || stream.isHeld) return snapshotAt;
  const agedAt = Math.ceil((stream.oldestTime + maxAgeMs) / AGE_STEP_MS) * AGE_STEP_MS;
  return Math.min(agedAt, snapshotAt ?? agedAt);
}
