/**
 * Moves a document's objects and enums under `components`, where each has a name for its generated type.
 *
 * A schema with a title, from `.meta({ title: "Entry" })`, has that name wherever it is used. Any other is named for its
 * place: the `items` of `kv/list` are each a `KvListItem`.
 */
import { mapMembers, type Schema, typesOf } from "./openapi-plain.ts";

export function pascalCase(text: string): string {
  return text.replaceAll(/(?:^|[\W_]+)(.)/g, (_match, letter: string) => letter.toUpperCase());
}

export function refTo(name: string): string {
  return `#/components/schemas/${name}`;
}

export class NamedSchemas {
  readonly byName: Record<string, Schema> = {};

  /** What to write in the place of a plain schema. Its own name is `stem + suffix`, and its members' start with `stem`. */
  refer(schema: Schema, stem: string, suffix = ""): Schema {
    if (!schema.properties && !schema.enum)
      return mapMembers(schema, (member) => this.refer(member, stem.replace(/(?<!s)s$/, ""), suffix && "Item"));
    const { title, description, ...shape } = schema;
    const definition = mapMembers(withoutNull(shape), (member, name = "value") =>
      this.refer(member, (title ?? stem) + pascalCase(name)),
    );
    const reference = { $ref: refTo(this.#define(title ?? stem + suffix, definition)) };
    const notes = description === undefined ? {} : { description };
    return typesOf(schema).includes("null")
      ? { oneOf: [reference, { type: "null" }], ...notes }
      : { ...reference, ...notes };
  }

  /** A name that another shape has taken gets a number. */
  #define(wanted: string, definition: Schema): string {
    for (let count = 1; ; count++) {
      const name = count === 1 ? wanted : `${wanted}${count}`;
      this.byName[name] ??= definition;
      if (Bun.deepEquals(this.byName[name], definition)) return name;
    }
  }
}

function withoutNull(schema: Schema): Schema {
  const type = typesOf(schema).find((name) => name !== "null");
  return { ...schema, type, ...(schema.enum && { enum: schema.enum.filter((value) => value !== null) }) };
}
