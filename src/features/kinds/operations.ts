/** Putting, showing and deleting kinds. */
import { z } from "zod";
import type { Call } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { pageOf, toPage } from "../../api/results.ts";
import { ApiError, invalid } from "../../errors.ts";
import { JsonText, toJson } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { compareText, segmentsOf } from "../../namespace/grammar.ts";
import { ANY_SEGMENTS } from "../../namespace/pattern.ts";
import type { StoredKeys } from "./audit.ts";
import { Audit } from "./audit.ts";
import type { Kinds } from "./commands.ts";
import type { Kind } from "./kind.ts";
import { compile, repeatedMember } from "./kind.ts";

const kind = z
  .object({
    name: z.string(),
    namespace: z.string(),
    keyPrefix: z.string(),
    schema: z.unknown(),
    skipUnchanged: z.boolean(),
    assertFormats: z.literal(true).optional(),
    version: z.int(),
  })
  .meta({ title: "Kind" });

function present<Stored extends Kind>(stored: Stored): object {
  return { ...stored, schema: new JsonText(stored.schema ?? "null") };
}

/** Checked here and not in the command, since the log may hold such kinds from release 1.0.0. */
function requireEnforceable(namespace: string, schema: string | null): void {
  if (segmentsOf(namespace).filter((segment) => segment === ANY_SEGMENTS).length > 1)
    throw invalid(`namespace may have only one ${ANY_SEGMENTS} segment.`);
  const repeated = schema === null ? undefined : repeatedMember(schema);
  if (repeated) throw invalid(`schema cannot be used. #${repeated.path.slice(0, 200)} ${repeated.message}.`);
}

type Findings = Pick<Audit, "violations" | "violationCount">;

async function audit(stored: Kind, call: Call, keys: StoredKeys): Promise<Findings> {
  const found = new Audit(stored);
  let finished = false;
  while (!finished && !call.abandoned) {
    if (call.stopping)
      throw new ApiError("outcome_unknown", "The node stopped while checking the stored keys. Put the kind again.");
    finished = await call.inTurn((time) => found.advance(keys, time));
  }
  return { violations: found.violations, violationCount: found.violationCount };
}

function joinFindings(own: unknown, others: unknown[]): object {
  const all = [own, ...others] as Findings[];
  return {
    ...(own as object),
    violations: all.flatMap(({ violations }) => violations).slice(0, LIMITS.reportedViolations),
    violationCount: all.reduce((sum, { violationCount }) => sum + violationCount, 0),
  };
}

export interface KindParts extends StoredKeys {
  kinds: Kinds;
}

const operation = operationsOver<KindParts>();

export const operations = [
  operation({
    name: "kind/put",
    summary: "Registers rules for matching keys, and reports the stored ones that do not fit.",
    access: "manage",
    slow: true,
    servedBy: "home",
    routes: [{ method: "PUT", path: "/kinds/{name}" }],
    params: z.strictObject({
      name: field.id,
      namespace: field.namespace.describe(
        'A namespace in which * stands for any part of a segment and ** for any segments, as in "tenant:*/cache-*".',
      ),
      keyPrefix: field.bound.optional(),
      schema: field.value.optional().describe("A JSON Schema."),
      skipUnchanged: z.boolean().optional().describe("Writing what is already there makes no version and no change."),
      assertFormats: z.boolean().optional().describe("Enforces the schema's format keywords."),
      ...field.writeOptions,
    }),
    result: kind.extend({
      changed: z.boolean(),
      violations: z.array(z.object({ namespace: z.string(), key: z.string(), path: z.string(), message: z.string() })),
      violationCount: z.int(),
    }),
    run(params, call, parts) {
      const { name, namespace, keyPrefix = "", skipUnchanged = false } = params;
      const schema = params.schema === undefined || params.schema.text === "null" ? null : params.schema.text;
      const isExtended = schema !== null && compile(schema, params.assertFormats).isExtended;
      requireEnforceable(namespace, schema);
      const formats = params.assertFormats ? { assertFormats: true as const } : {};
      const command = isExtended || params.assertFormats ? parts.kinds.putExtended : parts.kinds.put;
      const args = { name, namespace, keyPrefix, schema, skipUnchanged, ...formats };
      const stored = call.write(params, command, args);
      return stored.then(async (kind) => ({ ...present(kind), ...(await audit(kind, call, parts)) }));
    },
    onOthers: {
      async run({ name }, call, parts): Promise<Findings> {
        const rule = parts.kinds.get(name);
        return rule ? await audit(rule.kind, call, parts) : { violations: [], violationCount: 0 };
      },
      join: joinFindings,
    },
  }),
  operation({
    name: "kind/get",
    summary: "Shows a kind.",
    access: "inspect",
    servedBy: "home",
    routes: [{ method: "GET", path: "/kinds/{name}" }],
    params: z.strictObject({ name: field.id }),
    result: kind,
    run: ({ name }, call, { kinds }) =>
      call.read({}, () => {
        const rule = kinds.get(name);
        if (!rule) throw new ApiError("not_found", `There is no kind ${JSON.stringify(name)}.`);
        return present(rule.kind);
      }),
  }),
  operation({
    name: "kind/list",
    summary: "Lists the kinds: a page of them if limit is given, and otherwise all.",
    access: "inspect",
    servedBy: "home",
    routes: [{ method: "GET", path: "/kinds" }],
    params: z.strictObject({ ...field.paging, limit: field.limit.describe("All of them unless given.") }),
    result: pageOf(kind),
    run: ({ start = "", limit }, call, { kinds }) =>
      call.read({}, () => {
        const rest = kinds.list().filter(({ name }) => compareText(name, start) >= 0);
        if (limit === undefined) return { items: rest.map(present), hasMore: false, nextKey: null };
        return toPage(
          rest,
          limit,
          ({ name }) => name,
          (each) => toJson(present(each)),
        );
      }),
  }),
  operation({
    name: "kind/delete",
    summary: "Removes a kind. Its keys stay.",
    access: "manage",
    servedBy: "home",
    routes: [{ method: "DELETE", path: "/kinds/{name}" }],
    params: z.strictObject({ name: field.id, ...field.writeOptions }),
    result: z.object({ deleted: z.boolean() }),
    run: (params, call, { kinds }) => call.write(params, kinds.delete, { name: params.name }),
    onOthers: { run: () => null, join: (own) => own },
  }),
];
