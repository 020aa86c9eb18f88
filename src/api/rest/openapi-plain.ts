/**
 * Rewrites a JSON Schema in the plain terms from which client generators make right code.
 *
 * Generators for typed languages know one type for each place. They take an integer for 32 bits, write a bound as a
 * literal that may not compile, and make of a union an empty class, or only its first choice. So each schema becomes one
 * type that holds all its values. What that leaves unsaid goes under `if` and `then`, which validators apply and
 * generators pass over.
 */
import type { z } from "zod";

export type Schema = z.core.JSONSchema.JSONSchema;
type TypeName = "object" | "array" | "string" | "number" | "integer" | "boolean" | "null";

const BOUNDS = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"] as const;
const INT32_MAX = 2 ** 31 - 1;

export function typesOf({ type = [] }: Schema): TypeName[] {
  return [type].flat() as TypeName[];
}

export function plain(schema: Schema): Schema {
  const { anyOf, oneOf, ...notes } = schema;
  const choices = anyOf ?? oneOf;
  // The description of a nullable is on its first choice.
  if (choices) return { ...unite(choices), description: choices[0]?.description, ...notes };
  // Only an enum of strings is portable.
  if (schema.enum?.some((value) => typeof value !== "string")) return unite(schema.enum.map(constantOf));
  if (schema.const !== undefined) return plainConstant(schema);
  const types = typesOf(schema);
  if (types.includes("integer")) return plainNumber(schema, "int64");
  if (types.includes("number")) return plainNumber(schema, "double");
  if (schema.contentMediaType) return { ...schema, format: "binary" };
  return plainRequired(mapMembers(schema, plain));
}

/** A copy in which each property, item and value of a map has been through `change`. Only a property has a name. */
export function mapMembers(schema: Schema, change: (member: Schema, name?: string) => Schema): Schema {
  const { properties, items, additionalProperties: values } = schema;
  const changed = Object.entries(properties ?? {}).map(([name, member]) => [name, change(member as Schema, name)]);
  return {
    ...schema,
    ...(properties && { properties: Object.fromEntries(changed) }),
    ...(isSchema(items) && { items: change(items) }),
    ...(isSchema(values) && { additionalProperties: Object.keys(values).length === 0 || change(values) }),
  };
}

function isSchema(member: unknown): member is Schema {
  return typeof member === "object" && !Array.isArray(member);
}

/** Where there is a `type`, it alone says whether null is allowed. */
function forValidators(schema: Schema, exact: Schema): Schema {
  // biome-ignore lint/suspicious/noThenProperty: it is a keyword of JSON Schema.
  return { ...schema, if: isAnyJson(schema) ? {} : { not: { type: "null" } }, then: exact };
}

/** The bounds of a safe integer hold for every integer, and the document says so once. */
function plainNumber(schema: Schema, format: string): Schema {
  const kept: Schema = { ...schema, format };
  const wide: Schema = {};
  for (const name of BOUNDS) {
    const bound = schema[name];
    if (typeof bound !== "number" || Math.abs(bound) <= INT32_MAX) continue;
    delete kept[name];
    if (Math.abs(bound) < Number.MAX_SAFE_INTEGER) wide[name] = bound;
  }
  return Object.keys(wide).length > 0 ? forValidators(kept, wide) : kept;
}

function constantOf(value: Schema["const"]): Schema {
  if (value === null) return { type: "null" };
  return { type: Number.isInteger(value) ? "integer" : (typeof value as TypeName), const: value };
}

function plainConstant({ const: value, ...schema }: Schema): Schema {
  if (typeof value === "string") return { ...schema, enum: [value] };
  return forValidators(plain({ ...schema, type: constantOf(value).type }), { const: value });
}

/** Any JSON may be null, which generated code takes for a missing field, and refuses if the field is required. */
function plainRequired(schema: Schema): Schema {
  const { properties = {}, required = [] } = schema;
  const anyJson = required.filter((name) => isAnyJson(properties[name] as Schema));
  if (anyJson.length === 0) return schema;
  const others = required.filter((name) => !anyJson.includes(name));
  return forValidators({ ...schema, required: others }, { required: anyJson });
}

function isAnyJson(schema: Schema): boolean {
  return typesOf(schema).length === 0;
}

/** One plain schema for all of `choices`, which are not plain yet. */
function unite(choices: Schema[]): Schema {
  const all = distinct(choices.flatMap(choicesOf));
  const present = all.filter(({ type }) => type !== "null");
  const [first = {}] = present;
  if (present.length > 1 && !present.every(isScalar) && !present.every((choice) => choice.properties))
    return forValidators({}, { anyOf: all.map(plain) });
  const united = present.length > 1 ? uniteDifferent(present) : plain(first);
  if (present.length === all.length || isAnyJson(united)) return united;
  const nullable = { ...united, type: distinct([...typesOf(united), "null"]) } as Schema;
  return united.enum ? { ...nullable, enum: [...united.enum, null] } : nullable;
}

function choicesOf(schema: Schema): Schema[] {
  const listed = Array.isArray(schema.type) ? schema.type.map((type) => ({ ...schema, type })) : undefined;
  return (schema.anyOf ?? schema.oneOf ?? listed)?.flatMap(choicesOf) ?? [schema];
}

function isScalar(schema: Schema): boolean {
  return schema.enum !== undefined || typesOf(schema).some((type) => type !== "object" && type !== "array");
}

/** `choices` are all scalars, or all objects with properties. */
function uniteDifferent(choices: Schema[]): Schema {
  const plainChoices = choices.map(plain);
  if (plainChoices.every((choice) => choice.enum))
    return { type: "string", enum: distinct(plainChoices.flatMap((choice) => choice.enum ?? [])) };
  const exact = { anyOf: plainChoices };
  if (choices.every((choice) => choice.properties)) return forValidators(uniteObjects(choices), exact);
  const all = distinct(plainChoices.flatMap(typesOf));
  const types = all.filter((type) => type !== "integer" || !all.includes("number"));
  return forValidators(plain({ type: types.length > 1 ? types : types[0] } as Schema), exact);
}

/** It has the properties of all, and requires those that all require. */
function uniteObjects(choices: Schema[]): Schema {
  const names = distinct(choices.flatMap(({ properties = {} }) => Object.keys(properties)));
  const memberOf = (name: string): Schema =>
    unite(choices.flatMap(({ properties = {} }) => (name in properties ? [properties[name] as Schema] : [])));
  const required = names.filter((name) => choices.every((choice) => plain(choice).required?.includes(name)));
  return {
    type: "object",
    properties: Object.fromEntries(names.map((name) => [name, memberOf(name)])),
    ...(required.length > 0 && { required }),
    ...(choices.every((choice) => choice.additionalProperties === false) && { additionalProperties: false }),
  };
}

function distinct<Item>(items: Item[]): Item[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}
