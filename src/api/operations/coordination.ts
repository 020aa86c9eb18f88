/** Leases and timestamps. */
import { randomBytes } from "node:crypto";
import { z } from "zod";
import { invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { mayRead } from "../authorize.ts";
import { read, requireRate, write } from "../consistency.ts";
import * as field from "../fields.ts";
import { operation, type Touch } from "../operation.ts";
import { inTenant, tenantOf } from "./reads.ts";

const lease = z.object({ id: z.string(), tenant: z.string(), ttlMs: z.int(), expiresAt: z.int() });
const byId = z.strictObject({ id: field.label, ...field.writeOptions });

/** Whose a lease is stands in the state, so that is where a token is held against it. */
const checkedByOwner = (): Touch[] => [];

export const coordinationOperations = [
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
    run(params, call) {
      const tenant = tenantOf(call, params.tenant);
      if (tenant === undefined) throw invalid("tenant is required.");
      requireRate(call, params, tenant);
      const terms = { tenant, ttlMs: params.ttlMs };
      return write(
        call,
        params,
        call.services.state.leases.grant,
        { id: randomBytes(12).toString("hex"), ...terms },
        terms,
      );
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
    run: (params, call) => write(call, params, call.services.state.leases.renew, { id: params.id }),
  }),
  operation({
    name: "lease/get",
    summary: "Shows a lease and its keys.",
    access: "read",
    routes: [{ method: "GET", path: "/leases/{id}" }],
    params: z.strictObject({ id: field.label, ...field.readOptions }),
    result: lease.extend({ keys: z.array(z.object({ namespace: z.string(), key: z.string() })) }),
    touches: checkedByOwner,
    run: (params, call) =>
      read(call, params, (time) => {
        const { credential, services } = call;
        const found = services.state.leases.get(params.id, time, credential.type === "token" ? credential : undefined);
        return {
          ...found,
          keys: services.state.keys.attachedTo(found.id).filter(({ namespace }) => mayRead(credential, namespace)),
        };
      }),
  }),
  operation({
    name: "lease/revoke",
    summary: "Ends a lease now, and its keys with it.",
    access: "write",
    routes: [{ method: "DELETE", path: "/leases/{id}" }],
    params: byId,
    result: z.object({ revoked: z.boolean(), seq: z.int() }),
    touches: checkedByOwner,
    run: (params, call) => write(call, params, call.services.state.leases.revoke, { id: params.id }),
  }),
  operation({
    name: "timestamp/next",
    summary: "Gives a run of timestamps, each higher than any given before.",
    access: "write",
    routes: [{ method: "POST", path: "/timestamps" }],
    params: z.strictObject({ count: z.int().min(1).max(LIMITS.timestampsPerCall).optional(), ...field.writeOptions }),
    result: z.object({
      first: z.string().describe("48 bits of milliseconds and 16 of counter, in decimal."),
      count: z.int(),
    }),
    touches: () => [],
    run: (params, call) => write(call, params, call.services.state.timestamps.next, { count: params.count ?? 1 }),
  }),
];
