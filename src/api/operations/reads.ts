/** Reading keys and namespaces. */
import { z } from "zod";
import { ApiError, tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { tenantRoot } from "../../namespace/grammar.ts";
import { entryText } from "../../watch/notifications.ts";
import { mayRead } from "../authorize.ts";
import { read } from "../consistency.ts";
import * as field from "../fields.ts";
import { type Call, operation, type Touch } from "../operation.ts";
import { EntryJson, entry, pageOf, toPage } from "../results.ts";

export const reading = ({ namespace }: { namespace: string }): Touch[] => [{ namespace, access: "read" }];
export const inTenant = ({ tenant }: { tenant?: string }): Touch[] => (tenant === undefined ? [] : [{ tenant }]);

/** The tenant that a call is about: the one it names, or else its token's. */
export function tenantOf({ credential }: Call, named: string | undefined): string | undefined {
  return named ?? (credential.type === "token" ? credential.tenant : undefined);
}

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
  run: (params, call) =>
    read(call, params, (time) => {
      const found = call.services.state.keys.get(params, time);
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
  run: (params, call) =>
    read(call, params, (time) => {
      const { keys, history } = call.services.state;
      const { namespace, prefix, start, end, keysOnly, limit = LIMITS.pageItems } = params;
      const entries = keys.range(namespace, { prefix, start, end: end || undefined }, time, keysOnly);
      const page = toPage(
        entries,
        limit,
        (item) => item.key,
        (item) => entryText(item, keysOnly),
      );
      return { ...page, seq: history.seq };
    }),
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
  run: (params, call) =>
    read(call, params, (time) => {
      const { keys, history } = call.services.state;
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
  run: (params, call) =>
    read(call, params, () => {
      const { start = "", limit = LIMITS.pageItems } = params;
      const rows = rangesOf(call, tenantOf(call, params.tenant), limit + 1)
        .flatMap(([prefix, most]) =>
          call.services.state.tenants
            .namespaces(prefix, start, most)
            .filter((row) => most > 1 || row.namespace === prefix),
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
