/**
 * Checks JSON from a client while stepping through it. It builds nothing, because JSON.parse can take longer than an
 * election timeout over a few megabytes of small members that would only be thrown away.
 */
import { CHAR } from "./scanner.ts";

const { comma: COMMA, openArray: OPEN_ARRAY, openObject: OPEN_OBJECT, closeObject: CLOSE_OBJECT } = CHAR;
const QUOTE = 0x22;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const ESCAPE = /["\\/bfnrt]|u[0-9a-fA-F]{4}/y;
const LITERALS = ["true", "false", "null"];

/** What may come next inside a value. */
const [VALUE, NAME, SEPARATOR, COMMA_OR_CLOSING] = [0, 1, 2, 3];

/** Every method throws a SyntaxError that says where the text goes wrong. */
export class SyntaxChecker {
  /** How deeply the value last returned by `value` is nested. */
  depth = 0;
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** The next character that is not white space, or -1 at the end. */
  peek(): number {
    this.#at = endOfSpace(this.#text, this.#at);
    return charAt(this.#text, this.#at);
  }

  /** Steps past the opening of an array or object. False if `closing` follows at once. */
  enter(closing: number): boolean {
    this.#at++;
    if (this.peek() !== closing) return true;
    this.#at++;
    return false;
  }

  /** Steps past a comma, or past `closing` and returns false. */
  more(closing: number): boolean {
    const char = this.peek();
    if (char !== COMMA && char !== closing) fail(this.#text, this.#at);
    this.#at++;
    return char === COMMA;
  }

  /** Reads a member's name and its colon, and returns the name as JSON text. */
  name(): string {
    if (this.peek() !== QUOTE) fail(this.#text, this.#at);
    const name = this.#text.slice(this.#at, endOfString(this.#text, this.#at));
    this.#at += name.length;
    if (this.peek() !== COLON) fail(this.#text, this.#at);
    this.#at++;
    return name;
  }

  /** Reads one whole value, and returns its text without white space. */
  value(): string {
    const text = this.#text;
    const outer: number[] = [];
    let at = endOfSpace(text, this.#at);
    let keepFrom = at;
    let kept = "";
    let expected = VALUE;
    let closing = 0;
    let justOpened = false;
    this.depth = 0;
    while (closing !== 0 || expected === VALUE) {
      const char = charAt(text, at);
      if (isSpace(char)) {
        kept += text.slice(keepFrom, at);
        keepFrom = at = endOfSpace(text, at);
        continue;
      }
      const opens = expected === VALUE && (char === OPEN_ARRAY || char === OPEN_OBJECT);
      if (opens) {
        this.depth = Math.max(this.depth, outer.push(closing));
        // Each closing bracket is two places after its opening one.
        closing = char + 2;
        expected = char === OPEN_OBJECT ? NAME : VALUE;
        at++;
      } else if (char === closing && (justOpened || expected === COMMA_OR_CLOSING)) {
        closing = outer.pop() as number;
        expected = COMMA_OR_CLOSING;
        at++;
      } else if (expected === VALUE || (expected === NAME && char === QUOTE)) {
        at = endOfScalar(text, at, char);
        expected = expected === NAME ? SEPARATOR : COMMA_OR_CLOSING;
      } else if (expected === SEPARATOR ? char === COLON : expected === COMMA_OR_CLOSING && char === COMMA) {
        expected = char === COMMA && closing === CLOSE_OBJECT ? NAME : VALUE;
        at++;
      } else fail(text, at);
      justOpened = opens;
    }
    this.#at = at;
    return kept + text.slice(keepFrom, at);
  }

  end(): void {
    if (this.peek() >= 0) fail(this.#text, this.#at);
  }
}

function endOfScalar(text: string, start: number, first: number): number {
  if (first === QUOTE) return endOfString(text, start);
  if (first <= 0x39) return endOfNumber(text, start);
  for (const literal of LITERALS) if (text.startsWith(literal, start)) return start + literal.length;
  return fail(text, start);
}

function endOfString(text: string, start: number): number {
  for (let at = start + 1; ; ) {
    const char = charAt(text, at++);
    if (char === QUOTE) return at;
    if (char < 0x20) fail(text, at - 1);
    if (char !== BACKSLASH) continue;
    ESCAPE.lastIndex = at;
    at = ESCAPE.test(text) ? ESCAPE.lastIndex : fail(text, at);
  }
}

function endOfNumber(text: string, start: number): number {
  let at = charAt(text, start) === 0x2d ? start + 1 : start;
  at = charAt(text, at) === 0x30 ? at + 1 : endOfDigits(text, at);
  if (charAt(text, at) === 0x2e) at = endOfDigits(text, at + 1);
  if (charAt(text, at) !== 0x65 && charAt(text, at) !== 0x45) return at;
  const sign = charAt(text, at + 1);
  return endOfDigits(text, sign === 0x2b || sign === 0x2d ? at + 2 : at + 1);
}

function endOfDigits(text: string, start: number): number {
  let at = start;
  for (let char = charAt(text, at); char >= 0x30 && char <= 0x39; ) char = charAt(text, ++at);
  return at > start ? at : fail(text, at);
}

function endOfSpace(text: string, start: number): number {
  let at = start;
  while (isSpace(charAt(text, at))) at++;
  return at;
}

function isSpace(char: number): boolean {
  return char <= 0x20 && (char === 0x20 || char === 0x0a || char === 0x0d || char === 0x09);
}

function charAt(text: string, at: number): number {
  return at < text.length ? text.charCodeAt(at) : -1;
}

function fail(text: string, at: number): never {
  throw new SyntaxError(
    at < text.length ? `unexpected ${JSON.stringify(text[at])} at character ${at + 1}` : "it ends too soon",
  );
}
