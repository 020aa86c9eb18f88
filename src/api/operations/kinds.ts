/** Managing kinds, and finding the stored keys that do not fit one. */
import { z } from "zod";
import { ApiError } from "../../errors.ts";
import type { Address } from "../../fsm/command.ts";
import type { State } from "../../fsm/families.ts";
import { compile, type Kind, KindRule } from "../../fsm/kinds.ts";
import { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { segmentsOf } from "../../namespace/grammar.ts";
import { newBudget, type Violation } from "../../schema/index.ts";
import { read, write } from "../consistency.ts";
import * as field from "../fields.ts";
import { type Call, operation } from "../operation.ts";

const SLICE_MS = 5;

const kind = z.object({
  name: z.string(),
  namespace: z.string(),
  keyPrefix: z.string(),
  schema: z.unknown(),
  skipUnchanged: z.boolean(),
  version: z.int(),
});

function present<Stored extends Kind>(stored: Stored): object {
  return { ...stored, schema: new JsonText(stored.schema ?? "null") };
}

/** Looks through the keys that a kind covers, a slice at a time and outside the log. */
class Audit {
  readonly violations: (Address & Violation)[] = [];
  violationCount = 0;
  readonly #rule: KindRule;
  readonly #prefix: string;
  #next: Address = { namespace: "", key: "" };

  constructor(audited: Kind) {
    this.#rule = new KindRule(audited);
    this.#prefix = audited.namespace.split("*")[0] ?? "";
  }

  /** Returns whether it has finished. */
  advance({ tenants, keys }: State, time: number): boolean {
    const endsAt = performance.now() + SLICE_MS;
    while (performance.now() < endsAt) {
      const namespace = tenants.namespaces(this.#prefix, this.#next.namespace, 1)[0]?.namespace;
      if (namespace === undefined) return true;
      const range = {
        prefix: this.#rule.kind.keyPrefix,
        start: namespace === this.#next.namespace ? this.#next.key : "",
      };
      for (const { key, value } of this.#rule.covers(segmentsOf(namespace)) ? keys.range(namespace, range, time) : []) {
        const violation = this.#rule.schema?.check(value, newBudget());
        if (violation && this.violationCount++ < LIMITS.reportedViolations)
          this.violations.push({ namespace, key, ...violation });
        this.#next = { namespace, key: `${key}\u0001` };
        if (performance.now() >= endsAt) return false;
      }
      this.#next = { namespace: `${namespace}\u0001`, key: "" };
    }
    return false;
  }
}

async function audit(stored: Kind, call: Call): Promise<object> {
  const found = new Audit(stored);
  const { state, stopping, pacer } = call.services;
  const advance = (): boolean => found.advance(state, state.fsm.store.applied.time);
  let finished = stored.schema === null;
  while (!finished && !call.signal?.aborted) {
    if (stopping.aborted)
      throw new ApiError("outcome_unknown", "The node stopped while checking the stored keys. Put the kind again.");
    finished = await pacer.run(advance);
  }
  return { ...present(stored), violations: found.violations, violationCount: found.violationCount };
}

export const kindOperations = [
  operation({
    name: "kind/put",
    summary: "Registers rules for matching keys, and reports the stored ones that do not fit.",
    access: "manage",
    slow: true,
    routes: [{ method: "PUT", path: "/kinds/{name}" }],
    params: z.strictObject({
      name: field.id,
      namespace: field.namespace.describe(
        'A namespace in which * stands for one id or segment, as in "tenant:*/user:*/preferences".',
      ),
      keyPrefix: field.bound.optional(),
      schema: field.value.optional().describe("A JSON Schema."),
      skipUnchanged: z.boolean().optional().describe("Writing what is already there makes no version and no change."),
      ...field.writeOptions,
    }),
    result: kind.extend({
      changed: z.boolean(),
      violations: z.array(z.object({ namespace: z.string(), key: z.string(), path: z.string(), message: z.string() })),
      violationCount: z.int(),
    }),
    run(params, call) {
      const { name, namespace, keyPrefix = "", skipUnchanged = false } = params;
      const schema = params.schema === undefined || params.schema.text === "null" ? null : params.schema.text;
      if (schema !== null) compile(schema);
      const args = { name, namespace, keyPrefix, schema, skipUnchanged };
      return write(call, params, call.services.state.kinds.put, args).then((stored) => audit(stored, call));
    },
  }),
  operation({
    name: "kind/get",
    summary: "Shows a kind.",
    access: "inspect",
    routes: [{ method: "GET", path: "/kinds/{name}" }],
    params: z.strictObject({ name: field.id }),
    result: kind,
    run: ({ name }, call) =>
      read(call, {}, () => {
        const rule = call.services.state.kinds.get(name);
        if (!rule) throw new ApiError("not_found", `There is no kind ${JSON.stringify(name)}.`);
        return present(rule.kind);
      }),
  }),
  operation({
    name: "kind/list",
    summary: "Lists the kinds.",
    access: "inspect",
    routes: [{ method: "GET", path: "/kinds" }],
    params: z.strictObject({}),
    result: z.object({ items: z.array(kind) }),
    run: (_params, call) => read(call, {}, () => ({ items: call.services.state.kinds.list().map(present) })),
  }),
  operation({
    name: "kind/delete",
    summary: "Removes a kind. Its keys stay.",
    access: "manage",
    routes: [{ method: "DELETE", path: "/kinds/{name}" }],
    params: z.strictObject({ name: field.id, ...field.writeOptions }),
    result: z.object({ deleted: z.boolean() }),
    run: (params, call) => write(call, params, call.services.state.kinds.delete, { name: params.name }),
  }),
];
