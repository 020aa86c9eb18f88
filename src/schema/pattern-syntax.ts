/** Parses the part of ECMAScript's regular expressions that can be matched without backtracking. */
import { SCHEMA_LIMITS, SchemaError } from "./limits.ts";
import { rangesOfProperty } from "./unicode.ts";

/** Inclusive spans of code points, sorted and not overlapping. */
export type Ranges = (readonly [number, number])[];
export type Assertion = "^" | "$" | "b" | "B";
export type Lookaround = { type: "look"; body: Expression; ahead: boolean; negated: boolean };
export type Expression =
  | Lookaround
  | { type: "set"; ranges: Ranges }
  | { type: "assertion"; assertion: Assertion }
  | { type: "sequence" | "choice"; parts: Expression[] }
  | { type: "repeat"; body: Expression; min: number; max: number };

const LAST_CODE_POINT = 0x10ffff;
const CONTROLS: Record<string, number> = { t: 9, n: 10, v: 11, f: 12, r: 13, 0: 0, b: 8 };
/** What \d, \w and \s match. Each pair of characters is the first and the last of a span. */
const CLASSES: Record<string, string> = {
  d: "09",
  w: "09AZ__az",
  s: "\t\r  \xa0\xa0\u1680\u1680\u2000\u200a\u2028\u2029\u202f\u202f\u205f\u205f\u3000\u3000\ufeff\ufeff",
};
const LINE_ENDS = "\n\n\r\r\u2028\u2029";

function spans(pairs: string): Ranges {
  return Array.from({ length: pairs.length / 2 }, (_, at) => [pairs.charCodeAt(2 * at), pairs.charCodeAt(2 * at + 1)]);
}

function complement(ranges: Ranges): Ranges {
  const gaps: Ranges = [];
  let next = 0;
  for (const [low, high] of ranges.toSorted((left, right) => left[0] - right[0])) {
    if (low > next) gaps.push([next, low - 1]);
    next = Math.max(next, high + 1);
  }
  if (next <= LAST_CODE_POINT) gaps.push([next, LAST_CODE_POINT]);
  return gaps;
}

function asRanges(member: number | Ranges): Ranges {
  return typeof member === "number" ? [[member, member]] : member;
}

/** What is left of one schema's allowance for all its patterns. */
export interface PatternAllowance {
  states: number;
  spans: number;
}

export class PatternParser {
  /** Whether the pattern has lookaround or a property escape, which release 1.0.0 refuses. */
  isExtended = false;
  readonly #source: string;
  readonly #allowance: PatternAllowance;
  #at = 0;

  constructor(source: string, allowance: PatternAllowance) {
    this.#source = source;
    this.#allowance = allowance;
  }

