/** The one command that Redis's writes go through the log as. Its result is their replies. */
import { z } from "zod";
import type { Argv, Batch, Result, Unit } from "../../api/resp/service.ts";
import * as arg from "../../fsm/arguments.ts";
import { type Context, type Family, type Forecast, handler } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import { RESP_VERSION } from "../../versions.ts";
import type { Keyspace } from "../keys/keyspace.ts";
import { NeedsLog } from "./database.ts";
import { DEFINITIONS, type Runner } from "./runner.ts";
import { allNamespacesOf } from "./unordered.ts";

const argv = z.tuple([z.string().refine((name) => DEFINITIONS.has(name))], z.string());
const watch = z.object({
  namespace: arg.namespace,
  key: arg.key,
  seq: arg.count,
  time: z.number(),
  state: z.union([z.enum(["live", "missing"]), arg.count]),
});
const transaction = z.strictObject({
  watches: z.array(watch).max(LIMITS.respKeys),
  steps: z.array(z.object({ namespace: arg.namespace, argv })).max(LIMITS.respKeys),
});

export class RedisWrites implements Family {
  readonly batch = handler<Batch & { actor: string }, Result[]>({
    type: "redis/batch",
    since: RESP_VERSION,
    args: z.object({
      namespace: arg.namespace,
      protocol: z.literal([2, 3]),
      actor: arg.name,
      units: z.array(z.union([argv, transaction, z.strictObject({ flushFrom: arg.key })])).max(LIMITS.respKeys),
    }),
    run: (batch, context) => {
      this.#requireStrong(batch, context);
      return this.#runner.run(batch, { type: "write", time: context.time, context, actor: batch.actor });
    },
    tenants: ({ namespace }) => [extractTenantId(namespace)],
    foresee: (batch, context) => this.#foresee(batch, context),
  });
  readonly handlers = [this.batch];
  readonly #runner: Runner;
  readonly #keys: Pick<Keyspace, "modes">;

  constructor(runner: Runner, keys: Pick<Keyspace, "modes">) {
    this.#keys = keys;
    this.#runner = runner;
  }

  #requireStrong(batch: Batch, context: Context): void {
    for (const namespace of allNamespacesOf(batch)) this.#keys.modes?.requireStrong(namespace, undefined, context);
  }

  #foresee(batch: Batch, context: Context): Forecast<Result[]> {
    this.#requireStrong(batch, context);
    const targets: string[] = [];
    try {
      const result = this.#runner.run(batch, { type: "foresee", time: context.time, context, targets });
      return targets.length > 0 ? { type: "removal", targets } : { type: "nothing", outcome: { result } };
    } catch (error) {
      if (!(error instanceof NeedsLog)) throw error;
      const writes = batch.units.flatMap(commandsOf).filter(([name]) => DEFINITIONS.get(name)?.effect === "writes");
      return { type: "writes", count: Math.max(1, writes.length) };
    }
  }
}

function commandsOf(unit: Unit): Argv[] {
  return Array.isArray(unit) ? [unit] : "steps" in unit ? unit.steps.map(({ argv }) => argv) : [];
}
