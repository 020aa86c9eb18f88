/** Reads the keywords of one schema object, refusing any whose value has the wrong shape. */
import { isObject, type Json, type JsonDocument, type JsonObject } from "./json-document.ts";
import { SchemaError, spend } from "./limits.ts";
import type { Pattern } from "./pattern.ts";
import type { Draft, Resource } from "./resource.ts";
import { type Check, pointerStep, type Subschema } from "./subschema.ts";

/** What a reader needs from the compilation of the whole schema. */
export interface Compilation {
  readonly document: JsonDocument;
  subschema(source: Json, location: string, around: Resource): Subschema;
  pattern(source: string, location: string): Pattern;
}

const SHOWN_CHARS = 120;

export function shorten(text: string): string {
  return text.length > SHOWN_CHARS ? `${text.slice(0, SHOWN_CHARS).toWellFormed()}…` : text;
}

export function quote(text: string): string {
  return JSON.stringify(shorten(text));
}

export class KeywordReader {
  readonly compilation: Compilation;
  readonly target: Subschema;
  readonly resource: Resource;
  readonly #source: JsonObject;

  constructor(compilation: Compilation, source: JsonObject, target: Subschema, resource: Resource) {
    this.compilation = compilation;
    this.#source = source;
    this.target = target;
    this.resource = resource;
  }

  get draft(): Draft {
    return this.resource.draft;
  }

  add(check: Check): void {
    this.target.checks.push(check);
  }

  addForArrays(check: Check<Json[]>): void {
    this.add((value, run, evaluated) => (Array.isArray(value) ? check(value, run, evaluated) : undefined));
  }

  addForObjects(check: Check<JsonObject>): void {
    this.add((value, run, evaluated) => (isObject(value) ? check(value, run, evaluated) : undefined));
  }

  location(keyword: string): string {
    return `${this.target.location}/${keyword}`;
  }

  invalid(keyword: string, reason: string): SchemaError {
    return new SchemaError(`${shorten(this.location(keyword))} ${reason}`);
  }

  raw(keyword: string): Json | undefined {
    return this.#source[keyword];
  }

  string(keyword: string): string | undefined {
    return this.#read(keyword, "a string", (value) => typeof value === "string");
  }

  boolean(keyword: string): boolean | undefined {
    return this.#read(keyword, "true or false", (value) => typeof value === "boolean");
  }

  number(keyword: string): number | undefined {
    return this.#read(keyword, "a number", (value) => typeof value === "number");
  }

  array(keyword: string): Json[] | undefined {
    return this.#read(keyword, "an array", (value) => Array.isArray(value));
  }

  entries(keyword: string): [string, Json][] {
    const object = this.#read(keyword, "an object", isObject);
    const entries = object ? Object.entries(object) : [];
    spend(this.compilation.document.budget, 100 * entries.length);
    return entries;
  }

  count(keyword: string): number | undefined {
    const value = this.number(keyword);
    if (value === undefined) return undefined;
    const { document } = this.compilation;
    const count = document.rounded(value);
    if (count < 0 || !document.isInteger(value)) throw this.invalid(keyword, "must be a whole number, 0 or more");
    return count;
  }

  names(keyword: string, list: Json): string[] {
    if (Array.isArray(list) && list.every((name) => typeof name === "string")) return list;
    throw this.invalid(keyword, "must be an array of strings");
  }

  schema(keyword: string): Subschema | undefined {
    const source = this.raw(keyword);
    return source === undefined ? undefined : this.compilation.subschema(source, this.location(keyword), this.resource);
  }

  member(keyword: string, name: string | number, source: Json): Subschema {
    return this.compilation.subschema(source, this.location(keyword) + pointerStep(name), this.resource);
  }

  schemaList(keyword: string): Subschema[] | undefined {
    const sources = this.array(keyword);
    if (sources?.length === 0) throw this.invalid(keyword, "must not be empty");
    return sources?.map((source, position) => this.member(keyword, position, source));
  }

  schemaMap(keyword: string): [string, Subschema][] {
    return this.entries(keyword).map(([name, source]) => [name, this.member(keyword, name, source)]);
  }

  #read<T extends Json>(keyword: string, expected: string, fits: (value: Json) => value is T): T | undefined {
    const value = this.raw(keyword);
    if (value === undefined || fits(value)) return value;
    throw this.invalid(keyword, `must be ${expected}`);
  }
}
