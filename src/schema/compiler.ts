/** Turns a schema document into a graph of subschemas, resolving references within it and nowhere else. */
import { readArrayKeywords } from "./array-keywords.ts";
import { readCombiningKeywords, readUnevaluatedKeywords } from "./combining-keywords.ts";
import { isObject, type Json, type JsonDocument, type JsonObject } from "./json-document.ts";
import { type Compilation, KeywordReader, quote, shorten } from "./keyword-reader.ts";
import { SCHEMA_LIMITS, SchemaError, spend } from "./limits.ts";
import { readObjectKeywords } from "./object-keywords.ts";
import { Pattern, type PatternAllowance } from "./pattern.ts";
import { Subschema } from "./subschema.ts";
import { readValueKeywords } from "./value-keywords.ts";

const NOT_ALLOWED = { message: "is not allowed" };
const UNSUPPORTED = ["$dynamicRef", "$recursiveRef"];

/** Throws if the schema names a dialect that is not supported. */
function isDraft07(root: Json): boolean {
  const dialect = isObject(root) ? root.$schema : undefined;
  if (dialect === undefined) return false;
  const known = /^https?:\/\/json-schema\.org\/(?:(draft-07)|draft\/2020-12)\/schema#?$/;
  const match = typeof dialect === "string" ? known.exec(dialect) : null;
  if (match) return match[1] !== undefined;
  throw new SchemaError(
    "#/$schema must be https://json-schema.org/draft/2020-12/schema or http://json-schema.org/draft-07/schema#",
  );
}

export class Compiler implements Compilation {
  readonly document: JsonDocument;
  readonly draft07: boolean;
  readonly #subschemas = new Map<Json, Subschema>();
  /** Work is queued, not recursed into, since a chain of references can be longer than the stack. */
  readonly #unread: KeywordReader[] = [];
  readonly #references: (() => void)[] = [];
  readonly #anchors = new Map<string, Subschema>();
  readonly #patterns = new Map<string, Pattern>();
  readonly #allowance: PatternAllowance = { states: SCHEMA_LIMITS.patternStates };
  #id = "";

  constructor(document: JsonDocument) {
    this.document = document;
    this.draft07 = isDraft07(document.root);
  }

  compile(): Subschema {
    const root = this.subschema(this.document.root, "#");
    // References wait until nothing is unread, so that every anchor is known.
    while (this.#unread.length > 0 || this.#references.length > 0) {
      const reader = this.#unread.pop();
      if (reader) this.#read(reader);
      else this.#references.pop()?.();
    }
    refuseLoops(this.#subschemas.values());
    return root;
  }

  subschema(source: Json, location: string): Subschema {
    spend(this.document.budget, 20);
    const known = this.#subschemas.get(source);
    if (known) return known;
    if (this.#subschemas.size === SCHEMA_LIMITS.subschemas) {
      throw new SchemaError(`The schema has more than ${SCHEMA_LIMITS.subschemas} subschemas`);
    }
    const subschema = new Subschema(location);
    if (isObject(source)) this.#unread.push(new KeywordReader(this, source, subschema));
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
      return pattern;
    } catch (error) {
      if (!(error instanceof SchemaError)) throw error;
      throw new SchemaError(`The pattern ${quote(source)} at ${shorten(location)} ${error.message}`);
    }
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
    // In draft-07, a reference hides the keywords beside it.
    if (reference !== undefined && this.draft07) return;
    readValueKeywords(reader);
    readArrayKeywords(reader);
    readObjectKeywords(reader);
    readCombiningKeywords(reader);
    if (!this.draft07) readUnevaluatedKeywords(reader);
  }

  #readNames(reader: KeywordReader): void {
    const id = reader.string("$id");
    const anchors = [reader.string("$anchor"), reader.string("$dynamicAnchor")];
    if (id?.startsWith("#")) anchors.push(id.slice(1));
    else if (id && reader.target.location === "#") this.#id = id.replace(/#$/, "");
    else if (id) throw reader.invalid("$id", "is supported only at the root; use $anchor or a JSON Pointer");
    for (const anchor of new Set(anchors)) {
      if (!anchor || anchor.startsWith("/")) continue;
      if (this.#anchors.has(anchor)) throw new SchemaError(`The anchor ${quote(anchor)} is defined twice`);
      this.#anchors.set(anchor, reader.target);
    }
  }

  #refer(reader: KeywordReader, reference: string): void {
    const hash = reference.includes("#") ? reference.indexOf("#") : reference.length;
    if (hash > 0 && reference.slice(0, hash) !== this.#id) {
      throw reader.invalid("$ref", `is remote (${quote(reference)}) and nothing is fetched; copy it into $defs`);
    }
    let target: Subschema;
    reader.add((value, run, evaluated) => target.check(value, run, evaluated));
    this.#references.push(() => {
      const found = this.#resolve(reference.slice(hash + 1));
      if (!found) throw reader.invalid("$ref", `points to nothing in the schema: ${quote(reference)}`);
      target = found;
      reader.target.inPlace.push(found);
    });
  }

  #resolve(fragment: string): Subschema | undefined {
    let pointer: string;
    try {
      pointer = decodeURIComponent(fragment);
    } catch {
      return undefined;
    }
    if (pointer !== "" && !pointer.startsWith("/")) return this.#anchors.get(pointer);
    let source = this.document.root;
    for (const step of pointer.split("/").slice(1)) {
      spend(this.document.budget, 20);
      const name = step.replaceAll("~1", "/").replaceAll("~0", "~");
      if (typeof source !== "object" || source === null || !Object.hasOwn(source, name)) return undefined;
      source = (source as JsonObject)[name] as Json;
    }
    return this.subschema(source, `#${pointer}`);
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
