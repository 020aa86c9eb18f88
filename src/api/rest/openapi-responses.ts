/** The parts of the OpenAPI document that operations share: errors, and the headers of responses. */
import { z } from "zod";
import { ERRORS } from "../../errors.ts";
import type { Schema } from "./openapi-plain.ts";

const text = { type: "string" };
const integer = { type: "integer", format: "int64" };

export const HEADERS = {
  "Cache-Control": { description: "Always no-store.", schema: text },
  ETag: { description: "Opaque. Send it back as it is, quotes included, in If-Match or If-None-Match.", schema: text },
  Location: { description: "With not_leader: the same URL on the leader.", schema: text },
  "Retry-After": { description: "With overloaded and unavailable: the seconds to wait.", schema: integer },
  "WWW-Authenticate": { description: "With unauthorized: Bearer.", schema: text },
  "Content-Disposition": { description: "A name for the file.", schema: text },
  "Concordance-Backup-Bytes": { description: "The size of the backup.", schema: integer },
};

export type HeaderName = keyof typeof HEADERS;

/** Those named, and the one that every response has. */
export function headersOf(...names: HeaderName[]): object {
  return Object.fromEntries(
    ["Cache-Control", ...names].map((name) => [name, { $ref: `#/components/headers/${name}` }]),
  );
}

const details = z.object({
  index: z.int().describe("The operation of a batch, or the key of an mget, that failed."),
  leader: z.string().describe("With not_leader: the URL to use."),
  currentVersion: z.int().describe("With cas_conflict."),
  currentSeq: z.int().describe("With cas_conflict."),
  header: z.string().describe("With cas_conflict, if the condition was a header: its name."),
  oldestSeq: z.int().describe("With history_gone."),
  beforeUpgrade: z.boolean().describe("With history_gone."),
  limit: z.int().describe("The bound that was passed."),
  kind: z.string().describe("With schema_violation."),
  path: z.string().describe("With schema_violation: the part of the value that does not fit."),
  quota: z.string().describe("The tenant's quota that was reached."),
  retryAfterMs: z.int().describe("With overloaded, for a tenant's own bounds."),
});

export const errorBody = z.object({
  error: z
    .looseObject({
      code: z.enum(Object.keys(ERRORS)).meta({ title: "ErrorCode" }),
      message: z.string().describe("The cause, and the way out."),
      ...details.partial().shape,
    })
    .meta({ title: "ErrorDetails" }),
});

/** `schema` stands for `errorBody`. */
export function errorResponses(schema: Schema) {
  const response = (description: string, ...headers: HeaderName[]): object => ({
    description,
    headers: headersOf(...headers),
    content: { "application/json": { schema } },
  });
  return {
    Failure: response("An error.", "Location", "Retry-After", "WWW-Authenticate"),
    PreconditionFailed: response("If-Match or If-None-Match does not hold. The code is cas_conflict."),
    UnsupportedEncoding: response("The body has a Content-Encoding other than gzip."),
  };
}

export function errorResponse(name: keyof ReturnType<typeof errorResponses>): object {
  return { $ref: `#/components/responses/${name}` };
}
