/** Parses JSON without rounding a number, in any runtime. */
import { RawJson } from "./raw-json.ts";

/** Finds numbers that may be rounded. One with at most 15 digits and a two-digit exponent is always kept exactly. */
const MAY_ROUND = /\d[\d.]{15}|\d[eE][+-]?\d{3}/;

/** Like `JSON.parse`, but an integer past the safe range is a `bigint`, and any other number that would round is a `RawJson`. */
export function parseJson(text: string): unknown {
  const parsed: unknown = JSON.parse(text);
  return MAY_ROUND.test(text) ? new Reader(text, false).read() : parsed;
}

/** Parses a reply, leaving each outermost member named `value`, and a kind's `schema`, as a `RawJson`. */
export function parseKeepingValues(text: string): unknown {
  JSON.parse(text);
  return new Reader(text, true).read();
}

/** The significant digits and exponent, so that two spellings of one magnitude compare equal. */
function magnitude(literal: string): string {
  const [mantissa = "", exponent = "0"] = literal.replace("-", "").split(/e/i);
  const [whole = "", fraction = ""] = mantissa.split(".");
  const digits = whole + fraction;
  const first = digits.search(/[1-9]/);
  if (first < 0) return "0";
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return `${digits.slice(first, end)}e${Number(exponent) + whole.length - first}`;
}

function exactNumber(literal: string): number | bigint | RawJson {
  const nearest = Number(literal);
  if (/^-?\d+$/.test(literal)) {
    if (Number.isSafeInteger(nearest)) return nearest;
    // Runtimes cap the size of a bigint, and take quadratic time to build one.
    return literal.length <= 10_000 ? BigInt(literal) : new RawJson(literal);
  }
  const exact = Number.isFinite(nearest) && magnitude(String(nearest)) === magnitude(literal);
  return exact ? nearest : new RawJson(literal);
}

/** Walks text that `JSON.parse` has already accepted. */
class Reader {
  readonly #text: string;
  #keepValues: boolean;
  #at = 0;

  constructor(text: string, keepValues: boolean) {
    this.#text = text;
    this.#keepValues = keepValues;
  }

  read(): unknown {
    const first = this.#peek();
    if (first === '"') return this.#string();
    if (first === "[") return this.#sequence("]", () => this.read());
    // Unlike an assignment, fromEntries makes `__proto__` an ordinary member and does not set the prototype.
    if (first === "{") return Object.fromEntries(this.#sequence("}", () => this.#member()));
    const start = this.#at;
    while (!",]} \t\r\n".includes(this.#text.charAt(this.#at))) this.#at++;
    const literal = this.#text.slice(start, this.#at);
    return "tfn".includes(first) ? JSON.parse(literal) : exactNumber(literal);
  }

  #member(): [string, unknown] {
    this.#peek();
    const name = this.#string();
    this.#peek();
    this.#at++;
    const isKept = name === "value" || name === "schema";
    // A header or a tag may itself be named "value", and stays text.
    if (!this.#keepValues || !(isKept || name === "headers" || name === "tags")) return [name, this.read()];
    const start = this.#at;
    this.#keepValues = false;
    const parsed = this.read();
    this.#keepValues = true;
    return [name, isKept ? new RawJson(this.#text.slice(start, this.#at).trim()) : parsed];
  }

  #sequence<T>(closer: string, readItem: () => T): T[] {
    const items: T[] = [];
    this.#at++;
    while (this.#peek() !== closer) {
      if (items.length > 0) this.#at++;
      items.push(readItem());
    }
    this.#at++;
    return items;
  }

  #string(): string {
    const start = this.#at++;
    while (this.#text[this.#at] !== '"') this.#at += this.#text[this.#at] === "\\" ? 2 : 1;
    return JSON.parse(this.#text.slice(start, ++this.#at));
  }

  #peek(): string {
    while (this.#text.charCodeAt(this.#at) <= 0x20) this.#at++;
    return this.#text.charAt(this.#at);
  }
}
