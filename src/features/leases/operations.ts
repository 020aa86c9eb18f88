/** Granting, renewing, showing, listing and revoking leases. */
import { z } from "zod";
import { inTenant, tenantOf } from "../../api/authorize.ts";
import { tokenOf } from "../../api/credentials.ts";
import * as field from "../../api/fields.ts";
import type { Touch } from "../../api/operation.ts";
import { operationsOver } from "../../api/operation.ts";
import { pageOf } from "../../api/results.ts";
import { BY_ID, type Subject } from "../../api/routing.ts";
import { invalid } from "../../errors.ts";
import { DETAILED_LEASES, type LeaseParts, listLeases, readable } from "./listing.ts";

const lease = z
  .object({ id: z.string(), tenant: z.string(), ttlMs: z.int(), expiresAt: z.int() })
  .meta({ title: "Lease" });
const byId = z.strictObject({ id: field.label, ...field.writeOptions });
const addresses = z.array(z.object({ namespace: z.string(), key: z.string() }));

/** The params do not say whose lease it is, so `Leases` checks the caller against the stored owner. */
const checkedByOwner = (): Touch[] => [];

const leaseOf = ({ id }: { id: string }): Subject => ({ kind: "lease", id });

const operation = operationsOver<LeaseParts>();

export const operations = [
  operation({
    name: "lease/grant",
    summary: "Makes a lease, which keys can be attached to.",
    access: "write",
    routes: [{ method: "POST", path: "/leases" }],
    params: z.strictObject({
      tenant: field.id.optional().describe("Taken from the token, if there is one."),
      ttlMs: field.ttlMs,
      ...field.writeOptions,
    }),
    result: lease,
    touches: inTenant,
    run(params, call, { leases }) {
      const tenant = tenantOf(call, params.tenant);
      if (tenant === undefined) throw invalid("tenant is required.");
      const terms = { tenant, ttlMs: params.ttlMs };
      return call.write(params, leases.grant, { id: call.newId(tenant), ...terms }, terms);
    },
  }),
  operation({
    name: "lease/renew",
    summary: "Moves a lease's deadline to its ttlMs from now.",
    access: "write",
    routes: [{ method: "POST", path: "/leases/{id}/renew" }],
    params: byId,
    result: lease,
    touches: checkedByOwner,
    servedBy: leaseOf,
    run: (params, call, { leases }) => call.write(params, leases.renew, { id: params.id }),
  }),
  operation({
    name: "lease/get",
    summary: "Shows a lease and its keys.",
    access: "read",
    routes: [{ method: "GET", path: "/leases/{id}" }],
    params: z.strictObject({ id: field.label, ...field.readOptions }),
    result: lease.extend({ keys: addresses }),
    touches: checkedByOwner,
    servedBy: leaseOf,
    run: (params, call, { leases, keys }) =>
      call.read(params, (time) => {
        const found = leases.get(params.id, time, tokenOf(call.credential));
        return { ...found, keys: readable(keys.attachedTo(found.id), call) };
      }),
  }),
  operation({
    name: "lease/list",
    summary: "Lists the leases, a page at a time. A user's token sees only its own.",
    access: "read",
    routes: [{ method: "GET", path: "/leases" }],
    params: z.strictObject({
      tenant: field.id.optional(),
      details: z.boolean().optional().describe(`Adds user and firstKeys, and ends a page at ${DETAILED_LEASES}.`),
      ...field.paging,
      ...field.readOptions,
    }),
    result: pageOf(lease.extend({ user: z.string().nullable().optional(), firstKeys: addresses.optional() })),
    touches: inTenant,
    merged: BY_ID,
    run: listLeases,
  }),
  operation({
    name: "lease/revoke",
    summary: "Ends a lease now, and its keys with it.",
    access: "write",
    routes: [{ method: "DELETE", path: "/leases/{id}" }],
    params: byId,
    result: z.object({ revoked: z.boolean(), seq: z.int() }),
    touches: checkedByOwner,
    servedBy: leaseOf,
    run: (params, call, { leases }) => call.write(params, leases.revoke, { id: params.id }),
  }),
];
