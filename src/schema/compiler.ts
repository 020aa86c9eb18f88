/** Turns a schema document into a graph of subschemas, resolving references within it and nowhere else. */
import { readArrayKeywords } from "./array-keywords.ts";
import { readCombiningKeywords, readUnevaluatedKeywords } from "./combining-keywords.ts";
import { readFormat } from "./formats.ts";
import { isObject, type Json, type JsonDocument, type JsonObject } from "./json-document.ts";
import { type Compilation, KeywordReader, quote, shorten } from "./keyword-reader.ts";
import { SCHEMA_LIMITS, SchemaError, spend } from "./limits.ts";
import { readObjectKeywords } from "./object-keywords.ts";
import { Pattern } from "./pattern.ts";
import type { PatternAllowance } from "./pattern-syntax.ts";
import { addressOf, draftOf, type Resource, splitReference } from "./resource.ts";
import { Subschema } from "./subschema.ts";
import { resolveUri } from "./uri.ts";
import { readValueKeywords } from "./value-keywords.ts";

const NOT_ALLOWED = { message: "is not allowed" };
const UNSUPPORTED = ["$dynamicRef", "$recursiveRef"];

export class Compiler implements Compilation {
  readonly document: JsonDocument;
  /** Whether the schema uses anything that release 1.0.0 refuses. What that release accepts must cost the same steps. */
  isExtended = false;
  readonly #assertsFormats: boolean;
  readonly #root: Resource;
  /** By URI. Bundlers may copy one schema into several places, with its id. */
  readonly #resources = new Map<string, Resource[]>();
  readonly #resourceOf = new Map<Json, Resource>();
  readonly #subschemas = new Map<Json, Subschema>();
  /** Work is queued, not recursed into, since a chain of references can be longer than the stack. */
  readonly #unread: KeywordReader[] = [];
  readonly #references: (() => void)[] = [];
  readonly #patterns = new Map<string, Pattern>();
  readonly #allowance: PatternAllowance = { states: SCHEMA_LIMITS.patternStates, spans: SCHEMA_LIMITS.propertySpans };

  constructor(document: JsonDocument, assertFormats: boolean) {
    const source = document.root;
    const draft = draftOf(source, "#", 2020);
    const uri = resolveUri("", addressOf(source, draft));
    this.document = document;
    this.isExtended = draft !== 7 && draft !== 2020;
    this.#assertsFormats = assertFormats;
    this.#root = { source, location: "#", uri, draft, anchors: new Map() };
    this.#resources.set(uri, [this.#root]);
  }

  compile(): Subschema {
    const root = this.subschema(this.document.root, "#", this.#root);
    // References wait until nothing is unread, so that every anchor is known.
    while (this.#unread.length > 0 || this.#references.length > 0) {
      const reader = this.#unread.pop();
      if (reader) this.#read(reader);
      else this.#references.pop()?.();
    }
    refuseLoops(this.#subschemas.values());
    return root;
  }

  subschema(source: Json, location: string, around: Resource): Subschema {
    spend(this.document.budget, 20);
    const known = this.#subschemas.get(source);
    if (known) return known;
    if (this.#subschemas.size === SCHEMA_LIMITS.subschemas) {
      throw new SchemaError(`The schema has more than ${SCHEMA_LIMITS.subschemas} subschemas`);
    }
    const subschema = new Subschema(location);
    if (isObject(source))
      this.#unread.push(new KeywordReader(this, source, subschema, this.#enter(source, location, around)));
    else if (source === false) subschema.checks.push(() => NOT_ALLOWED);
    else if (source !== true) throw new SchemaError(`${shorten(location)} must be a schema: an object, true or false`);
    this.#subschemas.set(source, subschema);
    return subschema;
  }

  pattern(source: string, location: string): Pattern {
    const known = this.#patterns.get(source);
    if (known) return known;
    spend(this.document.budget, 200 + 80 * Math.min(source.length, SCHEMA_LIMITS.patternChars));
    try {
      const pattern = new Pattern(source, this.#allowance);
      this.#patterns.set(source, pattern);
      this.isExtended ||= pattern.isExtended;
      return pattern;
    } catch (error) {
      if (!(error instanceof SchemaError)) throw error;
      throw new SchemaError(`The pattern ${quote(source)} at ${shorten(location)} ${error.message}`);
    }
  }

  /** The resource that a schema object belongs to, which is a new one if it has an address of its own. */
  #enter(source: JsonObject, location: string, around: Resource): Resource {
    const address = addressOf(source, around.draft);
    let resource = around;
    if (address !== "" && source !== this.#root.source) {
      this.isExtended = true;
      const uri = this.#uriOf(around, address);
      // Up to draft-07, a reference hides an id beside it, unless that is plainly the root of a bundled file.
      const isHidden =
        around.draft <= 7 &&
        source.$ref !== undefined &&
        source.$schema === undefined &&
        source.definitions === undefined;
      if (uri !== around.uri && !isHidden) {
        resource = {
          source,
          location,
          uri,
          draft: draftOf(source, shorten(location), around.draft),
          anchors: new Map(),
        };
        this.#resources.getOrInsert(uri, []).push(resource);
      }
    }
    this.#resourceOf.set(source, resource);
    return resource;
  }

  #uriOf(base: Resource, address: string): string {
    spend(this.document.budget, 20 + ((base.uri.length + address.length) >> 1));
    const uri = resolveUri(base.uri, address);
    if (uri.length <= SCHEMA_LIMITS.uriChars) return uri;
    throw new SchemaError(`The address ${quote(uri)} is longer than ${SCHEMA_LIMITS.uriChars} characters`);
  }

  #read(reader: KeywordReader): void {
    spend(this.document.budget, 200);
    const unsupported = UNSUPPORTED.find((keyword) => reader.raw(keyword) !== undefined);
    if (unsupported) throw reader.invalid(unsupported, "is not supported; use $ref");
    this.#readNames(reader);
    reader.schemaMap("$defs");
    reader.schemaMap("definitions");
    const reference = reader.string("$ref");
    if (reference !== undefined) this.#refer(reader, reference);
    // Up to draft-07, a reference hides the keywords beside it.
    if (reference !== undefined && reader.draft <= 7) return;
    readValueKeywords(reader);
    if (this.#assertsFormats) readFormat(reader);
    readArrayKeywords(reader);
    readObjectKeywords(reader);
    readCombiningKeywords(reader);
    if (reader.draft > 7) readUnevaluatedKeywords(reader);
  }

  #readNames(reader: KeywordReader): void {
    const { anchors } = reader.resource;
    const id = reader.string("$id") ?? (reader.draft === 4 ? reader.string("id") : undefined);
    const names = [reader.string("$anchor"), reader.string("$dynamicAnchor")];
    if (id?.startsWith("#") || (id && reader.target.location !== "#")) names.push(splitReference(id).anchor);
    for (const name of new Set(names)) {
      if (!name || name.startsWith("/")) continue;
      if (anchors.has(name)) throw new SchemaError(`The anchor ${quote(name)} is defined twice`);
      anchors.set(name, reader.target);
    }
  }

