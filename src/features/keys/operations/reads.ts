/** Reading keys, now or as they were, and namespaces. */
import { z } from "zod";
import { inTenant, mayRead, reading, tenantOf } from "../../../api/authorize.ts";
import type { Call } from "../../../api/call.ts";
import * as field from "../../../api/fields.ts";
import { operationsOver } from "../../../api/operation.ts";
import { EntryJson, pageOf, toPage } from "../../../api/results.ts";
import { BY_NAMESPACE } from "../../../api/routing.ts";
import { readInTurns, SLICE_MS } from "../../../api/turns.ts";
import { ApiError, tooLarge } from "../../../errors.ts";
import type { Entry } from "../../../fsm/changes.ts";
import { LIMITS } from "../../../limits.ts";
import { extractTenantId, tenantRoot } from "../../../namespace/grammar.ts";
import { Listing } from "../listing.ts";
import { Moment } from "../moment.ts";
import type { KeyParts } from "../parts.ts";
import { freshnessFor, Reach } from "../reach.ts";
import { entry } from "./results.ts";

const operation = operationsOver<KeyParts>();

const at = field.count.optional().describe("A seq. Reads the keys as they were then.");

/** Call it inside `read`: history may have been trimmed since the last turn. */
function momentOf(seq: number, places: { namespace: string }[], call: Call, parts: KeyParts): Moment {
  const tenants = new Set(places.map(({ namespace }) => extractTenantId(namespace)));
  new Reach(parts.history, call, true, [...tenants]).requireMoment(seq);
  return new Moment(parts, seq);
}

export const get = operation({
  name: "kv/get",
  summary: "Reads one key.",
  access: "read",
  routes: [{ method: "GET", path: "/kv/{namespace}/{key}", conditional: true }],
  params: z.strictObject({
    namespace: field.namespace,
    key: field.key,
    at,
    ...field.keyReadOptions,
    raw: z.boolean().optional().describe("Gives the bare value in place of the entry."),
    format: field.format,
  }),
  result: entry,
  touches: reading,
  run(params, call, parts) {
    const present = (found: Entry | undefined): EntryJson => {
      const form = params.format === "bytes" ? "bytes" : params.raw ? "value" : "entry";
      if (found) return new EntryJson(found, parts.calendar, form);
      // By these words the client tells a missing key from a wrong URL.
      const place = `${JSON.stringify(params.key)} in ${JSON.stringify(params.namespace)}`;
      const message =
        params.at === undefined ? `There is no key ${place}.` : `At seq ${params.at} there was no key ${place}.`;
      throw new ApiError("not_found", message);
    };
    return (
      parts.unordered?.get([params], params, call)?.then(({ entries }) => present(entries[0])) ??
      call.read(freshnessFor(params.at, params, parts.history), (time) =>
        present(
          params.at === undefined
            ? parts.keys.get(params, time)
            : momentOf(params.at, [params], call, parts).get(params),
        ),
      )
    );
  },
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
    delimiter: field.bound.optional().describe("Keys that hold it after the prefix are rolled up into folders."),
    limit: field.limit,
    keysOnly: z.boolean().optional().describe("Leaves out the values."),
    at,
    ...field.keyReadOptions,
  }),
  result: pageOf(entry.partial({ value: true })).extend({
    folders: z.array(z.string()).optional(),
    seq: z.int(),
    eventual: z.literal(true).optional().describe("The page may hold pending writes, which a read with at leaves out."),
  }),
  touches: reading,
  async run(params, call, parts) {
    const { at: seq, end, limit = LIMITS.pageItems } = params;
    const query = { ...params, end: end || undefined, limit };
    const unordered = parts.unordered?.list(query, params, call);
    if (unordered) return await unordered;
    const listing = new Listing(parts, query);
    const advance = seq === undefined ? listing.advance : () => listing.advanceAt(momentOf(seq, [params], call, parts));
    await readInTurns(call, freshnessFor(params.at, params, parts.history), advance);
    return listing.page();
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
    at,
    tenant: field.id.optional().describe("With no keys, asks that tenant's shard."),
    ...field.keyReadOptions,
  }),
  result: z.object({ items: z.array(entry.nullable()), seq: z.int() }),
  touches: (params) => [...params.keys.flatMap(reading), ...inTenant(params)],
  async run(params, call, parts) {
    const items: (EntryJson | null)[] = [];
    let [bytes, seq] = [0, 0];
    const add = (found: Entry | undefined): void => {
      const item = found ? new EntryJson(found, parts.calendar) : null;
      bytes += Buffer.byteLength(item?.text ?? "null") + ",".length;
      if (bytes > LIMITS.mgetBytes) throw tooLarge("The answer to this mget", LIMITS.mgetBytes);
      items.push(item);
    };
    const unordered = parts.unordered?.get(params.keys, params, call);
    if (unordered) {
      const found = await unordered;
      for (const each of found.entries) add(each);
      return { items, seq: found.seq };
    }
    await readInTurns(call, freshnessFor(params.at, params, parts.history), (time) => {
      seq = params.at ?? parts.history.seq;
      const moment = params.at === undefined ? undefined : momentOf(seq, params.keys, call, parts);
      const endsAt = performance.now() + SLICE_MS;
      for (const address of params.keys.slice(items.length)) {
        add(moment ? moment.get(address) : parts.keys.get(address, time));
        // Only the past stays as it is until the next turn.
        if (moment && performance.now() > endsAt) break;
      }
      return items.length === params.keys.length;
    });
    return { items, seq };
  },
});

export const seq = operation({
  name: "kv/seq",
  summary: "Gives the latest seq, or the one that was the latest at a time.",
  access: "read",
  routes: [{ method: "GET", path: "/seq" }],
  params: z.strictObject({
    time: field.instant.optional(),
    tenant: field.id.optional().describe("Asks that tenant's shard, since each shard counts for itself."),
    ...field.readOptions,
  }),
  result: z.object({ seq: z.int() }),
  touches: inTenant,
  run: (params, call, { history, calendar }) =>
    call.read(params, () => {
      if (params.time === undefined) return { seq: history.seq };
      const tenant = tenantOf(call, params.tenant);
      const reach = new Reach(history, call, false, tenant === undefined ? [] : [tenant]);
      return { seq: reach.seqAt(calendar.timeAt(field.dateOf(params.time))) };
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
  result: pageOf(
    z.object({
      namespace: z.string(),
      keys: z.int(),
      mode: z.enum(["eventual", "draining"]).optional().describe("Unless it is strong."),
    }),
  ),
  touches: inTenant,
  merged: BY_NAMESPACE,
  run: (params, call, { inventory, keys }) =>
    call.read(params, () => {
      const { start = "", limit = LIMITS.pageItems } = params;
      const rows = rangesOf(call, tenantOf(call, params.tenant), limit + 1)
        .flatMap(([prefix, most]) =>
          inventory.namespaces(prefix, start, most).filter((row) => most > 1 || row.namespace === prefix),
        )
        .filter((row) => mayRead(call.credential, row.namespace))
        .map((row) => ({ ...row, mode: keys.modes?.modeOf(row.namespace) }));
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
