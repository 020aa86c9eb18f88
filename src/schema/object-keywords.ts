/** The keywords that apply to objects. */
import { readSize } from "./array-keywords.ts";
import type { Json, JsonObject } from "./json-document.ts";
import { type KeywordReader, quote } from "./keyword-reader.ts";
import { spend } from "./limits.ts";
import type { Check, Run } from "./subschema.ts";

const BAD_NAME = { message: 'has a name that "propertyNames" does not allow' };

export function readObjectKeywords(reader: KeywordReader): void {
  const required = reader.raw("required");
  if (required !== undefined) reader.addForObjects(requireAll(reader.names("required", required), ""));
  const checkSize = readSize(reader, "Properties");
  if (checkSize) reader.addForObjects((object, run) => checkSize(namesOf(object, run).length));
  readPropertyNames(reader);
  readProperties(reader);
  readDependencies(reader, "dependencies");
  if (reader.draft <= 7) return;
  readDependencies(reader, "dependentRequired");
  readDependencies(reader, "dependentSchemas");
}

export function namesOf(object: JsonObject, run: Run): string[] {
  const names = Object.keys(object);
  // The engine keeps a large object as a hash table, which is far slower to list and to read.
  spend(run.document.budget, 2 + names.length * (names.length > 64 ? 24 : 2));
  return names;
}

function requireAll(names: string[], condition: string): Check<JsonObject> {
  return (object, run) => {
    spend(run.document.budget, 2 * names.length);
    for (const name of names) {
      if (Object.hasOwn(object, name)) continue;
      spend(run.document.budget, 30);
      return { message: `must have the property ${quote(name)}${condition}` };
    }
    return undefined;
  };
}

function readPropertyNames(reader: KeywordReader): void {
  const schema = reader.schema("propertyNames");
  if (!schema) return;
  reader.addForObjects((object, run) => {
    const member = namesOf(object, run).find((name) => schema.check(name, run));
    return member === undefined ? undefined : { member, inner: BAD_NAME };
  });
}

function readProperties(reader: KeywordReader): void {
  const named = new Map(reader.schemaMap("properties"));
  const patterned = reader.schemaMap("patternProperties").map(([source, schema]) => ({
    pattern: reader.compilation.pattern(source, reader.location("patternProperties")),
    schema,
  }));
  const additional = reader.schema("additionalProperties");
  if (named.size === 0 && patterned.length === 0 && !additional) return;
  reader.addForObjects((object, run, evaluated) => {
    for (const name of namesOf(object, run)) {
      const value = object[name] as Json;
      const declared = named.get(name);
      let matched = declared !== undefined;
      let failure = declared?.checkMember(name, value, run, evaluated);
      for (const { pattern, schema } of patterned) {
        if (failure || !pattern.test(name, run.document.budget)) continue;
        matched = true;
        failure = schema.checkMember(name, value, run, evaluated);
      }
      if (!matched) failure = additional?.checkMember(name, value, run, evaluated);
      if (failure) return failure;
    }
    return undefined;
  });
}

function readDependencies(reader: KeywordReader, keyword: string): void {
  for (const [name, source] of reader.entries(keyword)) {
    let check: Check<JsonObject>;
    if (keyword === "dependentRequired" || (keyword === "dependencies" && Array.isArray(source))) {
      check = requireAll(reader.names(`${keyword}/${name}`, source), ` when it has ${quote(name)}`);
    } else {
      const schema = reader.member(keyword, name, source);
      reader.target.inPlace.push(schema);
      check = (object, run, evaluated) => schema.check(object, run, evaluated);
    }
    reader.addForObjects((object, run, evaluated) => {
      spend(run.document.budget, 3);
      return Object.hasOwn(object, name) ? check(object, run, evaluated) : undefined;
    });
  }
}
