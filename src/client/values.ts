/** Reads replies, and passes their values through the caller's schema. */
import { parseJson, parseKeepingValues } from "./json-reader.ts";
import { RawJson } from "./raw-json.ts";
import type { Change, Entry, Page, Result, Schema } from "./types.ts";

export function parseReply(text: string, schema: Schema<unknown> | undefined): unknown {
  return schema === RawJson ? parseKeepingValues(text) : parseJson(text);
}

export function typedEntry<T>(entry: Entry, schema: Schema<T> | undefined): Entry<T> {
  return (schema ? { ...entry, value: schema.parse(entry.value) } : entry) as Entry<T>;
}

/** For a record or a message. */
export function typedItem<Item extends { value: unknown }, T>(
  item: Item,
  schema: Schema<T> | undefined,
): Item & { value: T } {
  return (schema ? { ...item, value: schema.parse(item.value) } : item) as Item & { value: T };
}

export function typedItems<Item extends { value: unknown }, T>(
  items: Item[],
  schema: Schema<T> | undefined,
): (Item & { value: T })[] {
  return items.map((item) => typedItem(item, schema));
}

/** For a page that was listed with its values, and not with `keysOnly`. */
export function typedPage<T>(page: Result<"kv/list">, schema: Schema<T> | undefined): Page<T> {
  return { ...page, items: page.items.map((entry) => typedEntry(entry as Entry, schema)) };
}

export function typedChange<T>(change: Change, schema: Schema<T> | undefined): Change<T> {
  const { op, value, previous } = change;
  const typed = { ...change, value: op !== "set" ? null : schema ? schema.parse(value) : value };
  if (schema && previous) typed.previous = { ...previous, value: schema.parse(previous.value) };
  return typed as Change<T>;
}

/**
 * Checks a value before it is written. The value itself is stored, and not the schema's output, because every read
 * passes it through the schema again.
 */
export function checked<T>(value: T, schema: Schema<unknown> | undefined): T {
  if (schema && schema !== RawJson) schema.parse(value);
  return value;
}

export function checkedItems<Item extends { value: unknown }>(
  items: Item[],
  schema: Schema<unknown> | undefined,
): Item[] {
  if (schema) for (const { value } of items) checked(value, schema);
  return items;
}
