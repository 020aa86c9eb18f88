/** Writes to keys: each kind of step, and the commands that run one step or many. */
import { z } from "zod";
import { ApiError, invalid, tooLarge } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import type { Address, Entry } from "../../fsm/changes.ts";
import { sizeOf, takePage } from "../../fsm/changes.ts";
import { type Context, type Family, type Handler, handler, tally } from "../../fsm/command.ts";
import { etagOf } from "../../fsm/etag.ts";
import type { History } from "../../fsm/history/history.ts";
import { sameValue } from "../../json/tree.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import { COLLECTIONS_VERSION, STEADY_TIME_VERSION, WHOLE_ETAG_VERSION } from "../../versions.ts";
import { Foresight, targetOf } from "./foresight.ts";
import type { Draft, Keyspace } from "./keyspace.ts";
import type { GuestStep, Step, StepResult } from "./steps.ts";
import {
  anyStepSchema,
  guestStepSchema,
  orderNeededBy,
  requireConditions,
  stepSchema,
  stores,
  tenantsOf,
} from "./steps.ts";
import { incremented, patched } from "./updates.ts";

type Target = Address & Partial<Pick<Step, "op">>;
type Fields = Pick<Draft, "value"> & Partial<Draft>;

/** A date below this was probably given in seconds: as milliseconds, it is before 1974. */
const LOOKS_LIKE_SECONDS = 1e11;

