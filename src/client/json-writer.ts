/** Writes JSON exactly, and refuses what `JSON.stringify` would quietly turn into something else. */
import { invalid } from "./errors.ts";
import { RawJson } from "./raw-json.ts";

/** Far deeper than a node accepts. The limit turns a value that contains itself into an error, not a stack overflow. */
const MAX_DEPTH = 200;

/** Like `JSON.stringify`, but it writes a `bigint` and a `RawJson`, and throws on `NaN`, a `Map` and the like. */
export function stringifyJson(value: unknown, indent = 0): string {
  return write(value, indent, 0);
}

function write(value: unknown, indent: number, depth: number): string {
  if (value === null || typeof value === "boolean" || typeof value === "bigint") return String(value);
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "number" && Number.isFinite(value)) return writeNumber(value);
  if (typeof value !== "object") throw notJson(typeof value === "number" ? String(value) : typeof value);
  if (depth > MAX_DEPTH) throw invalid("The value contains itself, or is nested too deeply.");
  // UTF-8 cannot carry half of a surrogate pair, but an escape can.
  if (value instanceof RawJson) return value.text.replace(/\p{Cs}/gu, (half) => JSON.stringify(half).slice(1, -1));
  if (value instanceof Date && Number.isNaN(value.getTime())) throw notJson("an invalid Date");
  const inner = (member: unknown): string => write(member, indent, depth + 1);
  if ("toJSON" in value && typeof value.toJSON === "function") return inner(value.toJSON());
  if (Array.isArray(value)) return `[${layOut(Array.from(value, inner), indent, depth)}]`;
  const tag = Object.prototype.toString.call(value).slice(8, -1);
  if (tag !== "Object" && tag !== "Module") throw notJson(tag);
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .map(([name, member]) => `${JSON.stringify(name)}:${indent ? " " : ""}${inner(member)}`);
  return `{${layOut(members, indent, depth)}}`;
}

/** A number past the safe range is written with an exponent, because plain digits would be read back as a `bigint`. */
function writeNumber(value: number): string {
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

function layOut(parts: string[], indent: number, depth: number): string {
  if (indent === 0 || parts.length === 0) return parts.join(",");
  const margin = `\n${" ".repeat(indent * depth)}`;
  const line = margin + " ".repeat(indent);
  return line + parts.join(`,${line}`) + margin;
}

function notJson(what: string): Error {
  return invalid(`JSON cannot hold ${what}. Convert it to a string, number, boolean, null, array or plain object.`);
}
