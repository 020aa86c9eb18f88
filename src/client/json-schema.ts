/** Keeps a validator's own objects from being sent as a JSON Schema. They would pass for one that allows nearly anything. */
import { invalid } from "./errors.ts";
import { RawJson } from "./raw-json.ts";

const VALIDATOR_METHODS = ["parse", "safeParse", "validate", "assert", "decode"];

/** It is not converted here, because the conversion drops refinements in silence, and the caller should see what is left. */
export function requireJsonSchema(schema: unknown, seen = new Set<unknown>()): void {
  if (Object(schema) !== schema || schema instanceof RawJson || seen.has(schema)) return;
  seen.add(schema);
  if (
    VALIDATOR_METHODS.some((name) => typeof (schema as Record<string, unknown>)[name] === "function") ||
    "_zod" in Object(schema)
  ) {
    throw invalid("A kind's schema must be JSON Schema, not a validator. For zod, pass z.toJSONSchema(schema).");
  }
  for (const member of Object.values(schema as object)) requireJsonSchema(member, seen);
}
