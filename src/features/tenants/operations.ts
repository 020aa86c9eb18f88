/** Tokens, and the tenants' quotas and usage. */
import { randomBytes } from "node:crypto";
import { z } from "zod";
import { hashSecret, type KeyCredential, TOKEN_PREFIX } from "../../api/credentials.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { pageOf, toPage } from "../../api/results.ts";
import { BY_ID } from "../../api/routing.ts";
import { LIMITS } from "../../limits.ts";
import type { Tenants } from "./commands.ts";
import type { TenantDeletion } from "./deletion.ts";
import { addLoads, listTenants, present, type Whereabouts } from "./listing.ts";
import type { Tokens } from "./tokens.ts";

const access = z.enum(["read", "write"]);
const token = z
  .object({
    id: z.string(),
    tenant: z.string(),
    user: z.string().nullable(),
    access,
    label: z.string().nullable(),
    createdAt: z.int(),
    expiresAt: z.int().nullable(),
  })
  .meta({ title: "Token" });
const quota = z.int().nullable();
export const moving = z.object({
  from: z.string(),
  to: z.string(),
  phase: z.enum(["waiting", "copying", "switching", "undoing"]),
  copiedRows: z.int(),
  reason: z.string().optional().describe("What it is waiting for."),
});
export const tenant = z
  .object({
    id: z.string(),
    maxKeys: quota,
    maxBytes: quota,
    maxWritesPerSecond: quota,
    maxLeases: quota,
    maxSubscriptions: quota,
    maxConnections: quota,
    usage: z.object({ keys: z.int(), bytes: z.int() }),
    shard: z.string().optional().describe("Given when it is shown or listed."),
    moving: moving.meta({ title: "Moving" }).optional(),
    moveFailure: z.string().optional().describe("Why its last move was undone, unless that was asked for."),
    load: z
      .object({
        writesPerSecond: z.number().nullable().describe("Over the last seconds. Null without maxWritesPerSecond."),
        leases: z.int(),
        subscriptions: z.int().describe("On the node that answers."),
        connections: z.int().describe("On the node that answers."),
      })
      .optional(),
  })
  .meta({ title: "Tenant" });
const details = z.boolean().optional().describe("Adds load, the use of the quotas that usage does not cover.");
const { paging } = field;
const newerQuota = field.count.nullable().optional();
/** The tokens, keys and leases that one call deletes. */
const DELETION_SLICE = 250;
/** What follows these in an id leads to its tenant, and so ends the secret too. */
const RANDOM_ID_CHARS = 24;
const byId = ({ id }: { id: string }): string => id;

export interface TenantParts {
  tenants: Tenants;
  tokens: Tokens;
  deletion: TenantDeletion;
  whereabouts: Whereabouts;
}

const operation = operationsOver<TenantParts>();

