/** The shapes of the results about keys, for OpenAPI and the client's types. */
import { z } from "zod";

const address = { namespace: z.string(), key: z.string() };

export const entry = z
  .object({
    ...address,
    value: z.unknown(),
    version: z.int(),
    seq: z.int(),
    updatedBy: z.string(),
    updatedAt: z.int(),
    expiresAt: z.int().nullable(),
    lease: z.string().optional(),
    sources: z.array(z.string()).optional(),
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
export const deletion = z.object({ deleted: z.boolean(), seq: z.int() }).meta({ title: "Deletion", alwaysWith: "key" });
