/**
 * Writes an earlier state back as new changes.
 *
 * It must not undo a write that its user has not been shown. So before each batch it looks in history for any write
 * since the comparison, and each operation also names the seq that its key had then.
 */
import { ConcordanceError } from "../client/errors.ts";
import type { BatchOperation, Change } from "../client/types.ts";
import { LIMITS } from "../limits.ts";
import { count } from "../plural.ts";
import {
  alwaysFailing,
  EXPIRY_MARGIN_MS,
  inBatches,
  rehearseInParts,
  waitedForQuota,
  withProgress,
} from "./batches.ts";
import { type Comparison, changesBetween, type Difference, type Selection } from "./differences.ts";
import type { Job } from "./job.ts";

/** A batch may replace this many times what it may hold. */
const REPLACED_PER_SENT = LIMITS.batchTouchedBytes / LIMITS.requestBytes;

/** Operations on one key that go in one batch. */
interface Step {
  difference: Difference;
  operations: BatchOperation[];
}

/** Why a key stays as it is, if it must. Locks are made of leased keys, and changing one could give a lock two holders. */
export function whyLeft({ before, after }: Difference): string | undefined {
  if (after?.lease) return "it belongs to a lease";
  if (before?.lease) return "it belonged to a lease";
  return (before?.expiresAt ?? Infinity) < Date.now() + EXPIRY_MARGIN_MS ? "its old value has expired" : undefined;
}

export class Rollback {
  readonly batches: Step[][];
  /** That of the comparison, and then of the latest batch. */
  seq: number;
  readonly #run: Job;
  readonly #selection: Selection;
  readonly #actor: string;
  readonly #written = new Set<Difference>();
  /** History has been looked through up to here. */
  #seenSeq: number;
  /** Of the latest batch's changes. */
  #ownSeqs = new Set<number>();

  constructor(run: Job, selection: Selection, { to, differences }: Comparison, actor: string) {
    this.#run = run;
    this.#selection = selection;
    this.#actor = actor;
    this.seq = this.#seenSeq = to;
    // Whatever frees room comes first, so that a quota which held both states also holds those in between.
    const sizeOf = (entry: Difference["before"]): number => entry?.value.text.length ?? -LIMITS.valueBytes;
    const growthOf = ({ before, after }: Difference): number => sizeOf(before) - sizeOf(after);
    const steps = differences.toSorted((left, right) => growthOf(left) - growthOf(right)).flatMap(stepsOf);
    const replacedOf = ({ difference, operations }: Step): number => operations.length * sizeOf(difference.after);
    this.batches = inBatches(steps, trialOf, (step) => replacedOf(step) / REPLACED_PER_SENT);
  }

  /** Gives a warning, if there is one. */
  async write(): Promise<string | undefined> {
    const { output } = this.#run;
    await this.#requireQuiet();
    const batches: Step[][] = [];
    for (const batch of this.batches) batches.push(...(await rehearseInParts(batch, (part) => this.#send(part, true))));
    if (batches.length > this.batches.length) output.note(`The checks of kinds make it ${batches.length} batches.`);
    for (const batch of batches) {
      await this.#requireQuiet();
      await this.#send(batch, false);
      output.progress(`Wrote ${count(this.#written.size, "key")}…`);
    }
    const late = await this.#foreignWrite(this.seq);
    return late && `${describe(late)}, just before the rollback, which left it as it is`;
  }

  async #requireQuiet(): Promise<void> {
    const change = await this.#foreignWrite().catch((error: unknown) => {
      throw error instanceof ConcordanceError ? this.#explain(error) : error;
    });
    if (change) throw this.#explain(new ConcordanceError("cas_conflict", `${describe(change)}, after the comparison.`));
  }

  /** An expiry is nobody's write. */
  async #foreignWrite(through?: number): Promise<Change | undefined> {
    for await (const change of changesBetween(this.#run.client, this.#selection, this.#seenSeq, through)) {
      this.#seenSeq = change.seq;
      if (change.op !== "expire" && !this.#ownSeqs.has(change.seq)) return change;
    }
    return undefined;
  }

  async #send(batch: Step[], isRehearsal: boolean): Promise<void> {
    const { client, output } = this.#run;
    const operations = batch.flatMap((step) => (isRehearsal ? trialOf(step) : step.operations));
    const sent = isRehearsal ? [...operations, alwaysFailing(operations[0] as BatchOperation)] : operations;
    try {
      const { results, seq } = await client.batch(sent, { actor: this.#actor });
      this.#ownSeqs = new Set(results.flatMap((result) => ("seq" in result ? result.seq : [])));
      for (const { difference } of batch) this.#written.add(difference);
      this.seq = seq;
    } catch (error) {
      if (!(error instanceof ConcordanceError)) throw error;
      if (await waitedForQuota(output, error)) return this.#send(batch, isRehearsal);
      // A quota says nothing yet, since the batches before this one may make room.
      if (isRehearsal && (error.details.index === operations.length || error.code === "quota_exceeded")) return;
      throw this.#explain(error, operations[Number(error.details.index)]?.key, isRehearsal);
    }
  }

  #explain({ code, message, details }: ConcordanceError, key?: string, isRehearsal = false): Error {
    const cause = key === undefined ? message : message.replace(/^Operation \d+/, () => JSON.stringify(key));
    const progress = { written: this.#written.size, isRehearsal, next: "Run it again to see what is left." };
    return withProgress(new ConcordanceError(code, cause, details), progress);
  }
}

function describe({ key, actor, seq }: Change): string {
  return `${JSON.stringify(key)} was written by ${actor} at seq ${seq}`;
}

/** Setting a key keeps its sources, and each that is put back takes a copy of the value. */
function stepsOf(difference: Difference): Step[] {
  const { namespace, key, before, after } = difference;
  const removal: BatchOperation = { op: "delete", namespace, key, ifSeq: after?.seq ?? 0 };
  if (!before) return [{ difference, operations: [removal] }];
  const { value, expiresAt, sources = [] } = before;
  const clears = after?.sources?.some((source) => !sources.includes(source)) ?? false;
  const ifSeq = clears ? 0 : (after?.seq ?? 0);
  const write: BatchOperation[] = [
    ...(clears ? [removal] : []),
    { op: "set", namespace, key, value, expiresAt, ifSeq },
  ];
  const asserts = sources.map((source): BatchOperation => ({ op: "assert", namespace, key, value, source }));
  const isSmall = asserts.length * value.text.length < LIMITS.valueBytes / 2;
  const groups = isSmall ? [[...write, ...asserts]] : [write, ...asserts.map((operation) => [operation])];
  return groups.map((operations) => ({ difference, operations }));
}

/** A new source makes no change in history. In a rehearsal it shows in that the key outlives the sources that were seen. */
function trialOf({ difference: { namespace, key, after }, operations }: Step): BatchOperation[] {
  if (operations[0]?.op !== "delete" || !after?.sources) return operations;
  const { sources, seq: ifSeq } = after;
  const retracts = sources.map((source): BatchOperation => ({ op: "retract", namespace, key, source, ifSeq }));
  return [...retracts, { op: "check", namespace, key, ifSeq: 0 }, ...operations.slice(1)];
}
