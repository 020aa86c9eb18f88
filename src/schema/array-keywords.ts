/** The keywords that apply to arrays. */
import type { Json } from "./json-document.ts";
import type { KeywordReader } from "./keyword-reader.ts";
import { spend } from "./limits.ts";
import type { Check } from "./subschema.ts";

const REPEATED = { message: "must not repeat an earlier item" };

export function readArrayKeywords(reader: KeywordReader): void {
  const checkSize = readSize(reader, "Items");
  if (checkSize) reader.addForArrays((items) => checkSize(items.length));
  readItems(reader);
  readContains(reader);
  if (reader.boolean("uniqueItems")) reader.addForArrays(checkUnique);
}

/** The check for a pair of keywords like minItems and maxItems, if either is there. */
export function readSize(reader: KeywordReader, noun: "Items" | "Properties") {
  const min = reader.count(`min${noun}`) ?? 0;
  const max = reader.count(`max${noun}`) ?? Infinity;
  if (min === 0 && max === Infinity) return undefined;
  const tooFew = { message: `must not have fewer than ${min} ${noun.toLowerCase()}` };
  const tooMany = { message: `must not have more than ${max} ${noun.toLowerCase()}` };
  return (size: number) => {
    if (size < min) return tooFew;
    return size > max ? tooMany : undefined;
  };
}

function readItems(reader: KeywordReader): void {
  const hasPrefixItems = reader.draft >= 2020;
  const tuple = Array.isArray(reader.raw("items"));
  if (tuple && hasPrefixItems)
    throw reader.invalid("items", "must be one schema; use prefixItems, or set $schema to draft-07");
  const first = (tuple || hasPrefixItems ? reader.schemaList(tuple ? "items" : "prefixItems") : undefined) ?? [];
  const rest = reader.schema(tuple ? "additionalItems" : "items");
  if (first.length === 0 && !rest) return;
  reader.addForArrays((items, run, evaluated) => {
    for (let at = 0; at < items.length; at++) {
      const schema = at < first.length ? first[at] : rest;
      if (!schema) break;
      const failure = schema.checkMember(at, items[at] as Json, run, evaluated);
      if (failure) return failure;
    }
    return undefined;
  });
}

function readContains(reader: KeywordReader): void {
  const schema = reader.schema("contains");
  if (!schema) return;
  const isOld = reader.draft <= 7;
  const min = isOld ? 1 : (reader.count("minContains") ?? 1);
  const max = isOld ? Infinity : (reader.count("maxContains") ?? Infinity);
  const tooFew = { message: `must have at least ${min} of its items match "contains"` };
  const tooMany = { message: `must have at most ${max} of its items match "contains"` };
  reader.addForArrays((items, run, evaluated) => {
    const countsAll = evaluated !== undefined || max !== Infinity;
    let found = 0;
    for (let at = 0; at < items.length && (countsAll || found < min); at++) {
      if (!schema.checkMember(at, items[at] as Json, run, evaluated)) found++;
    }
    if (found < min) return tooFew;
    return found > max ? tooMany : undefined;
  });
}

const checkUnique: Check<Json[]> = (items, { document }) => {
  const seen = new Set<string>();
  spend(document.budget, 12 + 20 * items.length);
  for (let at = 0; at < items.length; at++) {
    if (seen.add(document.canonical(items[at] as Json)).size === at) return { member: at, inner: REPEATED };
  }
  return undefined;
};