  parse(): Expression {
    const { patternChars } = SCHEMA_LIMITS;
    if (this.#source.length > patternChars) throw new SchemaError(`is longer than ${patternChars} characters`);
    const expression = this.#choice(0);
    if (this.#peek()) throw new SchemaError("has an unmatched )");
    return expression;
  }

  #choice(depth: number): Expression {
    const { patternNesting } = SCHEMA_LIMITS;
    if (depth > patternNesting) throw new SchemaError(`nests groups more than ${patternNesting} deep`);
    const options: Expression[] = [];
    do {
      const parts: Expression[] = [];
      while (!["", "|", ")"].includes(this.#peek())) parts.push(this.#piece(depth));
      options.push({ type: "sequence", parts });
    } while (this.#skip("|"));
    return { type: "choice", parts: options };
  }

  #piece(depth: number): Expression {
    const assertion = this.#take(/[$^]|\\[bB]/y)?.[0].at(-1);
    if (assertion) return { type: "assertion", assertion: assertion as Assertion };
    if (this.#quantifier()) throw new SchemaError("has a quantifier with nothing to repeat");
    const body = this.#atom(depth);
    const bounds = this.#quantifier();
    return bounds ? { type: "repeat", body, ...bounds } : body;
  }

  #quantifier(): { min: number; max: number } | undefined {
    const match = this.#take(/(?:([*+?])|\{(\d+)(,?)(\d*)\})\??/y);
    if (!match) return undefined;
    const [, symbol, least, comma, most] = match;
    if (symbol) return { min: symbol === "+" ? 1 : 0, max: symbol === "?" ? 1 : Infinity };
    const bounds = { min: Number(least), max: Number(comma ? most || Infinity : least) };
    if (bounds.min > bounds.max) throw new SchemaError("has a repeat count out of order");
    return bounds;
  }

  #atom(depth: number): Expression {
    if (this.#skip(".")) return { type: "set", ranges: complement(spans(LINE_ENDS)) };
    if (this.#skip("[")) return { type: "set", ranges: this.#class() };
    if (!this.#skip("(")) return { type: "set", ranges: asRanges(this.#member()) };
    const look = this.#take(/\?(<?)([=!])/y);
    if (!look) this.#take(/\?(:|<[A-Za-z_$][\w$]*>)/y);
    if (this.#peek() === "?") throw new SchemaError("uses flags or an unknown kind of group");
    const expression = this.#choice(depth + 1);
    if (!this.#skip(")")) throw new SchemaError("has an unclosed (");
    if (!look) return expression;
    this.isExtended = true;
    return { type: "look", body: expression, ahead: look[1] === "", negated: look[2] === "!" };
  }

  #class(): Ranges {
    const negated = this.#skip("^");
    const ranges: Ranges = [];
    while (!this.#skip("]")) {
      if (!this.#peek()) throw new SchemaError("has an unclosed [");
      const low = this.#member();
      if (!this.#take(/-(?=[^\]])/y)) {
        ranges.push(...asRanges(low));
        continue;
      }
      const high = this.#member();
      if (typeof low !== "number" || typeof high !== "number") {
        ranges.push(...asRanges(low), [0x2d, 0x2d], ...asRanges(high));
      } else if (low <= high) ranges.push([low, high]);
      else throw new SchemaError("has a character range out of order");
    }
    // `complement` also sorts and merges spans, which is why it is applied twice to a class that is not negated.
    return negated ? complement(ranges) : complement(complement(ranges));
  }

  /** One code point, or the ranges of an escape like \d. */
  #member(): number | Ranges {
    if (!this.#skip("\\")) return this.#codePoint();
    const numeric = this.#numericEscape();
    if (numeric !== undefined) return numeric;
    if (this.#take(/[1-9k]|0\d/y)) throw new SchemaError("uses a backreference or an octal escape");
    const property = this.#take(/([pP])\{([^}]*)\}/y);
    if (property) return this.#property(property[2] as string, property[1] === "P");
    if (!this.#peek()) throw new SchemaError("ends with a backslash");
    const letter = this.#take(/[A-Za-z0]/y)?.[0];
    if (!letter) return this.#codePoint();
    const pairs = CLASSES[letter.toLowerCase()];
    if (pairs) return letter in CLASSES ? spans(pairs) : complement(spans(pairs));
    const control = CONTROLS[letter];
    if (control === undefined) throw new SchemaError(`has the unknown escape \\${letter}`);
    return control;
  }

  #property(name: string, negated: boolean): Ranges {
    const ranges = rangesOfProperty(name);
    if (!ranges) throw new SchemaError(`names the unknown Unicode property ${JSON.stringify(name.slice(0, 40))}`);
    this.isExtended = true;
    this.#allowance.spans -= ranges.length;
    if (this.#allowance.spans < 0)
      throw new SchemaError("takes the schema's patterns past their limit on \\p{…}; use fewer");
    return negated ? complement(ranges) : ranges;
  }

  #numericEscape(): number | undefined {
    const pair = this.#take(/u([dD][89abAB][\da-fA-F]{2})\\u([dD][c-fC-F][\da-fA-F]{2})/y);
    if (pair) return String.fromCharCode(Number(`0x${pair[1]}`), Number(`0x${pair[2]}`)).codePointAt(0);
    const control = this.#take(/c[A-Za-z]/y);
    if (control) return control[0].charCodeAt(1) % 32;
    const hex = this.#take(/x([\da-fA-F]{2})|u([\da-fA-F]{4})|u\{([\da-fA-F]+)\}/y);
    if (!hex) return undefined;
    const code = Number(`0x${hex[1] ?? hex[2] ?? hex[3]}`);
    if (code > LAST_CODE_POINT) throw new SchemaError("has an escape past the last code point");
    return code;
  }

  #codePoint(): number {
    const code = this.#source.codePointAt(this.#at) as number;
    this.#at += code > 0xffff ? 2 : 1;
    return code;
  }

  #peek(): string {
    return this.#source.charAt(this.#at);
  }

  #skip(character: string): boolean {
    const found = this.#peek() === character;
    if (found) this.#at++;
    return found;
  }

  #take(sticky: RegExp): RegExpExecArray | null {
    sticky.lastIndex = this.#at;
    const match = sticky.exec(this.#source);
    if (match) this.#at = sticky.lastIndex;
    return match;
  }
}
