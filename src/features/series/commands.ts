/** Time series: their catalog, and the commands that set one up and record points in it. */
import { z } from "zod";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import { type Command, type Context, type Family, handler } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { COLLECTIONS_VERSION } from "../../versions.ts";
import { Catalog, type Contents } from "../collections/catalog.ts";
import { SLICE_ROWS } from "../collections/effort.ts";
import { ownersOf, type Signed, signedArgs } from "../collections/names.ts";
import { shownOf } from "../collections/operations.ts";
import type { Engine } from "../feature.ts";
import type { Tenants } from "../tenants/commands.ts";
import { type RecordArgs, recordArgs, requireTimes } from "./arrivals.ts";
import { Recorder } from "./recorder.ts";
import { Retention } from "./retention.ts";
import { DEFAULT_TAG_SETS, type SeriesRow, type Settings } from "./row.ts";
import { PointTables } from "./tables.ts";

/** Those whose upkeep was timed before the date was last put forward, and would so come too late. */
const MISTIMED = "due_offset_ms < ?";

export class Series implements Family {
  readonly put = handler<Signed & Settings, object>({
    type: "series/put",
    since: COLLECTIONS_VERSION,
    args: signedArgs.extend({ maxAgeMs: arg.ttlMs.nullable(), maxTagSets: z.int().min(1).max(LIMITS.tagSets) }),
    run: ({ maxAgeMs, maxTagSets, ...signed }, context) => {
      const signature = this.catalog.signature(signed.actor, context);
      const draft = { ...this.catalog.open(signed, context), ...signature, maxAgeMs, maxTagSets };
      this.#save(draft, context);
      return describe(draft);
    },
    tenants: ownersOf,
  });
  readonly record = handler<RecordArgs, { count: number }>({
    type: "series/record",
    since: COLLECTIONS_VERSION,
    args: recordArgs,
    run: (args, context) => {
      const draft = this.catalog.open(args, context);
      const date = Math.floor(this.calendar.dateAt(context.time));
      requireTimes(args, draft, date);
      this.#recorder.record(draft, args, date, context);
      this.#save(draft, context);
      return { count: args.values.length };
    },
    tenants: ownersOf,
  });
  readonly #reschedule = handler({
    type: "series/reschedule",
    since: COLLECTIONS_VERSION,
    args: z.object({ rows: arg.sliceRows }),
    run: ({ rows }) => {
      const mistimed = { index: "offset", where: MISTIMED, bindings: [this.calendar.offsetMs] };
      for (let count = 0; count < rows; count++) {
        const row = this.catalog.firstOf({ ...mistimed, order: ["dueOffsetMs", "id"] });
        if (!row) break;
        const draft = { ...row };
        this.#retention.schedule(draft);
        this.catalog.saveAnyway(draft);
      }
      return null;
    },
  });
  readonly handlers = [this.put, this.record, this.#reschedule];
  readonly chores = [(): Command[] => this.#due()];
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly counters = ["tagSetId"];
  readonly catalog: Catalog<SeriesRow>;
  readonly points: PointTables;
  readonly calendar: Calendar;
  readonly #recorder: Recorder;
  readonly #retention: Retention;

  constructor(engine: Engine, tenants: Tenants) {
    this.calendar = engine.calendar;
    this.points = new PointTables(engine.store);
    this.#recorder = new Recorder(engine.store, this.points);
    this.#retention = new Retention(this.points, engine.calendar);
    this.catalog = new Catalog(engine, tenants, contentsOf(this.points, this.#retention));
    this.tables = [this.points.tagSets.layout, this.points.chunks.layout];
    this.cargo = this.points.cargo;
  }

  #save(draft: SeriesRow, context: Context): void {
    this.#retention.schedule(draft);
    this.catalog.save(draft, context);
  }

  #due(): Command[] {
    if (this.catalog.size === 0) return [];
    const mistimed = this.catalog.rows.count("offset", `WHERE ${MISTIMED}`, [this.calendar.offsetMs], 1);
    return mistimed ? [{ type: this.#reschedule.type, args: { rows: SLICE_ROWS } }] : [];
  }
}

function contentsOf(points: PointTables, retention: Retention): Contents<SeriesRow> {
  return {
    noun: "series",
    table: "series",
    columns: {
      maxAgeMs: "max_age_ms INTEGER",
      maxTagSets: "max_tag_sets INTEGER NOT NULL",
      points: "points INTEGER NOT NULL",
      tagSets: "tag_sets INTEGER NOT NULL",
      from: "oldest INTEGER",
      to: "newest INTEGER",
      dueOffsetMs: "due_offset_ms INTEGER",
    },
    indexes: { offset: "(due_offset_ms, id) WHERE due_offset_ms IS NOT NULL" },
    indexed: ["dueOffsetMs"],
    summed: ["points", "bytes"],
    shifted: ({ dueOffsetMs }, { ms }) => ({ dueOffsetMs: dueOffsetMs === null ? null : dueOffsetMs - ms }),
    blank: (common) => ({
      ...common,
      ...{ maxAgeMs: null, maxTagSets: DEFAULT_TAG_SETS },
      ...{ points: 0, tagSets: 0, from: null, to: null, dueOffsetMs: null },
    }),
    describe,
    tend: (draft, effort, { time }) => retention.sweep(draft, effort, time),
    clear: (id, effort) => points.clear(id, effort),
  };
}

function describe(row: SeriesRow): object {
  const { maxAgeMs, maxTagSets, points, tagSets, bytes, from, to } = row;
  return { ...shownOf(row), maxAgeMs, maxTagSets, points, tagSets, bytes, from, to };
}
