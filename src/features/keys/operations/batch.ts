/** A batch: steps on keys, and those that other features add, as one command. */
import { z } from "zod";
import { actorOf } from "../../../api/authorize.ts";
import type { Call } from "../../../api/call.ts";
import * as field from "../../../api/fields.ts";
import { type BatchStep, type Operation, operationsOver } from "../../../api/operation.ts";
import { ApiError } from "../../../errors.ts";
import { eachStep } from "../commands.ts";
import type { KeyParts } from "../parts.ts";
import type { GuestStep, Step, StepResult } from "../steps.ts";
import { onlyLooks, stores } from "../steps.ts";
import type { KeyWriteOptions } from "../unordered.ts";
import { deletion, entry, ordering } from "./results.ts";
import { presentStep, stepsIn, toStep } from "./writes.ts";

function paramsWith(guests: BatchStep[]) {
  const operations = stepsIn({ namespace: field.namespace }, guests);
  return z.strictObject({ operations, actor: field.actor, acks: field.acks, ...field.writeOptions });
}

type Batch = Operation<z.output<ReturnType<typeof paramsWith>>, KeyParts> & { access: "write" };

export function batchOf(guests: BatchStep[]): Batch {
  const guestsByOp = new Map(guests.map((guest) => [guest.op, guest]));
  const results = [entry, deletion, z.object({ ok: z.literal(true) }), ...guests.map(({ result }) => result), z.null()];
  return operationsOver<KeyParts>()({
    name: "kv/batch",
    summary: "Applies all of its operations at one moment, or none.",
    access: "write",
    routes: [{ method: "POST", path: "/batch" }],
    params: paramsWith(guests),
    result: z.object({ results: z.array(z.union(results)), seq: ordering.seq }),
    touches: ({ operations }) =>
      operations.map((step) => ({ namespace: step.namespace, access: onlyLooks(step) ? "read" : "write" })),
    run(params, call, parts) {
      const steps = eachStep(params.operations, (step): Step | GuestStep => {
        const { op, namespace } = step;
        const guest = guestsByOp.get(op);
        if (!guest) return toStep(op, step, call, params);
        return { op, namespace, args: guest.toArgs(step, actorOf(call, Object(step).actor ?? params.actor)) };
      });
      return writeSteps(steps, params, call, parts);
    },
  });
}

function writeSteps(
  steps: (Step | GuestStep)[],
  options: KeyWriteOptions,
  call: Call,
  parts: KeyParts,
): Promise<object> {
  const { batch, batchWithGets, batchWithGuests } = parts.writes;
  // A tenant's rate is checked for the whole batch, before any of it runs.
  const blame = (error: unknown): never => {
    const isUnplaced = error instanceof ApiError && error.details.quota && error.details.index === undefined;
    throw isUnplaced ? error.inOperation(Math.max(0, steps.findIndex(stores))) : error;
  };
  const present = ({ results, seq }: { results: unknown[]; seq: number | null }): object => ({
    results: steps.map((step, index) =>
      "args" in step ? results[index] : presentStep(results[index] as StepResult, step, parts),
    ),
    seq,
  });
  const ofKeys = steps.some(({ op }) => op === "get") ? batchWithGets : batch;
  const written =
    parts.unordered?.writeBatch(ofKeys.type, steps, options, call) ??
    (steps.some((step) => "args" in step)
      ? call.write(options, batchWithGuests, steps)
      : call.write(options, ofKeys, steps as Step[]));
  return written.then(present, blame);
}
