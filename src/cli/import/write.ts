/** Writes an import in batches, each of which applies whole or not at all. */

import {
  alwaysFailing,
  EXPIRY_MARGIN_MS,
  inBatches,
  rehearseInParts,
  waitedForQuota,
  withProgress,
} from "../../bulk/batches.ts";
import { type BatchOperation, ConcordanceError } from "../../client/index.ts";
import { count } from "../../plural.ts";
import type { Invocation } from "../invocation.ts";
import type { ImportStep } from "./compare.ts";

interface Write {
  step: ImportStep;
  operation: BatchOperation;
}

export interface WriteOptions {
  actor: string;
  skipExisting?: boolean;
}

/** Adds to a node's message which key of the source it is about. */
type Locate = (step: ImportStep, message: string) => string;

export const RUN_AGAIN = "Run the import again to finish it.";

export class ImportWriter {
  /** How many keys have been written. */
  written = 0;
  readonly #run: Invocation;
  readonly #options: WriteOptions;
  readonly #locate: Locate;
  /** A key with sources takes several operations, and is counted once. */
  readonly #counted = new WeakSet<ImportStep>();

  constructor(run: Invocation, options: WriteOptions, locate: Locate) {
    this.#run = run;
    this.#options = options;
    this.#locate = locate;
  }

  /** Warns if the answer is no. */
  async mayRehearse(): Promise<boolean> {
    const mayWrite = (await this.#run.client.whoami()).access === "write";
    if (!mayWrite)
      this.#run.output.note("warning: this credential may not write, so kinds and quotas were not checked");
    return mayWrite;
  }

  /** Has the cluster check every batch against its kinds and quotas without writing it, and gives those that passed. */
  async rehearse(steps: ImportStep[]): Promise<Write[][]> {
    const batches = this.#batchesOf(steps);
    const accepted: Write[][] = [];
    for (const [at, batch] of batches.entries()) {
      this.#run.output.progress(`Checking: ${count(batches.length - at, "batch", "batches")} to go…`);
      accepted.push(...(await rehearseInParts(batch, (part) => this.#send(part, true))));
    }
    return accepted;
  }

  async write(steps: ImportStep[]): Promise<void> {
    for (const batch of await this.rehearse(steps)) {
      await this.#send(batch, false);
      this.#run.output.progress(`Wrote ${count(this.written, "key")}…`);
    }
  }

  /** For a source that is too large to be checked first. A batch that is refused for its size goes again in halves. */
  async sendPart(steps: ImportStep[], isRehearsal: boolean): Promise<void> {
    for (const batch of this.#batchesOf(steps)) await rehearseInParts(batch, (part) => this.#send(part, isRehearsal));
  }

  #batchesOf(steps: ImportStep[]): Write[][] {
    const changed = steps.filter(({ action }) => action === "create" || action === "update");
    return inBatches(
      changed.flatMap((step) => writesOf(step, this.#options.skipExisting === true)),
      ({ operation }) => [operation],
    );
  }

  async #send(batch: Write[], isRehearsal: boolean): Promise<void> {
    for (const { step } of batch) if (endsSoon(step)) step.action = "skip";
    const writes = batch.filter(({ step }) => step.action !== "skip");
    if (!writes[0]) return;
    const operations = writes.map(({ operation }) => operation);
    if (isRehearsal) operations.push(alwaysFailing(writes[0].step));
    try {
      await this.#run.client.batch(operations, { actor: this.#options.actor });
      for (const { step } of writes) {
        if (!this.#counted.has(step)) this.written++;
        this.#counted.add(step);
      }
    } catch (error) {
      if (!(error instanceof ConcordanceError)) throw error;
      const { index } = error.details;
      // An eventual namespace refuses the last step for being a check, and by then has tried the others against its kinds.
      if ((error.code === "cas_conflict" || error.details.mode) && index === writes.length) return;
      const step = writes[Number(index)]?.step;
      // A key can expire while its batch is on the way. The next try leaves it out.
      const hasExpired = error.code === "invalid_request" && step !== undefined && endsSoon(step);
      if (!hasExpired && !(await waitedForQuota(this.#run.output, error)))
        throw this.#explain(error, step, isRehearsal);
      await this.#send(batch, isRehearsal);
    }
  }

  #explain({ code, message, details }: ConcordanceError, step: ImportStep | undefined, isRehearsal: boolean): Error {
    const cause = step ? this.#locate(step, message.replace(/^Operation \d+: /, "")) : message;
    const progress = { written: this.written, isRehearsal, next: RUN_AGAIN };
    return withProgress(new ConcordanceError(code, cause, { ...details, line: step?.line }), progress);
  }
}

function endsSoon({ expiresAt = Infinity }: ImportStep): boolean {
  return expiresAt < Date.now() + EXPIRY_MARGIN_MS;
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
