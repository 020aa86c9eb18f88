/**
 * Writes an earlier state back as new changes.
 *
 * It must not undo a write that its user has not been shown. So before each batch it looks in history for any write
 * since the comparison, and each operation also names the seq that its key had then.
 */
import { type BatchOperation, ConcordanceError } from "../../client/index.ts";
import { LIMITS } from "../../limits.ts";
import { alwaysFailing, EXPIRY_MARGIN_MS, inBatches, waitedForQuota } from "../batches.ts";
import type { Invocation } from "../invocation.ts";
import { count } from "../text.ts";
import { type Comparison, changesBetween, type Difference, type Selection } from "./differences.ts";

/** A batch may replace this many times what it may hold. */
const REPLACED_PER_SENT = LIMITS.batchTouchedBytes / LIMITS.requestBytes;

/** Why a key stays as it is, if it must. Locks are made of leased keys, and changing one could give a lock two holders. */
export function whyLeft({ before, after }: Difference): string | undefined {
  if (after?.lease) return "it belongs to a lease";
  if (before?.lease) return "it belonged to a lease";
  return (before?.expiresAt ?? Infinity) < Date.now() + EXPIRY_MARGIN_MS ? "its old value has expired" : undefined;
}

export class Rollback {
  readonly batches: Difference[][];
  /** That of the comparison, and then of the latest batch. */
  seq: number;
  readonly #run: Invocation;
  readonly #selection: Selection;
  readonly #actor: string;
  #written = 0;
  /** Nobody else has written in the selection between the comparison and this seq. */
  #quietSeq: number;
  /** Of the latest batch's changes. */
  #ownSeqs = new Set<number>();

  constructor(run: Invocation, selection: Selection, { to, differences }: Comparison, actor: string) {
    this.#run = run;
    this.#selection = selection;
    this.#actor = actor;
    this.seq = this.#quietSeq = to;
    // Whatever frees room comes first, so that a quota which held both states also holds those in between.
    const growthOf = ({ before, after }: Difference): number =>
      (before ? before.value.text.length : -LIMITS.valueBytes) - (after ? after.value.text.length : -LIMITS.valueBytes);
    const ordered = differences.toSorted((left, right) => growthOf(left) - growthOf(right));
    this.batches = inBatches(ordered, operationsOf, ({ after }) => (after?.value.text.length ?? 0) / REPLACED_PER_SENT);
  }

  async write(): Promise<void> {
    // Only a later batch can fail after something has been written, so those are tried out first.
    for (const batch of this.batches.slice(1)) await this.#send(batch, true);
    for (const batch of this.batches) {
      await this.#requireQuiet();
      await this.#send(batch, false);
      this.#run.output.progress(`Wrote ${count(this.#written, "key")}…`);
    }
  }

  /** An expiry is nobody's write. */
  async #requireQuiet(): Promise<void> {
    for await (const { seq, op, key, actor } of changesBetween(this.#run.client, this.#selection, this.#quietSeq)) {
      this.#quietSeq = seq;
      if (op === "expire" || this.#ownSeqs.has(seq)) continue;
      const cause = `${JSON.stringify(key)} was written by ${actor} at seq ${seq}, after the comparison.`;
      throw this.#explain(new ConcordanceError("cas_conflict", cause));
    }
  }

  async #send(batch: Difference[], isRehearsal: boolean): Promise<void> {
    const { client, output } = this.#run;
    const operations = batch.flatMap(operationsOf);
    const sent = isRehearsal ? [...operations, alwaysFailing(batch[0] as Difference)] : operations;
    try {
      const { results, seq } = await client.batch(sent, { actor: this.#actor });
      this.#ownSeqs = new Set(results.flatMap((result) => ("seq" in result ? result.seq : [])));
      this.#written += batch.length;
      this.seq = seq;
    } catch (error) {
      if (!(error instanceof ConcordanceError)) throw error;
      if (await waitedForQuota(output, error)) return this.#send(batch, isRehearsal);
      // The batches before this one would have made room.
      if (isRehearsal && (error.details.index === operations.length || error.code === "quota_exceeded")) return;
      throw this.#explain(error, operations[Number(error.details.index)]?.key, isRehearsal);
    }
  }

  #explain({ code, message, details }: ConcordanceError, key?: string, isRehearsal = false): Error {
    const cause = key === undefined ? message : message.replace(/^Operation \d+/, () => JSON.stringify(key));
    const inDoubt = code === "outcome_unknown" && !isRehearsal;
    const written = this.#written;
    const state = written === 0 && !inDoubt ? "Nothing was written." : `Written before this: ${count(written, "key")}.`;
    const certain = code === "outcome_unknown" && isRehearsal ? "unavailable" : code;
    return new ConcordanceError(certain, `${cause} ${state} Run it again to see what is left.`, {
      ...details,
      written,
    });
  }
}

/** Setting a key keeps its sources, and they can be put back only one by one. */
function operationsOf({ namespace, key, before, after }: Difference): BatchOperation[] {
  const ifSeq = after?.seq ?? 0;
  if (!before) return [{ op: "delete", namespace, key, ifSeq }];
  const { value, expiresAt, sources = [] } = before;
  const wanted = new Set(sources);
  const clears = after?.sources?.some((source) => !wanted.has(source)) ?? false;
  return [
    ...(clears ? [{ op: "delete", namespace, key, ifSeq } as const] : []),
    { op: "set", namespace, key, value, expiresAt, ifSeq: clears ? 0 : ifSeq },
    ...sources.map((source) => ({ op: "assert", namespace, key, value, source }) as const),
  ];
}
