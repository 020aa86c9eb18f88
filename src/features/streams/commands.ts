/**
 * Writes to streams.
 *
 * Offsets must have no gap and no repeat. The next one is the `last` in the stream's row plus one, and that row is saved
 * by the same command as the records, so a refusal takes both back. Trimming leaves `last` alone, and a deleted stream
 * hands it on to the next of its name.
 */
import { z } from "zod";
import { ApiError, tooLarge } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import { afterwards, type Context, type Family, handler, tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { COLLECTIONS_VERSION } from "../../versions.ts";
import { Catalog } from "../collections/catalog.ts";
import { Effort } from "../collections/effort.ts";
import { type Named, namedArgs, ownersOf, pathOf, type Signed, signedArgs } from "../collections/names.ts";
import { payloadArg } from "../collections/payload.ts";
import type { Engine } from "../feature.ts";
import type { Keyspace, WriteRule } from "../keys/keyspace.ts";
import type { Tenants } from "../tenants/commands.ts";
import { CAPTURES_INDEX, Captures } from "./capture.ts";
import { Records } from "./records.ts";
import { Retention } from "./retention.ts";
import { blankStream, COLUMNS, describeStream, type Stream, settingsArg } from "./stream.ts";

/** How long a snapshot waits before it looks again for room in its tenant's quota. */
const SNAPSHOT_PAUSE_MS = 5000;

export class Streams implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly put = handler({
    type: "stream/put",
    since: COLLECTIONS_VERSION,
    args: signedArgs.extend(settingsArg.shape),
    run: ({ maxAgeMs, maxRecords, maxBytes, capture, ...signed }, context): object => {
      const stream = this.catalog.open(signed, context);
      Object.assign(
        stream,
        { maxAgeMs, maxRecords, maxBytes, isHeld: 0 },
        this.catalog.signature(signed.actor, context),
      );
      this.#captures.set(stream, capture, context.time);
      const isNew = stream.snapshotAt === context.time;
      if (isNew) this.#takeSnapshot(stream, new Effort(), Number.POSITIVE_INFINITY, context);
      this.retention.enforce(stream, context.time);
      this.catalog.save(stream, context);
      return describeStream(stream);
    },
    tenants: ownersOf,
  });
  readonly append = handler({
    type: "stream/append",
    since: COLLECTIONS_VERSION,
    args: signedArgs.extend({
      payloads: z.array(payloadArg).min(1).max(LIMITS.recordsPerWrite),
      ifLast: arg.count.optional(),
    }),
    run: (args, context): { first: number; last: number } => {
      const { payloads, ifLast } = args;
      if (tally(context, "records", payloads.length) > LIMITS.recordsPerWrite)
        throw tooLarge("This batch", LIMITS.recordsPerWrite, "records");
      const stream = this.catalog.open(args, context);
      if (ifLast !== undefined) requireLast(stream, ifLast);
      const first = stream.last + 1;
      this.#add(stream, payloads, context);
      this.catalog.save(stream, context);
      return { first, last: stream.last };
    },
    tenants: ownersOf,
  });
  readonly trim = handler({
    type: "stream/trim",
    since: COLLECTIONS_VERSION,
    args: namedArgs.extend({ through: arg.count }),
    run: ({ through, ...named }, { time }): object => {
      const stream = { ...this.catalog.require(named) };
      this.retention.trim(stream, through, time);
      this.catalog.saveAnyway(stream);
      return describeStream(stream);
    },
    tenants: ownersOf,
    foresee: ({ through, ...named }) => {
      const stream = this.catalog.require(named);
      if (this.retention.floorAfterTrim(stream, through) === stream.floor)
        return { type: "nothing", outcome: { result: describeStream(stream) } };
      return { type: "removal", targets: [this.catalog.targetOf(named)] };
    },
  });
  readonly handlers = [this.put, this.append, this.trim];
  readonly rule: WriteRule = {
    before: (_previous, _next, context) => {
      if (this.catalog.size > 0) afterwards(context, "capture", () => this.#capture(context));
    },
  };
  readonly catalog: Catalog<Stream>;
  readonly records: Records;
  readonly retention: Retention;
  /** Told of a stream whose readers may have something new to hear. It may yet be undone. */
  onNews: (stream: Named) => void = () => {};
  readonly #captures: Captures;

  constructor(engine: Engine, keys: Keyspace, tenants: Tenants) {
    this.records = new Records(engine.store, engine.calendar);
    this.retention = new Retention(this.records);
    this.tables = [this.records.layout];
    this.cargo = [this.records.cargo];
    this.catalog = new Catalog<Stream>(engine, tenants, {
      noun: "stream",
      table: "streams",
      columns: COLUMNS,
      indexes: { capture: CAPTURES_INDEX },
      indexed: ["capture"],
      summed: ["records", "bytes"],
      times: ["oldestTime", "snapshotAt"],
      onMove: (before, after) => this.#captures.onChange(before, after),
      blank: blankStream,
      describe: describeStream,
      tend: (stream, effort, context) => this.#tend(stream, effort, context),
      clear: (id, effort) => this.records.clearAll(id, effort),
      lastNumber: ({ last }) => last,
      requireDeletable: (stream) => this.#requireFinished(stream),
      onChange: (before, after) => {
        this.#captures.onChange(before, after);
        if (before?.last !== after?.last || before?.snapshotFrom !== after?.snapshotFrom)
          this.onNews((after ?? before) as Stream);
      },
    });
    this.#captures = new Captures(engine, this.catalog, keys);
  }

  reload(): void {
    this.#captures.reload();
  }

  /** Creates it with default settings unless it exists. */
  ensure(signed: Signed, context: Context): Readonly<Stream> {
    if (!this.catalog.find(signed)) this.catalog.save(this.catalog.open(signed, context), context);
    return this.catalog.require(signed);
  }

  /** Call when a queue has finished some of its records, which its retention may have been waiting for. */
  release(named: Named, time: number): void {
    const stream = this.catalog.find(named);
    if (stream?.isHeld) this.catalog.saveAnyway({ ...stream, isHeld: 0, dueAt: Math.min(stream.dueAt ?? time, time) });
  }

  /** The caller saves the stream. */
  #add(stream: Stream, payloads: string[], context: Context): void {
    this.records.append(stream, payloads, context.time);
    this.retention.enforce(stream, context.time);
    this.retention.groups?.onAppend(stream, context);
  }

  #capture(context: Context): void {
    for (const { stream: named, payloads, mayRefuse } of this.#captures.of(context)) {
      const stream = { ...this.catalog.require(named) };
      tally(context, "captures", 1);
      this.#add(stream, payloads, context);
      if (mayRefuse) this.catalog.save(stream, context);
      else this.catalog.saveAnyway(stream);
    }
  }

  #takeSnapshot(stream: Stream, effort: Effort, spareBytes: number, context: Context): void {
    const { payloads, from } = this.#captures.snapshotSlice(stream, effort, context.time);
    const bytes = payloads.reduce((sum, payload) => sum + Buffer.byteLength(payload), 0);
    if (bytes > Math.max(0, spareBytes)) {
      stream.snapshotAt = context.time + SNAPSHOT_PAUSE_MS;
      return;
    }
    stream.snapshotFrom = from;
    stream.snapshotAt = from === null ? null : context.time;
    if (payloads.length > 0) this.#add(stream, payloads, context);
  }

  #tend(stream: Stream, effort: Effort, context: Context): void {
    const { time } = context;
    this.retention.enforce(stream, time);
    this.records.clearDropped(stream, effort);
    if (stream.snapshotAt !== null && stream.snapshotAt <= time)
      this.#takeSnapshot(stream, effort, this.catalog.spareBytes(stream), context);
    stream.dueAt = null;
    this.retention.enforce(stream, time);
  }

  #requireFinished(stream: Stream): void {
    const slowest = this.retention.groups?.slowest(stream);
    if (!slowest || Math.max(slowest.finished, stream.floor) >= stream.last) return;
    const cause = `The queue ${JSON.stringify(slowest.name)} has yet to finish records of ${JSON.stringify(pathOf(stream))}.`;
    throw new ApiError("conflict", `${cause} Delete or purge that queue first.`, { queue: slowest.name });
  }
}

/** 0 stands for a stream that has been given nothing, but not for one that has been trimmed of everything. */
function requireLast({ base, last }: Stream, ifLast: number): void {
  if (ifLast === last || (ifLast === 0 && last === base)) return;
  const message = `ifLast is ${ifLast}, but the stream ends at ${last}. Read on from there, and try again.`;
  throw new ApiError("conflict", message, { lastOffset: last });
}
