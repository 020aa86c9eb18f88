/** A schema resource: the root, or a subschema with an `$id` of its own. References within it start from it. */
import { isObject, type Json } from "./json-document.ts";
import { SchemaError } from "./limits.ts";
import type { Subschema } from "./subschema.ts";

/** A later draft has a higher number. */
export type Draft = 4 | 6 | 7 | 2019 | 2020;

export interface Resource {
  source: Json;
  location: string;
  /** Without a fragment. Empty if neither it nor anything around it has an id. */
  uri: string;
  draft: Draft;
  anchors: Map<string, Subschema>;
}

const DIALECT = /^https?:\/\/json-schema\.org\/(.*)schema#?$/;
/** The address with no version is taken for 2019-09, which accepts the most of what the others do. */
const DRAFTS = new Map<string | undefined, Draft>([
  ["draft-04/", 4],
  ["draft-06/", 6],
  ["draft-07/", 7],
  ["draft/2019-09/", 2019],
  ["draft/2020-12/", 2020],
  ["", 2019],
]);

/** Throws if the schema names a dialect that is not supported. */
export function draftOf(source: Json, location: string, inherited: Draft): Draft {
  const dialect = isObject(source) ? source.$schema : undefined;
  if (dialect === undefined) return inherited;
  const draft = typeof dialect === "string" ? DRAFTS.get(DIALECT.exec(dialect)?.[1]) : undefined;
  if (draft) return draft;
  const example = "as https://json-schema.org/draft/2020-12/schema does";
  throw new SchemaError(`${location}/$schema must name draft-04, draft-06, draft-07, 2019-09 or 2020-12, ${example}`);
}

/** The `$id` of a schema, which draft-04 calls `id`, without its fragment. */
export function addressOf(source: Json, draft: Draft): string {
  const id = isObject(source) ? (source.$id ?? (draft === 4 ? source.id : undefined)) : undefined;
  return splitReference(typeof id === "string" ? id : "").address;
}

export function splitReference(reference: string): { address: string; anchor: string } {
  const hash = reference.includes("#") ? reference.indexOf("#") : reference.length;
  return { address: reference.slice(0, hash), anchor: reference.slice(hash + 1) };
}