  #refer(reader: KeywordReader, reference: string): void {
    let target: Subschema;
    reader.add((value, run, evaluated) => target.check(value, run, evaluated));
    this.#references.push(() => {
      const { address, anchor } = splitReference(reference);
      // Some bundlers keep each file's id, and yet point every reference at it from the root.
      const found =
        address === ""
          ? (this.#resolve(reader.resource, anchor) ?? this.#resolve(this.#root, anchor))
          : this.#resolve(this.#resourceAt(address, reader), anchor);
      if (!found) throw reader.invalid("$ref", `points to nothing in the schema: ${quote(reference)}`);
      target = found;
      reader.target.inPlace.push(found);
    });
  }

  #resourceAt(address: string, reader: KeywordReader): Resource {
    const { document } = this;
    const isRootId =
      (document.root as JsonObject).$id === address || (document.root as JsonObject).$id === `${address}#`;
    if (isRootId && reader.resource === this.#root) return this.#root;
    this.isExtended = true;
    // Ids that are bare names are often meant as they stand, wherever they are used.
    const [first, ...copies] =
      this.#resources.get(this.#uriOf(reader.resource, address)) ?? this.#resources.get(address) ?? [];
    if (!first)
      throw reader.invalid("$ref", `is remote (${quote(address)}) and nothing is fetched; copy it into $defs`);
    const other = copies.find(({ source }) => document.canonical(source) !== document.canonical(first.source));
    if (other) throw reader.invalid("$ref", `is ambiguous: different schemas have the id ${quote(address)}`);
    return first;
  }

  #resolve(start: Resource, fragment: string): Subschema | undefined {
    let pointer: string;
    try {
      pointer = decodeURIComponent(fragment);
    } catch {
      return undefined;
    }
    if (pointer !== "" && !pointer.startsWith("/")) return start.anchors.get(pointer);
    let [source, around] = [start.source, start];
    for (const step of pointer.split("/").slice(1)) {
      spend(this.document.budget, 20);
      const name = step.replaceAll("~1", "/").replaceAll("~0", "~");
      if (typeof source !== "object" || source === null || !Object.hasOwn(source, name)) return undefined;
      around = this.#resourceOf.get(source) ?? around;
      source = (source as JsonObject)[name] as Json;
    }
    return this.subschema(source, start.location + pointer, around);
  }
}

/** A depth-first search, with its own stack, for a subschema that applies itself to the same value. */
function refuseLoops(subschemas: Iterable<Subschema>): void {
  // False while a subschema is on the current path, and true once all that it leads to has been searched.
  const finished = new Map<Subschema, boolean>();
  const stack = [...subschemas].map((schema) => ({ schema, leaving: false }));
  for (let top = stack.pop(); top; top = stack.pop()) {
    const { schema, leaving } = top;
    if (leaving) finished.set(schema, true);
    else if (finished.get(schema) === false) {
      throw new SchemaError(`${shorten(schema.location)} is in a $ref loop that never moves into a property or item`);
    } else if (!finished.has(schema)) {
      finished.set(schema, false);
      stack.push({ schema, leaving: true });
      for (const next of schema.inPlace) stack.push({ schema: next, leaving: false });
    }
  }
}
