/** The keywords that combine other schemas' verdicts on the same value. */
import type { Json } from "./json-document.ts";
import type { KeywordReader } from "./keyword-reader.ts";
import { spend } from "./limits.ts";
import { namesOf } from "./object-keywords.ts";
import type { Check, Subschema } from "./subschema.ts";

const NO_ANY_OF = { message: 'must match a schema in "anyOf"' };
const NO_ONE_OF = { message: 'must match a schema in "oneOf"' };
const SEVERAL_ONE_OF = { message: 'must match only one schema in "oneOf"' };
const MATCHES_NOT = { message: 'must not match the schema in "not"' };

export function readCombiningKeywords(reader: KeywordReader): void {
  const [all, any, one] = ["allOf", "anyOf", "oneOf"].map((keyword) => reader.schemaList(keyword));
  const [not, condition, then, otherwise] = ["not", "if", "then", "else"].map((keyword) => reader.schema(keyword));
  const applied = [all, any, one, not, condition && [condition, then, otherwise]].flat();
  reader.target.inPlace.push(...applied.filter((schema) => schema !== undefined));
  for (const schema of all ?? []) reader.add((value, run, evaluated) => schema.check(value, run, evaluated));
  if (any) reader.add(anyOf(any));
  if (one) reader.add(oneOf(one));
  if (not) reader.add((value, run) => (not.check(value, run) ? undefined : MATCHES_NOT));
  if (!condition) return;
  reader.add((value, run, evaluated) => {
    const branch = condition.check(value, run, evaluated) ? otherwise : then;
    return branch?.check(value, run, evaluated);
  });
}

function anyOf(options: Subschema[]): Check {
  return (value, run, evaluated) => {
    let matched = false;
    for (const option of options) {
      if (option.check(value, run, evaluated)) continue;
      matched = true;
      // `unevaluated*` needs the members that every matching option looked at, so it cannot stop at the first match.
      if (!evaluated) break;
    }
    return matched ? undefined : NO_ANY_OF;
  };
}

function oneOf(options: Subschema[]): Check {
  return (value, run, evaluated) => {
    let matches = 0;
    for (const option of options) if (!option.check(value, run, evaluated) && ++matches > 1) return SEVERAL_ONE_OF;
    return matches === 1 ? undefined : NO_ONE_OF;
  };
}

/** These keywords check the members that no other keyword has looked at, so they must be read last. */
export function readUnevaluatedKeywords(reader: KeywordReader): void {
  const items = reader.schema("unevaluatedItems");
  const properties = reader.schema("unevaluatedProperties");
  reader.target.tracksEvaluated = items !== undefined || properties !== undefined;
  if (items) reader.addForArrays((array, run, evaluated) => leftovers(items, array.keys())(array, run, evaluated));
  if (!properties) return;
  reader.addForObjects((object, run, evaluated) => leftovers(properties, namesOf(object, run))(object, run, evaluated));
}

function leftovers(schema: Subschema, members: Iterable<string | number>): Check {
  return (container, run, evaluated) => {
    for (const member of members) {
      spend(run.document.budget, 6);
      if (evaluated?.has(member)) continue;
      const failure = schema.checkMember(member, (container as Record<string, Json>)[member] as Json, run, evaluated);
      if (failure) return failure;
    }
    return undefined;
  };
}
