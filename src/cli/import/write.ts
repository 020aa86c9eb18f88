/** Writes an import in batches, each of which applies whole or not at all. */
import { type BatchOperation, ConcordanceError, stringifyJson } from "../../client/index.ts";
import { LIMITS } from "../../limits.ts";
import { atLine } from "../input-file.ts";
import type { Invocation } from "../invocation.ts";
import { count } from "../text.ts";
import type { ImportStep } from "./compare.ts";

/** Both limits leave room for the extra check that `rehearse` adds to a batch. */
const BATCH_OPERATIONS = LIMITS.batchOperations - 1;
const BATCH_BYTES = LIMITS.requestBytes - 16_384;
/** A node refuses an expiry that has passed, so a key that expires within this time is skipped. */
const EXPIRY_MARGIN_MS = 1000;

interface Write {
  step: ImportStep;
  operation: BatchOperation;
}

export class ImportWriter {
  readonly #run: Invocation;
  readonly #file: string;
  readonly #actor: string;
  readonly #batches: Write[][];
  readonly #written = new Set<ImportStep>();

  constructor(run: Invocation, file: string, steps: ImportStep[], options: { actor: string; skipExisting?: boolean }) {
    this.#run = run;
    this.#file = file;
    this.#actor = options.actor;
    const changed = steps.filter(({ action }) => action === "create" || action === "update");
    this.#batches = inBatches(changed.flatMap((step) => writesOf(step, options.skipExisting === true)));
  }

  /**
   * Has the cluster check every batch against its kinds and quotas without writing it, and gives the batches that
   * passed. Each is sent with a last operation that always fails, so the cluster undoes the whole batch.
   */
  async rehearse(): Promise<Write[][]> {
    const waiting = this.#batches.toReversed();
    const accepted: Write[][] = [];
    for (let batch = waiting.pop(); batch; batch = waiting.pop()) {
      this.#run.output.progress(`Checking: ${count(waiting.length + 1, "batch", "batches")} to go…`);
      try {
        await this.#send(batch, true);
        accepted.push(batch);
      } catch (error) {
        // A node also limits the size of the stored values that one batch replaces, which is not known here. A batch
        // that is over that limit is split in two.
        if (!(error instanceof ConcordanceError && error.code === "too_large" && batch.length > 1)) throw error;
        waiting.push(batch.slice(batch.length >> 1), batch.slice(0, batch.length >> 1));
      }
    }
    return accepted;
  }

  async write(): Promise<void> {
    for (const batch of await this.rehearse()) {
      await this.#send(batch, false);
      this.#run.output.progress(`Wrote ${count(this.#written.size, "key")}…`);
    }
  }

  async #send(batch: Write[], isRehearsal: boolean): Promise<void> {
    const soon = Date.now() + EXPIRY_MARGIN_MS;
    for (const { step } of batch) if ((step.expiresAt ?? Infinity) < soon) step.action = "skip";
    const writes = batch.filter(({ step }) => step.action !== "skip");
    if (!writes[0]) return;
    const { namespace, key } = writes[0].step;
    const operations = writes.map(({ operation }) => operation);
    if (isRehearsal) operations.push({ op: "check", namespace, key, cas: Number.MAX_SAFE_INTEGER });
    try {
      await this.#run.client.batch(operations, { actor: this.#actor });
      for (const { step } of writes) this.#written.add(step);
    } catch (error) {
      if (!(error instanceof ConcordanceError)) throw error;
      const { index, retryAfterMs } = error.details;
      if (error.code === "cas_conflict" && index === writes.length) return;
      if (error.code !== "overloaded" || typeof retryAfterMs !== "number") {
        throw this.#explain(error, writes[Number(index)]?.step, isRehearsal);
      }
      // One batch can use up a tenant's write rate for longer than a call keeps trying.
      await this.#run.output.during("Waiting for the tenant's write quota", Bun.sleep(retryAfterMs));
      await this.#send(batch, isRehearsal);
    }
  }

  #explain({ code, message, details }: ConcordanceError, step: ImportStep | undefined, isRehearsal: boolean): Error {
    const cause = step ? atLine(this.#file, step.line, message.replace(/^Operation \d+: /, "")) : message;
    const inDoubt = code === "outcome_unknown" && !isRehearsal;
    const written = this.#written.size;
    const state =
      written === 0 && !inDoubt
        ? "Nothing was written."
        : `Written before this: ${count(written, "key")}. Run the import again to finish it.`;
    const certain = code === "outcome_unknown" && isRehearsal ? "unavailable" : code;
    return new ConcordanceError(certain, `${cause} ${state}`, { ...details, line: step?.line, written });
  }
}

function writesOf(step: ImportStep, mustBeNew: boolean): Write[] {
  const { namespace, key, value, expiresAt, sources } = step;
  const operations: BatchOperation[] = sources.map((source) => ({ op: "assert", namespace, key, value, source }));
  const cas = mustBeNew ? 0 : undefined;
  if (sources.length === 0 || expiresAt !== undefined) {
    operations.unshift({ op: "set", namespace, key, value, expiresAt, cas });
  } else if (mustBeNew) operations.unshift({ op: "check", namespace, key, cas });
  return operations.map((operation) => ({ step, operation }));
}

function inBatches(writes: Write[]): Write[][] {
  const batches: Write[][] = [];
  let room = 0;
  for (const write of writes) {
    const bytes = Buffer.byteLength(stringifyJson(write.operation)) + 1;
    if (bytes > room || batches.at(-1)?.length === BATCH_OPERATIONS) {
      batches.push([]);
      room = BATCH_BYTES;
    }
    batches.at(-1)?.push(write);
    room -= bytes;
  }
  return batches;
}
