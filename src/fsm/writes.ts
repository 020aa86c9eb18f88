/** Writes to keys: the steps that other families can add to, and the commands that run one step or many. */
import { z } from "zod";
import { ApiError, invalid, invariant, tooLarge } from "../errors.ts";
import { sameValue } from "../json/tree.ts";
import { LIMITS } from "../limits.ts";
import * as arg from "./arguments.ts";
import { type Context, type Entry, type Family, handler, spend } from "./command.ts";
import type { History } from "./history.ts";
import { type Draft, type Keyspace, takePage } from "./keyspace.ts";

const stepSchema = z.object({
  op: z.enum(["set", "delete", "check", "patch", "increment", "assert", "retract"]),
  namespace: arg.namespace,
  key: arg.key,
  actor: arg.name,
  cas: z.int().optional(),
  ifSeq: z.int().optional(),
  /** HTTP's If-Match and If-None-Match: the seqs in the header, or "*". */
  ifMatch: z.union([z.literal("*"), z.array(z.int())]).optional(),
  ifNoneMatch: z.union([z.literal("*"), z.array(z.int())]).optional(),
  value: arg.json.optional(),
  ttlMs: arg.ttlMs.optional(),
  expiresAt: z.int().optional(),
  lease: arg.name.optional(),
  by: z.int().optional(),
  source: arg.name.optional(),
});

export type Step = z.infer<typeof stepSchema>;
/** An entry leaves out its value if that is the step's own, so that a remembered answer stays small. */
export type StepResult = (Omit<Entry, "value"> & { value?: string }) | { deleted: boolean; seq: number } | { ok: true };
export type StepRunner = (step: Step, current: Entry | undefined, context: Context) => StepResult;

/** Epoch seconds stay below this for three thousand years. */
const LOOKS_LIKE_SECONDS = 1e11;

export class Writes implements Family {
  readonly one = handler({
    type: "kv/write",
    since: 1,
    args: stepSchema,
    run: (step, context) => this.#run(step, context),
  });
  readonly batch = handler({
    type: "kv/batch",
    since: 1,
    args: z.array(stepSchema).max(LIMITS.batchOperations),
    run: (steps, context) => {
      const results = steps.map((step, index) => {
        try {
          return this.#run(step, context);
        } catch (error) {
          throw error instanceof ApiError ? error.inOperation(index) : error;
        }
      });
      return { results, seq: this.#history.seq };
    },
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
      // Keys past their deadline count towards the slice, since there may be any number of them.
      const stored = this.#keys.range(namespace, { prefix }, Number.NEGATIVE_INFINITY);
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
  });
  readonly handlers = [this.one, this.batch, this.deletePrefix];
  readonly steps: Partial<Record<Step["op"], StepRunner>> = {
    set: (step, current, context) => this.#set(step, current, context),
    delete: (step, current, context) => this.delete(step, current, context),
    check: () => ({ ok: true }),
  };
  readonly #keys: Keyspace;
  readonly #history: History;

  constructor(keys: Keyspace, history: History) {
    this.#keys = keys;
    this.#history = history;
  }

  /** Stores `fields` over the current entry, keeping its expiry, lease and sources unless they are given. */
  put(
    step: Step,
    current: Entry | undefined,
    fields: Pick<Draft, "value"> & Partial<Draft>,
    context: Context,
  ): StepResult {
    const { namespace, key, actor: updatedBy } = step;
    const { value, sources = current?.sources ?? null } = fields;
    const { expiresAt = current?.expiresAt ?? null, lease = current?.lease ?? null } = fields;
    const draft = { namespace, key, value, updatedBy, expiresAt, lease, sources };
    const skips = step.op === "assert" || this.#keys.rules.some((rule) => rule.skipsUnchanged?.(draft));
    const mayParse = (): boolean => spend(context, "reorderedBytes", value.length) <= LIMITS.reorderedBytes;
    let entry: Entry;
    if (
      skips &&
      current?.expiresAt === expiresAt &&
      current.lease === lease &&
      sameValue(current.value, value, mayParse)
    ) {
      entry =
        sources === null || sources === current.sources ? current : this.#keys.setSources(current, sources, context);
    } else {
      entry = this.#keys.put(current, draft, context);
    }
    return entry.value === step.value ? { ...entry, value: undefined } : entry;
  }

  delete(step: Step, current: Entry | undefined, context: Context): StepResult {
    if (current) this.#keys.remove(current, "delete", step.actor, context);
    return { deleted: current !== undefined, seq: this.#history.seq };
  }

  #run(step: Step, context: Context): StepResult {
    const runner = this.steps[step.op];
    invariant(runner, `a family provides the step ${step.op}`);
    const current = this.#keys.current(step, context);
    const touched = spend(context, "touchedBytes", current?.value.length ?? 0);
    if (touched > LIMITS.batchTouchedBytes)
      throw tooLarge("The stored data that this batch meets", LIMITS.batchTouchedBytes);
    requireConditions(step, current);
    return runner(step, current, context);
  }

  #set(step: Step, current: Entry | undefined, context: Context): StepResult {
    const { value = "null", ttlMs, lease = null } = step;
    const expiresAt = ttlMs === undefined ? (step.expiresAt ?? null) : context.time + ttlMs;
    if (expiresAt !== null && expiresAt <= context.time) {
      const hint =
        expiresAt > 0 && expiresAt < LOOKS_LIKE_SECONDS ? " It looks like seconds: give epoch milliseconds." : "";
      throw invalid(`expiresAt is in the past; the cluster's time is ${context.time}.${hint}`);
    }
    if (lease !== null) this.#keys.lifetimes?.require(lease, step.namespace, context);
    return this.put(step, current, { value, expiresAt, lease }, context);
  }
}

function requireConditions({ cas, ifSeq, ifMatch, ifNoneMatch }: Step, current: Entry | undefined): void {
  const { version = 0, seq = 0 } = current ?? {};
  const matches = (tags: "*" | number[]): boolean => current !== undefined && (tags === "*" || tags.includes(seq));
  const refuse = (cause: string, details = {}): never => {
    const now = current ? `is at version ${version} and seq ${seq}` : "does not exist";
    const message = `${cause}, but the key ${now}. Read it and try again.`;
    throw new ApiError("cas_conflict", message, { currentVersion: version, currentSeq: seq, ...details });
  };
  if (ifMatch && !matches(ifMatch)) refuse("If-Match names another state", { header: "If-Match" });
  if (ifNoneMatch && matches(ifNoneMatch)) refuse("If-None-Match rules this state out", { header: "If-None-Match" });
  if (cas !== undefined && cas !== version) refuse(`cas is ${cas}`);
  if (ifSeq !== undefined && ifSeq !== seq) refuse(`ifSeq is ${ifSeq}`);
}