export const operations = [
  operation({
    name: "auth/whoami",
    summary: "Describes the caller's credential.",
    access: "read",
    routes: [{ method: "GET", path: "/whoami" }],
    params: z.strictObject({}),
    result: z.object({
      type: z.enum(["admin", "agent", "token"]),
      access,
      tenant: z.string().optional(),
      user: z.string().optional(),
      tokenId: z.string().optional(),
    }),
    touches: () => [],
    run(_params, call) {
      const { credential: own } = call;
      if (own.type !== "token") return { type: own.type, access: own.type === "admin" ? "write" : "read" };
      return call.read({}, () => ({
        type: own.type,
        access: own.access,
        tenant: own.tenant,
        user: own.user ?? undefined,
        tokenId: own.id,
      }));
    },
  }),
  operation({
    name: "token/create",
    summary: "Makes a token for a tenant or one of its users. Only this answer shows it.",
    access: "manage",
    routes: [{ method: "POST", path: "/tokens" }],
    params: z.strictObject({
      tenant: field.id,
      user: field.id.optional(),
      access,
      ttlMs: field.ttlMs.optional(),
      label: field.label.optional(),
      ...field.writeOptions,
    }),
    result: token.extend({ token: z.string() }),
    servedBy: ({ tenant: of }) => of,
    run({ forward, requestId, ...terms }, call, { tokens }) {
      // Secrets are not stored, yet a retry must show the same one. So it is derived from the API key, the request id
      // and the token's id, which the remembered answer holds.
      const salt = requestId ?? randomBytes(32).toString("hex");
      const secretOf = (id: string): string =>
        TOKEN_PREFIX + (call.credential as KeyCredential).derive(`token ${id} ${salt}`) + id.slice(RANDOM_ID_CHARS);
      const id = call.newId(terms.tenant);
      const args = { id, hash: hashSecret(secretOf(id)).toString("hex"), ...terms };
      const created = call.write({ forward, requestId }, tokens.create, args, terms);
      return created.then((stored) => ({ ...stored, token: secretOf(stored.id) }));
    },
  }),
  operation({
    name: "token/list",
    summary: "Lists the tokens, without their secrets.",
    access: "inspect",
    routes: [{ method: "GET", path: "/tokens" }],
    params: z.strictObject({ tenant: field.id.optional(), ...paging }),
    result: pageOf(token),
    servedBy: ({ tenant: of }) => of,
    merged: BY_ID,
    run: ({ tenant: of, start = "", limit = LIMITS.pageItems }, call, { tokens }) =>
      call.read({}, (time) => toPage(tokens.list(of, start, limit + 1, time), limit, (row) => row.id)),
  }),
  operation({
    name: "token/revoke",
    summary: "Revokes a token, and closes its sockets on every node.",
    access: "manage",
    routes: [{ method: "DELETE", path: "/tokens/{id}" }],
    params: z.strictObject({ id: field.label, ...field.writeOptions }),
    result: z.object({ revoked: z.boolean() }),
    servedBy: ({ id }) => ({ kind: "token", id }),
    run: (params, call, { tokens }) => call.write(params, tokens.revoke, { id: params.id }),
  }),
  operation({
    name: "tenant/put",
    summary: "Sets a tenant's quotas. Null lifts one, and so does leaving out maxKeys, maxBytes or maxWritesPerSecond.",
    access: "manage",
    routes: [{ method: "PUT", path: "/tenants/{id}" }],
    params: z.strictObject({
      id: field.id,
      maxKeys: field.count.nullable().optional(),
      maxBytes: field.count.nullable().optional().describe("Of its keys, streams, queues and series, as UTF-8."),
      maxWritesPerSecond: z.int().min(1).nullable().optional(),
      maxLeases: newerQuota.describe("It stays as it is unless given."),
      maxSubscriptions: newerQuota.describe("Of its tokens, on each node. It stays as it is unless given."),
      maxConnections: newerQuota.describe(
        "Its tokens' sockets and waiting requests, on each node. It stays as it is unless given.",
      ),
      ...field.writeOptions,
    }),
    result: tenant,
    servedBy: byId,
    run(params, call, { tenants }) {
      const { id, maxKeys = null, maxBytes = null, maxWritesPerSecond = null } = params;
      const { maxLeases, maxSubscriptions, maxConnections } = params;
      const quotas = { id, maxKeys, maxBytes, maxWritesPerSecond };
      const newer = { maxLeases, maxSubscriptions, maxConnections };
      const namesNewer = Object.values(newer).some((limit) => limit !== undefined);
      const stored = namesNewer
        ? call.write(params, tenants.putAll, { ...quotas, ...newer })
        : call.write(params, tenants.put, quotas);
      return stored.then(present);
    },
  }),
  operation({
    name: "tenant/delete",
    summary:
      "Deletes a slice of a tenant: its tokens first, then all that it stores, and its quotas. Repeat while hasMore.",
    access: "manage",
    routes: [{ method: "DELETE", path: "/tenants/{id}" }],
    params: z.strictObject({ id: field.id, ...field.writeOptions }),
    result: z.object({
      deleted: z.int().describe("Tokens, keys, leases, streams, queues and series."),
      hasMore: z.boolean(),
    }),
    servedBy: byId,
    run: (params, call, { deletion }) => call.write(params, deletion.slice, { id: params.id, most: DELETION_SLICE }),
  }),
  operation({
    name: "tenant/get",
    summary: "Shows a tenant's quotas and usage.",
    access: "inspect",
    routes: [{ method: "GET", path: "/tenants/{id}" }],
    params: z.strictObject({ id: field.id, details }),
    result: tenant,
    servedBy: byId,
    async run(params, call, { tenants, whereabouts }) {
      const found = await call.read({}, () => present(tenants.get(params.id)));
      if (params.details) await addLoads([found], call, tenants);
      return { ...found, ...(await whereabouts.of(params.id)) };
    },
  }),
  operation({
    name: "tenant/list",
    summary: "Lists the tenants that have keys or quotas.",
    access: "inspect",
    routes: [{ method: "GET", path: "/tenants" }],
    params: z.strictObject({
      ...paging,
      details,
      nearQuota: z.boolean().optional().describe("Only those that use 90% or more of maxKeys or maxBytes."),
    }),
    result: pageOf(tenant),
    merged: { tenantOf: byId, cursorOf: byId },
    run: (params, call, { tenants, whereabouts }) => listTenants(params, call, tenants, whereabouts),
  }),
];