export class Writes implements Family {
  readonly one = handler<Step, StepResult>({
    type: "kv/write",
    since: 1,
    args: stepSchema,
    run: (step, context) => this.#run(step, context),
    tenants: ({ namespace }) => [extractTenantId(namespace)],
    foresee: (step, context) => {
      const sight = new Foresight([step]);
      return sight.forecast(this.#foresee(step, sight, context));
    },
  });
  readonly batch = handler<Step[], { results: StepResult[]; seq: number }>({
    type: "kv/batch",
    since: 1,
    args: z.array(stepSchema).max(LIMITS.batchOperations),
    run: (steps, context) => ({ results: eachStep(steps, (step) => this.#run(step, context)), seq: this.#history.seq }),
    tenants: tenantsOf,
    foresee: (steps, context) => {
      const sight = new Foresight(steps);
      const results = eachStep(steps, (step) => this.#foresee(step, sight, context));
      return sight.forecast({ results, seq: this.#history.seq });
    },
  });
  /** A command of its own, so that it stays out of the log while a member would take a get for a write. */
  readonly batchWithGets = handler({
    ...this.batch,
    type: "kv/batchWithGets",
    since: 2,
    args: z.array(anyStepSchema).max(LIMITS.batchOperations),
  });
  /** By `op`, how other features run their steps of a batch. */
  readonly guests = new Map<string, Pick<Handler, "args" | "run">>();
  readonly batchWithGuests = handler<(Step | GuestStep)[], { results: unknown[]; seq: number }>({
    type: "kv/batchWithGuests",
    since: COLLECTIONS_VERSION,
    args: z
      .array(
        z.union([
          guestStepSchema.refine(({ op, args }) => this.guests.get(op)?.args.safeParse(args).success),
          anyStepSchema,
        ]),
      )
      .max(LIMITS.batchOperations),
    run: (steps, context) => {
      const results = eachStep(steps, (step) => {
        const guest = this.guests.get(step.op);
        return guest ? guest.run((step as GuestStep).args, context) : this.#run(step as Step, context);
      });
      return { results, seq: this.#history.seq };
    },
    tenants: tenantsOf,
    foresee: (steps) => ({ type: "writes", count: steps.filter(stores).length }),
  });
  readonly deletePrefix = handler({
    type: "kv/deletePrefix",
    since: 1,
    args: z.object({
      namespace: arg.namespace,
      prefix: arg.words,
      actor: arg.name,
      maxKeys: arg.sliceRows,
      maxBytes: arg.sliceBytes,
    }),
    run: ({ namespace, prefix, actor, maxKeys, maxBytes }, context) => {
      this.#keys.modes?.requireStrong(namespace, undefined, context);
      // Keys past their deadline count towards the slice, since there may be any number of them.
      const stored = this.#keys.range(namespace, { prefix });
      const { items, next } = takePage(stored, maxKeys, maxBytes);
      let deleted = 0;
      for (const entry of items) {
        if (this.#keys.isLive(entry, context.time)) {
          this.#keys.remove(entry, "delete", actor, context);
          deleted++;
        } else if (entry.lease === null) this.#keys.remove(entry, "expire", "system", context);
      }
      return { deleted, hasMore: next !== undefined, seq: this.#history.seq };
    },
    tenants: ({ namespace }) => [extractTenantId(namespace)],
    foresee: ({ namespace, prefix }, context) => {
      const { time } = context;
      this.#keys.modes?.requireStrong(namespace, undefined, context);
      const [first] = this.#keys.range(namespace, { prefix }, true);
      if (!first)
        return { type: "nothing", outcome: { result: { deleted: 0, hasMore: false, seq: this.#history.seq } } };
      // This one is left for its lease to remove, so the entry might change nothing.
      if (first.lease !== null && !this.#keys.isLive(first, time)) return { type: "writes", count: 1 };
      return { type: "removal", targets: [targetOf(first)] };
    },
  });
  readonly handlers = [this.one, this.batch, this.batchWithGets, this.batchWithGuests, this.deletePrefix];
  readonly #keys: Keyspace;
  readonly #history: History;
  readonly #calendar: Calendar;

  constructor(keys: Keyspace, history: History, calendar: Calendar) {
    this.#calendar = calendar;
    this.#keys = keys;
    this.#history = history;
  }

  /** Whether a `set` would be left out, for a feature with commands of its own. */
  leavesUnchanged(current: Entry, draft: Draft, context: Context): boolean {
    return this.#isSkipped(draft, current, draft, context);
  }

  /** What a `set` would store, likewise. */
  draftOfSet(step: Step, context: Context): Draft {
    return draftOf(step, undefined, this.#fieldsOfSet(step, context));
  }

  #run(step: Step, context: Context): StepResult {
    this.#keys.modes?.requireStrong(step.namespace, orderNeededBy(step), context);
    const current = this.#keys.current(step, context);
    this.#meet(step, current, context);
    if (step.op === "check") return { ok: true };
    if (step.op === "get") return got(current, context);
    if (!stores(step)) return this.#remove(step, current, context);
    const draft = draftOf(step, current, this.#fieldsOf(step, current, context));
    if (!current || !this.#isSkipped(step, current, draft, context))
      return answer(step, this.#keys.put(current, draft, context));
    const { sources } = draft;
    return answer(
      step,
      sources === null || sources === current.sources ? current : this.#keys.setSources(current, sources, context),
    );
  }

  /** What `#run` would give if it changed nothing. `sight` is told if it would. */
  #foresee(step: Step, sight: Foresight, context: Context): StepResult {
    this.#keys.modes?.requireStrong(step.namespace, orderNeededBy(step), context);
    if (!sight.canSee(step)) return { ok: true };
    const current = this.#keys.get(step, context.time);
    this.#meet(step, current, context);
    if (step.op === "check") return { ok: true };
    if (step.op === "get") return got(current, context);
    if (!stores(step)) {
      if (current && (step.op === "delete" || sourcesOf(current).includes(step.source ?? ""))) sight.removes(step);
      return { deleted: false, seq: this.#history.seq };
    }
    if (current && this.#maySkip(step, context)) {
      const draft = draftOf(step, current, this.#fieldsOf(step, current, context));
      if (draft.sources === current.sources && this.#isSkipped(step, current, draft, context))
        return answer(step, current);
    }
    sight.stores();
    return { ok: true };
  }

  /** Throws unless the step may go on with the entry that it has met. */
  #meet(step: Step, current: Entry | undefined, context: Context): void {
    if (tally(context, "touchedBytes", current?.value.length ?? 0) > LIMITS.batchTouchedBytes)
      throw tooLarge("The stored data that this batch meets", LIMITS.batchTouchedBytes);
    const comparesTags = step.tags && current && context.version >= WHOLE_ETAG_VERSION;
    requireConditions(step, current, comparesTags ? etagOf(current, this.#calendar) : undefined);
  }

  /** Several services may assert one key. It lives until the last of these sources retracts it. */
  #remove(step: Step, current: Entry | undefined, context: Context): StepResult {
    const sources = step.op === "retract" ? sourcesOf(current) : [];
    const others = sources.filter((source) => source !== step.source);
    const applies = current !== undefined && (step.op === "delete" || others.length < sources.length);
    if (applies && others.length > 0) this.#keys.setSources(current, JSON.stringify(others), context);
    else if (applies) this.#keys.remove(current, "delete", step.actor, context);
    return { deleted: applies && others.length === 0, seq: this.#history.seq };
  }

  /** What a step that stores a value gives the key. */
  #fieldsOf(step: Step, current: Entry | undefined, context: Context): Fields {
    const { op, value = "null", source = "" } = step;
    if (op === "set") return this.#fieldsOfSet(step, context);
    if (op === "patch") return { value: patched(current?.value, value, context) };
    if (op === "increment") return { value: incremented(current?.value ?? "0", step.by ?? 1, context) };
    const sources = sourcesOf(current);
    if (!sources.includes(source)) sources.push(source);
    if (sources.length > LIMITS.sourcesPerKey)
      throw tooLarge("This key's list of sources", LIMITS.sourcesPerKey, "sources");
    return { value, sources: JSON.stringify(sources) };
  }

  #fieldsOfSet(step: Step, context: Context): Fields {
    const { value = "null", ttlMs, lease = null } = step;
    const now = this.#calendar.dateAt(context.time);
    const expiresAt = ttlMs === undefined ? (step.expiresAt ?? null) : now + ttlMs;
    const dated = (ttlMs === undefined && expiresAt !== null && context.version >= STEADY_TIME_VERSION) || undefined;
    if (expiresAt !== null && expiresAt <= now) {
      const hint =
        expiresAt > 0 && expiresAt < LOOKS_LIKE_SECONDS ? " It looks like seconds: give epoch milliseconds." : "";
      throw invalid(`expiresAt is in the past; the cluster's time is ${now}.${hint}`);
    }
    if (lease !== null) this.#keys.lifetimes?.require(lease, step.namespace, context);
    return { value, expiresAt, dated, lease };
  }

  #maySkip(step: Target, context: Context): boolean {
    return step.op === "assert" || this.#keys.rules.some((rule) => rule.skipsUnchanged?.(step, context));
  }

  /** Whether the step leaves the key as it is, apart from its sources, and should therefore make no change. */
  #isSkipped(step: Target, current: Entry, { value, expiresAt, dated, lease }: Draft, context: Context): boolean {
    const mayParse = (): boolean => tally(context, "reorderedBytes", value.length) <= LIMITS.reorderedBytes;
    return (
      this.#maySkip(step, context) &&
      current.expiresAt === expiresAt &&
      current.dated === dated &&
      current.lease === lease &&
      sameValue(current.value, value, mayParse)
    );
  }
}

/** Names the step that an error came from. */
export function eachStep<Given, Result>(steps: Given[], run: (step: Given) => Result): Result[] {
  return steps.map((step, index) => {
    try {
      return run(step);
    } catch (error) {
      throw error instanceof ApiError ? error.inOperation(index) : error;
    }
  });
}

function got(entry: Entry | undefined, context: Context): StepResult {
  if (entry && tally(context, "readBytes", sizeOf(entry)) > LIMITS.batchReadBytes)
    throw tooLarge("What this batch gets", LIMITS.batchReadBytes);
  return entry ?? null;
}

/** `fields` over the current entry, whose expiry, lease and sources stay unless they are given. */
function draftOf({ namespace, key, actor }: Step, current: Entry | undefined, fields: Fields): Draft {
  const { value, sources = current?.sources ?? null } = fields;
  const { expiresAt = current?.expiresAt ?? null, lease = current?.lease ?? null } = fields;
  const dated = "expiresAt" in fields ? fields.dated : current?.dated;
  return { namespace, key, value, updatedBy: actor, expiresAt, dated, lease, sources };
}

function answer(step: Step, entry: Entry): StepResult {
  return entry.value === step.value ? { ...entry, value: undefined } : entry;
}

function sourcesOf(entry: Entry | undefined): string[] {
  return JSON.parse(entry?.sources ?? "[]");
}
