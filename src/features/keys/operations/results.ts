/** The shapes of the results about keys, for OpenAPI and the client's types. */
import { z } from "zod";

const address = { namespace: z.string(), key: z.string() };

/** The client's types leave the null out, so that a program for strong namespaces needs no check for it. */
const onceOrdered = z
  .int()
  .nullable()
  .meta({ description: "Null while the write is pending.", nullWhilePending: true });

export const ordering = {
  seq: onceOrdered,
  stamp: z.string().optional().describe("In an eventual namespace. Stamps sort as the writes do."),
  pending: z.literal(true).optional().describe("The log has yet to order the write."),
};

export const entry = z
  .object({
    ...address,
    value: z.unknown(),
    version: onceOrdered,
    seq: onceOrdered,
    updatedBy: z.string(),
    updatedAt: z.int(),
    expiresAt: z.int().nullable(),
    lease: z.string().optional(),
    sources: z.array(z.string()).optional(),
    stamp: ordering.stamp,
    pending: ordering.pending,
  })
  .meta({ title: "Entry" });

export const change = z
  .object({
    seq: z.int(),
    op: z.enum(["set", "delete", "expire"]),
    ...address,
    value: z.unknown(),
    version: z.int(),
    actor: z.string(),
    timestamp: z.int(),
    expiresAt: z.int().nullable(),
    previous: z.object({ value: z.unknown(), version: z.int(), seq: z.int() }).nullable().optional(),
  })
  .meta({ title: "Change" });

/** A delete that names a key always gives this, and never a count. */
export const deletion = z.object({ deleted: z.boolean(), ...ordering }).meta({ title: "Deletion", alwaysWith: "key" });
