/** Reads replies, and passes their values through the caller's schema. */
import { parseJson, parseKeepingValues } from "./json-reader.ts";
import { RawJson } from "./raw-json.ts";
import type { Change, Entry, Schema } from "./types.ts";

export function decode(text: string, schema: Schema<unknown> | undefined): unknown {
  return schema === RawJson ? parseKeepingValues(text) : parseJson(text);
}

export function typedEntry<T>(entry: Entry, schema: Schema<T> | undefined): Entry<T> {
  return (schema ? { ...entry, value: schema.parse(entry.value) } : entry) as Entry<T>;
}

export function typedChange<T>(change: Change, schema: Schema<T> | undefined): Change<T> {
  if (change.op !== "set") return { ...change, value: null };
  return (schema ? { ...change, value: schema.parse(change.value) } : change) as Change<T>;
}

/** Checks a value before it is written, and gives it back as it was: what is stored is the schema's input. */
export function checked<T>(value: T, schema: Schema<unknown> | undefined): T {
  if (schema && schema !== RawJson) schema.parse(value);
  return value;
}
