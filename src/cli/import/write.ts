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
import { atLine } from "../input-file.ts";
import type { Invocation } from "../invocation.ts";
import type { ImportStep } from "./compare.ts";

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
    this.#batches = inBatches(
      changed.flatMap((step) => writesOf(step, options.skipExisting === true)),
      ({ operation }) => [operation],
    );
  }

  /** Has the cluster check every batch against its kinds and quotas without writing it, and gives those that passed. */
  async rehearse(): Promise<Write[][]> {
    const accepted: Write[][] = [];
    for (const [at, batch] of this.#batches.entries()) {
      this.#run.output.progress(`Checking: ${count(this.#batches.length - at, "batch", "batches")} to go…`);
      accepted.push(...(await rehearseInParts(batch, (part) => this.#send(part, true))));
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
    const operations = writes.map(({ operation }) => operation);
    if (isRehearsal) operations.push(alwaysFailing(writes[0].step));
    try {
      await this.#run.client.batch(operations, { actor: this.#actor });
      for (const { step } of writes) this.#written.add(step);
    } catch (error) {
      if (!(error instanceof ConcordanceError)) throw error;
      const { index } = error.details;
      if (error.code === "cas_conflict" && index === writes.length) return;
      if (!(await waitedForQuota(this.#run.output, error)))
        throw this.#explain(error, writes[Number(index)]?.step, isRehearsal);
      await this.#send(batch, isRehearsal);
    }
  }

  #explain({ code, message, details }: ConcordanceError, step: ImportStep | undefined, isRehearsal: boolean): Error {
    const cause = step ? atLine(this.#file, step.line, message.replace(/^Operation \d+: /, "")) : message;
    const progress = { written: this.#written.size, isRehearsal, next: "Run the import again to finish it." };
    return withProgress(new ConcordanceError(code, cause, { ...details, line: step?.line }), progress);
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
