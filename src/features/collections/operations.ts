/** The operations that every kind of collection has: showing one, listing them, and deleting one. */
import { z } from "zod";
import { inTenant, mayRead, reading, tenantOf, writing } from "../../api/authorize.ts";
import type { Call, ReadOptions } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { type Operation, operationsOver } from "../../api/operation.ts";
import { pageOf, toPage } from "../../api/results.ts";
import type { Merging } from "../../api/routing.ts";
import { LOCAL, readInSteps } from "../../api/turns.ts";
import { invalid } from "../../errors.ts";
import { toJson } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { compareText, extractTenantId, justAfter, tenantBounds, tenantOfRow } from "../../namespace/grammar.ts";
import type { Catalog, Collection } from "./catalog.ts";
import { type Named, namedFields, pathOf } from "./names.ts";

/** What every kind shows of itself, for its result's schema. */
export const shownFields = {
  namespace: z.string(),
  name: z.string(),
  updatedBy: z.string().describe("Who last gave its settings, or else created it."),
  updatedAt: z.int(),
};

export function shownOf({ namespace, name, updatedBy, updatedAt }: Collection): object {
  return { namespace, name, updatedBy, updatedAt };
}

const BY_PATH: Merging<Named> = {
  tenantOf: tenantOfRow,
  cursorOf: pathOf,
  orderOf: (path) => [path.slice(0, path.lastIndexOf("/")), path.slice(path.lastIndexOf("/") + 1)],
};

/** What each write to a collection takes. */
export const writeFields = { ...namedFields, actor: field.actor, ...field.writeOptions };

type AnyCatalog = Pick<Catalog<Collection>, "require" | "from" | "delete"> & {
  contents: { describe(row: Collection, time: number): object };
};

interface Query extends ReadOptions {
  namespace?: string;
  tenant?: string;
  start?: string;
  limit?: number;
}

const ROWS_PER_STEP = 20;

export function catalogOperations<Parts>(
  { noun, plural, shown }: { noun: string; plural: string; shown: z.ZodType },
  catalogOf: (parts: Parts) => AnyCatalog,
): Operation<unknown, Parts>[] {
  const operation = operationsOver<Parts>();
  return [
    operation({
      name: `${noun}/get`,
      summary: `Shows the settings and counts of a ${noun}.`,
      access: "read",
      routes: [{ method: "GET", path: `/${plural}/{namespace}/{name}` }],
      params: z.strictObject({ ...namedFields, ...field.readOptions }),
      result: shown,
      touches: reading,
      async run(params, call, parts) {
        const catalog = catalogOf(parts);
        await call.read(params, () => {});
        // Only a local read has a time that moves on while nothing is written, which an age needs.
        return call.read(LOCAL, (time) => catalog.contents.describe(catalog.require(params), time));
      },
    }),
    operation({
      name: `${noun}/list`,
      summary: `Lists the ${plural} of a namespace, or all that the caller may read, a page at a time.`,
      access: "read",
      routes: [
        { method: "GET", path: `/${plural}/{namespace}` },
        { method: "GET", path: `/${plural}` },
      ],
      params: z.strictObject({
        namespace: field.namespace.optional(),
        tenant: field.id.optional(),
        ...field.paging,
        ...field.readOptions,
      }),
      result: pageOf(shown),
      touches: ({ namespace, tenant }) => [...inTenant({ tenant }), ...(namespace ? reading({ namespace }) : [])],
      merged: BY_PATH,
      run: (params, call, parts) => list(params, call, catalogOf(parts)),
    }),
    operation({
      name: `${noun}/delete`,
      summary: `Deletes a ${noun}, with all that it holds.`,
      access: "write",
      routes: [{ method: "DELETE", path: `/${plural}/{namespace}/{name}` }],
      params: z.strictObject(writeFields),
      result: z.object({ deleted: z.boolean() }),
      touches: writing,
      run: (params, call, parts) =>
        call.write(params, catalogOf(parts).delete, { namespace: params.namespace, name: params.name }),
    }),
  ];
}

async function list(query: Query, call: Call, catalog: AnyCatalog): Promise<object> {
  const { limit = LIMITS.pageItems } = query;
  const { start, end } = rangeOf(query, call);
  const found: { key: string; text: string }[] = [];
  let from = start;
  await call.read(query, () => {});
  await readInSteps(call, LOCAL, (time) => {
    const rows = catalog.from(from, ROWS_PER_STEP);
    for (const row of rows) {
      const { namespace, name } = row;
      if (end !== undefined && compareText(namespace, end) >= 0) return true;
      const isShown = mayRead(call.credential, namespace);
      from = isShown ? { namespace, name: justAfter(name) } : { namespace: justAfter(namespace), name: "" };
      if (!isShown) return false;
      found.push({ key: query.namespace ? name : pathOf(row), text: toJson(catalog.contents.describe(row, time)) });
      if (found.length > limit) return true;
    }
    return rows.length < ROWS_PER_STEP;
  });
  return toPage(
    found,
    limit,
    ({ key }) => key,
    ({ text }) => text,
  );
}

/** `end` is the first namespace that is left out. */
function rangeOf({ namespace, tenant: named, start = "" }: Query, call: Call): { start: Named; end?: string } {
  if (namespace !== undefined) {
    if ((named ?? extractTenantId(namespace)) !== extractTenantId(namespace))
      throw invalid("namespace is not in that tenant. Give only one of the two.");
    return { start: { namespace, name: start }, end: justAfter(namespace) };
  }
  const tenant = tenantOf(call, named);
  const { first, end } = tenant === undefined ? { first: "", end: undefined } : tenantBounds(tenant);
  const slash = start.lastIndexOf("/");
  if (start !== "" && slash < 0) throw invalid("Without a namespace, start must be the nextKey of an earlier page.");
  const asked = { namespace: start.slice(0, Math.max(0, slash)), name: start.slice(slash + 1) };
  return { start: compareText(asked.namespace, first) < 0 ? { namespace: first, name: "" } : asked, end };
}
