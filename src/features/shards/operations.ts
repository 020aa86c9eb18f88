/** Showing shards, and moving tenants between them. */
import { z } from "zod";
import type { Call } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { pageOf } from "../../api/results.ts";
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { shardProblem } from "../../settings/values.ts";
import { moving, tenant } from "../tenants/operations.ts";
import type { PlannedMove } from "./control/balance.ts";
import type { Load, Office } from "./control/duty.ts";
import type { Entry } from "./state/directory.ts";
import { unknownShard } from "./state/moves.ts";
import type { ShardState } from "./state/parts.ts";
import { HOME } from "./state/self.ts";

export interface ShardParts {
  shards: ShardState;
  /** Only once the state is a node's. */
  office(): Office;
  /** As `tenant/get` shows it. */
  showTenant(id: string, call: Call): Promise<unknown>;
}

/** How long a list waits for home, and for each shard. */
const PATIENCE_MS = 1000;
/** How long a plan may take, since it asks about every tenant. */
const PLAN_MS = 60_000;
const HOLD_MS = 60_000;

const operation = operationsOver<ShardParts>();

const name = field.text(shardProblem);
const shard = z
  .object({
    name: z.string(),
    nodes: z.array(
      z.object({ nodeId: z.string(), address: z.string(), publicUrl: z.string() }).meta({ title: "Peer" }),
    ),
    state: z.enum(["joining", "active", "draining", "restoring", "unreachable"]),
    tenants: z
      .int()
      .nullable()
      .describe("Those that have keys or quotas. This and the next two are null while it is unreachable."),
    bytes: z.int().nullable(),
    writesPerSecond: z.number().nullable().describe("Over the last ten seconds."),
  })
  .meta({ title: "Shard" });
const plan = z.object({
  moves: z.array(
    z
      .object({ tenant: z.string(), from: z.string(), to: z.string(), bytes: z.int(), writesPerSecond: z.number() })
      .meta({ title: "PlannedMove" }),
  ),
});

async function describe(
  { name, nodes, state }: Pick<Entry, "name" | "nodes" | "state">,
  { links }: Office,
): Promise<object> {
  const asking = links.ask<Load & Pick<Entry, "nodes"> & { isSure: boolean }>(name, "load", {}, PATIENCE_MS);
  const load = await asking.catch(() => undefined);
  if (!load) return { name, nodes, state: "unreachable", tenants: null, bytes: null, writesPerSecond: null };
  const { tenants, bytes, writesPerSecond } = load;
  const standing = load.isSure || state === "joining" ? state : "restoring";
  return { name, nodes: load.nodes, state: standing, tenants, bytes, writesPerSecond };
}

async function isServing({ name }: Entry, { links }: Office): Promise<boolean> {
  return (await links.ask<{ isSure: boolean }>(name, "load", {}, PATIENCE_MS).catch(() => undefined))?.isSure === true;
}

function planned(
  { shards, office }: ShardParts,
  question: string,
  args: object,
): Promise<{ moves: PlannedMove[] }> | { moves: [] } {
  return shards.self.facts
    ? office()
        .links.ask<PlannedMove[]>(HOME, question, args, PLAN_MS)
        .then((moves) => ({ moves }))
    : { moves: [] };
}

/** A cluster with no other shard has no directory, and is given none. */
async function isAlone(call: Call, { self }: ShardState): Promise<boolean> {
  return !self.facts && (await call.read({}, () => !self.facts));
}

