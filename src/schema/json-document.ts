/** Parses JSON text on a budget, keeping the exact value of numbers that a double would round. */
import { compareDecimals, type Decimal, parseDecimal } from "./decimal.ts";
import { type Budget, LimitReached, SCHEMA_LIMITS, spend } from "./limits.ts";

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [name: string]: Json };

/**
 * JSON.parse rounds long numbers, and a reviver that kept their text would make it ten times slower. So before parsing,
 * the nth long number is replaced by the stand-in n × 1e200, and its text is kept in a list. A short number has at most
 * 15 characters and an exponent of two digits. A double keeps its digits, and it is far below 1e200, so it cannot be
 * mistaken for a stand-in.
 */
const STAND_IN = 1e200;
const SHORT_MANTISSA = 15;
const SHORT_EXPONENT = 2;
const RECENT_NAMES = 256;

export function isObject(value: Json | undefined): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Whether a number from a document is its own value, rather than a stand-in. */
export function isPlain(value: number): boolean {
  return value < STAND_IN;
}

export class JsonDocument {
  readonly root: Json;
  readonly budget: Budget;
  readonly #longNumbers: string[] = [];

  constructor(text: string, budget: Budget) {
    this.budget = budget;
    spend(budget, 100 + (text.length >> 1));
    this.root = JSON.parse(this.#withStandIns(text, findLongNumbers(text, budget)));
  }

  /** The number's exact text. For a stand-in, that is the long number that it replaced. */
  literal(value: number): string {
    if (isPlain(value)) return `${value}`;
    return this.#longNumbers[Math.round(value / STAND_IN) - 1] ?? `${value}`;
  }

  /** The nearest double. */
  rounded(value: number): number {
    if (isPlain(value)) return value;
    const literal = this.literal(value);
    spend(this.budget, literal.length);
    return Number(literal);
  }

  decimal(value: number): Decimal {
    return parseDecimal(this.literal(value), this.budget);
  }

  isInteger(value: number): boolean {
    if (isPlain(value)) return Number.isInteger(value);
    const literal = this.literal(value);
    spend(this.budget, 10 + (literal.length >> 1));
    return !/[.eE]/.test(literal) || this.decimal(value).exponent >= 0;
  }

  /** A text form of the value. Two values have the same one if and only if JSON Schema calls them equal. */
  canonical(value: Json): string {
    spend(this.budget, 12);
    if (typeof value === "number") return this.#canonicalNumber(value);
    if (typeof value === "string") {
      spend(this.budget, value.length >> 2);
      return `${value.length}"${value}`;
    }
    if (typeof value !== "object" || value === null) return `${value}`;
    let text = "";
    if (Array.isArray(value)) {
      for (const item of value) text += `${this.canonical(item)},`;
      return `[${text}]`;
    }
    const names = Object.keys(value);
    spend(this.budget, 4 * names.length * (32 - Math.clz32(names.length)));
    for (const name of names.sort()) text += `${this.canonical(name)}${this.canonical(value[name] as Json)},`;
    return `{${text}}`;
  }

  #canonicalNumber(value: number): string {
    if (isPlain(value)) return `${value}`;
    const exact = this.decimal(value);
    const rounded = this.rounded(value);
    const fits = Number.isFinite(rounded) && compareDecimals(exact, parseDecimal(`${rounded}`, this.budget)) === 0;
    return fits ? `${rounded}` : `~${exact.sign}:${exact.digits}e${exact.exponent}`;
  }

  #withStandIns(text: string, bounds: number[]): string {
    let result = "";
    let copied = 0;
    for (let position = 0; position < bounds.length; position += 2) {
      const count = this.#longNumbers.push(text.slice(bounds[position], bounds[position + 1]));
      result += `${text.slice(copied, bounds[position])}${count}e200`;
      copied = bounds[position + 1] as number;
    }
    return result + text.slice(copied);
  }
}

/** The start and end of each long number. Also charges for what JSON.parse is about to build, and bounds nesting. */
function findLongNumbers(text: string, budget: Budget): number[] {
  const bounds: number[] = [];
  let depth = 0;
  let steps = 0;
  let at = 0;
  let lastString = 0;
  const recentNames = new Int32Array(RECENT_NAMES);
  while (at < text.length && steps <= budget.steps) {
    const code = text.charCodeAt(at++);
    if (code === 0x22) {
      lastString = at;
      at = skipString(text, at);
      steps += 2;
    } else if (code === 0x3a) {
      // JSON.parse is far slower on a property name that is new to it, so a name not seen recently is charged more.
      const hash = hashText(text, lastString, at);
      if (recentNames[hash & (RECENT_NAMES - 1)] !== hash) steps += 60;
      recentNames[hash & (RECENT_NAMES - 1)] = hash;
    } else if (code === 0x5b || code === 0x7b) {
      if (++depth > SCHEMA_LIMITS.nesting) throw new LimitReached(`is nested more than ${SCHEMA_LIMITS.nesting} deep`);
      steps += 5;
    } else if (code === 0x5d || code === 0x7d) {
      depth--;
    } else if (code === 0x2d || (code >= 0x30 && code <= 0x39)) {
      const start = at - 1;
      at = skipDigits(text, at);
      let long = at - start > SHORT_MANTISSA;
      if ((text.charCodeAt(at) | 0x20) === 0x65) {
        const exponent = text[at + 1] === "-" || text[at + 1] === "+" ? at + 2 : at + 1;
        at = skipDigits(text, exponent);
        long ||= at - exponent > SHORT_EXPONENT;
      }
      if (long) bounds.push(start, at);
      steps += long ? 40 : 1;
    }
  }
  spend(budget, steps);
  return bounds;
}

function skipDigits(text: string, from: number): number {
  let at = from;
  for (; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code !== 0x2e && (code < 0x30 || code > 0x39)) break;
  }
  return at;
}

function skipString(text: string, from: number): number {
  let at = from;
  while (at < text.length) {
    const code = text.charCodeAt(at++);
    if (code === 0x22) break;
    if (code === 0x5c) at++;
  }
  return at;
}

function hashText(text: string, from: number, to: number): number {
  let hash = 0;
  for (let at = from; at < to; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash ^ (hash >>> 16);
}
