/** Reading keys and namespaces. */
import { z } from "zod";
import { inTenant, mayRead, reading, tenantOf } from "../../../api/authorize.ts";
import type { Call } from "../../../api/call.ts";
import * as field from "../../../api/fields.ts";
import { operationsOver } from "../../../api/operation.ts";
import { EntryJson, pageOf, toPage } from "../../../api/results.ts";
import { ApiError, tooLarge } from "../../../errors.ts";
import { LIMITS } from "../../../limits.ts";
import { tenantRoot } from "../../../namespace/grammar.ts";
import { Listing } from "../listing.ts";
import type { KeyParts } from "../parts.ts";
import { entry } from "./results.ts";

const operation = operationsOver<KeyParts>();

export const get = operation({
  name: "kv/get",
  summary: "Reads one key.",
  access: "read",
  routes: [{ method: "GET", path: "/kv/{namespace}/{key}", conditional: true }],
  params: z.strictObject({
    namespace: field.namespace,
    key: field.key,
    ...field.readOptions,
    raw: z.boolean().optional().describe("Gives the bare value in place of the entry."),
  }),
  result: entry,
  touches: reading,
  run: (params, call, { keys }) =>
    call.read(params, (time) => {
      const found = keys.get(params, time);
      if (found) return new EntryJson(found, params.raw);
      throw new ApiError(
        "not_found",
        `There is no key ${JSON.stringify(params.key)} in ${JSON.stringify(params.namespace)}.`,
      );
    }),
});

export const list = operation({
  name: "kv/list",
  summary: "Lists a namespace's keys in order, a page at a time.",
  access: "read",
  routes: [{ method: "GET", path: "/kv/{namespace}" }],
  params: z.strictObject({
    namespace: field.namespace,
    prefix: field.bound.optional(),
    start: field.bound.optional().describe("The first key, such as the last page's nextKey."),
    end: field.bound.optional().describe("The first key to leave out."),
    limit: field.limit,
    keysOnly: z.boolean().optional().describe("Leaves out the values."),
    ...field.readOptions,
  }),
  result: pageOf(entry.partial({ value: true })).extend({ seq: z.int() }),
  touches: reading,
  async run(params, call, parts) {
    const { end, limit = LIMITS.pageItems } = params;
    const listing = new Listing(parts, { ...params, end: end || undefined, limit });
    let complete = await call.read(params, listing.advance);
    while (!complete) complete = await call.read({ consistency: "local" }, listing.advance);
    const page = toPage(
      listing.items,
      limit,
      (item) => item.key,
      (item) => item.text,
    );
    return { ...page, seq: listing.seq };
  },
});

export const mget = operation({
  name: "kv/mget",
  summary: "Reads many keys from one moment.",
  access: "read",
  routes: [{ method: "POST", path: "/mget" }],
  params: z.strictObject({
    keys: field.list(
      z.strictObject({ namespace: field.namespace, key: field.key }),
      LIMITS.mgetKeys,
      "An mget",
      "keys",
    ),
    ...field.readOptions,
  }),
  result: z.object({ items: z.array(entry.nullable()), seq: z.int() }),
  touches: ({ keys }) => keys.flatMap(reading),
  run: (params, call, { keys, history }) =>
    call.read(params, (time) => {
      let bytes = 0;
      const items = params.keys.map((address) => {
        const found = keys.get(address, time);
        const item = found ? new EntryJson(found) : null;
        bytes += Buffer.byteLength(item?.text ?? "null") + ",".length;
        if (bytes > LIMITS.mgetBytes) throw tooLarge("The answer to this mget", LIMITS.mgetBytes);
        return item;
      });
      return { items, seq: history.seq };
    }),
});

export const namespaces = operation({
  name: "kv/namespaces",
  summary: "Lists the namespaces that hold keys.",
  access: "read",
  routes: [{ method: "GET", path: "/namespaces" }],
  params: z.strictObject({
    tenant: field.id.optional(),
    start: field.bound.optional(),
    limit: field.limit,
    ...field.readOptions,
  }),
  result: pageOf(z.object({ namespace: z.string(), keys: z.int() })),
  touches: inTenant,
  run: (params, call, { inventory }) =>
    call.read(params, () => {
      const { start = "", limit = LIMITS.pageItems } = params;
      const rows = rangesOf(call, tenantOf(call, params.tenant), limit + 1)
        .flatMap(([prefix, most]) =>
          inventory.namespaces(prefix, start, most).filter((row) => most > 1 || row.namespace === prefix),
        )
        .filter((row) => mayRead(call.credential, row.namespace));
      return toPage(rows, limit, (row) => row.namespace);
    }),
});

/** Prefixes to look under, in order, with how many rows each may give. One row stands for that exact name. */
function rangesOf({ credential }: Call, tenant: string | undefined, most: number): [prefix: string, most: number][] {
  if (tenant === undefined) return [["", most]];
  const root = `${tenantRoot(tenant)}/`;
  if (credential.type !== "token" || credential.user === null) return [[root, most]];
  const own = `${root}user:${credential.user}`;
  return [
    [`${root}projects/`, most],
    [`${root}sessions/`, most],
    [`${root}settings`, 1],
    [own, 1],
    [`${own}/`, most],
  ];
}
