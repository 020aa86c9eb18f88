/** Tokens, and the tenants' quotas and usage. */
import { randomBytes } from "node:crypto";
import { z } from "zod";
import { LIMITS } from "../../limits.ts";
import { read, write } from "../consistency.ts";
import { hashSecret, type KeyCredential, TOKEN_PREFIX } from "../credentials.ts";
import * as field from "../fields.ts";
import { operation } from "../operation.ts";
import { pageOf, toPage } from "../results.ts";

const access = z.enum(["read", "write"]);
const token = z.object({
  id: z.string(),
  tenant: z.string(),
  user: z.string().nullable(),
  access,
  label: z.string().nullable(),
  createdAt: z.int(),
  expiresAt: z.int().nullable(),
});
const quota = z.int().nullable();
const tenant = z.object({
  id: z.string(),
  maxKeys: quota,
  maxBytes: quota,
  maxWritesPerSecond: quota,
  usage: z.object({ keys: z.int(), bytes: z.int() }),
});
const paging = { start: field.bound.optional(), limit: field.limit };

export const tenantOperations = [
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
      return read(call, {}, () => ({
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
    run({ forward, requestId, ...terms }, call) {
      // A retry must show the first answer's secret, which is stored nowhere. So it is derived, from a random id.
      const salt = requestId ?? randomBytes(32).toString("hex");
      const secretOf = (id: string): string =>
        TOKEN_PREFIX + (call.credential as KeyCredential).derive(`token ${id} ${salt}`);
      const id = randomBytes(12).toString("hex");
      const args = { id, hash: hashSecret(secretOf(id)).toString("hex"), ...terms };
      const created = write(call, { forward, requestId }, call.services.state.tokens.create, args, terms);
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
    run: ({ tenant: of, start = "", limit = LIMITS.pageItems }, call) =>
      read(call, {}, (time) =>
        toPage(call.services.state.tokens.list(of, start, limit + 1, time), limit, (row) => row.id),
      ),
  }),
  operation({
    name: "token/revoke",
    summary: "Revokes a token, and closes its sockets on every node.",
    access: "manage",
    routes: [{ method: "DELETE", path: "/tokens/{id}" }],
    params: z.strictObject({ id: field.label, ...field.writeOptions }),
    result: z.object({ revoked: z.boolean() }),
    run: (params, call) => write(call, params, call.services.state.tokens.revoke, { id: params.id }),
  }),
  operation({
    name: "tenant/put",
    summary: "Sets a tenant's quotas. One that is left out is lifted.",
    access: "manage",
    routes: [{ method: "PUT", path: "/tenants/{id}" }],
    params: z.strictObject({
      id: field.id,
      maxKeys: field.count.nullable().optional(),
      maxBytes: field.count.nullable().optional().describe("Of keys, values and sources, as UTF-8."),
      maxWritesPerSecond: z.int().min(1).nullable().optional(),
      ...field.writeOptions,
    }),
    result: tenant,
    run(params, call) {
      const { id, maxKeys = null, maxBytes = null, maxWritesPerSecond = null } = params;
      return write(call, params, call.services.state.tenants.put, { id, maxKeys, maxBytes, maxWritesPerSecond });
    },
  }),
  operation({
    name: "tenant/get",
    summary: "Shows a tenant's quotas and usage.",
    access: "inspect",
    routes: [{ method: "GET", path: "/tenants/{id}" }],
    params: z.strictObject({ id: field.id }),
    result: tenant,
    run: ({ id }, call) => read(call, {}, () => call.services.state.tenants.get(id)),
  }),
  operation({
    name: "tenant/list",
    summary: "Lists the tenants that have keys or quotas.",
    access: "inspect",
    routes: [{ method: "GET", path: "/tenants" }],
    params: z.strictObject(paging),
    result: pageOf(tenant),
    run: ({ start = "", limit = LIMITS.pageItems }, call) =>
      read(call, {}, () => toPage(call.services.state.tenants.list(start, limit + 1), limit, (row) => row.id)),
  }),
];