export const operations = [
  operation({
    name: "shard/list",
    summary: "Lists the shards, with their nodes, size and load.",
    access: "monitor",
    servedBy: "asked",
    routes: [{ method: "GET", path: "/shards" }],
    params: z.strictObject({}),
    result: z.object({ items: z.array(shard) }),
    async run(_params, _call, { shards, office: officeOf }) {
      const office = officeOf();
      const entries = await office.links
        .ask<Entry[]>(HOME, "shards", {}, PATIENCE_MS)
        .catch(() => shards.directory.shards);
      office.links.learn(
        Object.fromEntries(entries.map(({ name, nodes }) => [name, nodes.map(({ address }) => address)])),
      );
      const alone = {
        name: HOME,
        nodes: office.links.own === HOME ? office.outpost.nodes : [],
        state: "active",
      } as const;
      return {
        items: await Promise.all((entries.length > 0 ? entries : [alone]).map((entry) => describe(entry, office))),
      };
    },
  }),
  operation({
    name: "shard/moves",
    summary: "Lists the moves that have been asked for and have not ended, by tenant.",
    access: "inspect",
    servedBy: "asked",
    routes: [{ method: "GET", path: "/moves" }],
    params: z.strictObject(field.paging),
    result: pageOf(moving.extend({ tenant: z.string() })).extend({ count: z.int().describe("Of all pages.") }),
    run: ({ start = "", limit = LIMITS.pageItems }, _call, { office }) =>
      office().links.ask(HOME, "moves", { start, limit }, office().patienceMs),
  }),
  operation({
    name: "tenant/move",
    summary: "Begins to move a tenant to a shard. Naming the one that it is on calls a move off.",
    access: "manage",
    servedBy: "home",
    routes: [{ method: "POST", path: "/tenants/{id}/move" }],
    params: z.strictObject({ id: field.id, shard: name, ...field.writeOptions }),
    result: tenant,
    async run({ id, shard, requestId }, call, { shards, showTenant }) {
      if (!(await isAlone(call, shards)))
        await call.write({ forward: true, requestId }, shards.moves.request, { moves: [{ tenant: id, shard }] });
      else if (shard !== HOME) throw unknownShard(shard);
      return await showTenant(id, call);
    },
  }),
  operation({
    name: "shard/rebalance",
    summary: "Begins the few moves that even out the shards' size and load.",
    access: "manage",
    servedBy: "home",
    slow: true,
    routes: [{ method: "POST", path: "/shards/rebalance" }],
    params: z.strictObject({ dryRun: z.boolean().optional().describe("Only says which."), ...field.writeOptions }),
    result: plan,
    run: async ({ dryRun = false }, call, parts) =>
      (await isAlone(call, parts.shards)) ? { moves: [] } : planned(parts, "rebalance", { dryRun }),
  }),
  operation({
    name: "shard/drain",
    summary: "Moves all of a shard's tenants away, and gives it no more.",
    access: "manage",
    servedBy: "home",
    slow: true,
    routes: [{ method: "POST", path: "/shards/{name}/drain" }],
    params: z.strictObject({
      name,
      undo: z.boolean().optional().describe("Lets it take tenants again. Moves that were begun go on."),
      ...field.writeOptions,
    }),
    result: plan,
    async run({ name, undo = false, requestId }, call, parts) {
      if (await isAlone(call, parts.shards))
        throw name === HOME
          ? new ApiError("conflict", "No other shard could take home's tenants. Add one first.")
          : unknownShard(name);
      await call.write({ forward: true, requestId }, parts.shards.register.drain, { name, undo });
      return undo ? { moves: [] } : planned(parts, "drain", { name });
    },
  }),
  operation({
    name: "shard/remove",
    summary: "Forgets a shard that has no tenants.",
    access: "manage",
    servedBy: "home",
    routes: [{ method: "DELETE", path: "/shards/{name}" }],
    params: z.strictObject({
      name,
      lost: z
        .boolean()
        .optional()
        .describe("Gives up the data of one that is down. An empty cluster may then take its name and its tenants."),
      ...field.writeOptions,
    }),
    result: z.object({
      removed: z.boolean(),
      lost: z.boolean().optional().describe("It was given up, and its name waits for an empty cluster."),
    }),
    async run({ name, lost = false, requestId }, call, { shards, office }) {
      const entry = lost && name !== HOME ? shards.directory.shard(name) : undefined;
      if (entry && shards.self.isSure && (await isServing(entry, office())))
        throw new ApiError("conflict", `The shard ${JSON.stringify(name)} is up, so it is not lost. Drain it instead.`);
      return await call.write({ forward: true, requestId }, shards.register.remove, { name, lost });
    },
  }),
  operation({
    name: "shard/hold",
    summary: "Keeps every tenant where it is for a while, as a backup of all shards needs. Moves may copy meanwhile.",
    access: "manage",
    servedBy: "home",
    routes: [{ method: "PUT", path: "/moves/hold" }],
    params: z.strictObject({
      id: field.label.describe("A name of the caller's own for this hold."),
      ttlMs: field.count.max(HOLD_MS).describe("0 ends it."),
      renews: z.boolean().optional().describe("Fails if the hold has run out."),
      ...field.writeOptions,
    }),
    result: z.object({ switching: z.int().describe("The moves that began to switch before, and have yet to end.") }),
    run: async ({ id, ttlMs, renews = false, requestId }, call, { shards }) =>
      (await isAlone(call, shards))
        ? { switching: 0 }
        : call.write({ forward: true, requestId }, shards.moves.hold, { id, ttlMs, renews }),
  }),
];
