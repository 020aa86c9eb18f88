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
/** What needs no escape. A pattern gets through a long run many times faster than a loop, but is slower to start. */
const PLAIN = /[ !#-[\]-\uffff]*/y;
const SHORT_STRING = 32;
const LITERALS = ["true", "false", "null"];

/** What may come next inside a value. */
const [VALUE, NAME, SEPARATOR, COMMA_OR_CLOSING] = [0, 1, 2, 3];

/** How far the reading of one value has come. */
interface Reading {
  start: number;
  /** What closes each array or object that is open, apart from the innermost. */
  outer: Uint8Array;
  open: number;
  closing: number;
  expected: number;
  justOpened: boolean;
  spaces: number;
}

/** Making one of these takes longer than reading a small value, so all share it. A reading that pauses takes a copy. */
const SHARED_OUTER: Uint8Array = new Uint8Array(16);

/** Every method throws a SyntaxError that says where the text goes wrong. */
export class SyntaxChecker {
  /** How deeply the value last returned by `value` is nested. */
  depth = 0;
  #spaces = 0;
  #paused: Reading | undefined;
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  get position(): number {
    return this.#at;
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
    return this.tight(this.skip() as string);
  }

  /** The text that `skip` has just returned, without white space, unless it would be longer than `maxChars` anyway. */
  tight(text: string, maxChars = Number.POSITIVE_INFINITY): string {
    return this.#spaces > 0 && text.length - this.#spaces <= maxChars ? withoutSpace(text) : text;
  }

  /** Reads one value, and returns its text as it is. Past `pauseAt` it returns undefined, and the next call goes on. */
  skip(pauseAt = this.#text.length): string | undefined {
    const text = this.#text;
    const paused = this.#paused;
    let at = paused ? this.#at : endOfSpace(text, this.#at);
    const start = paused?.start ?? at;
    let outer = paused?.outer ?? SHARED_OUTER;
    let open = paused?.open ?? 0;
    let closing = paused?.closing ?? 0;
    let expected = paused?.expected ?? VALUE;
    let justOpened = paused?.justOpened ?? false;
    let spaces = paused?.spaces ?? 0;
    let depth = paused ? this.depth : 0;
    while ((closing !== 0 || expected === VALUE) && at <= pauseAt) {
      const char = charAt(text, at);
      if (isSpace(char)) {
        spaces++;
        at++;
        continue;
      }
      const opens = expected === VALUE && (char === OPEN_ARRAY || char === OPEN_OBJECT);
      if (opens) {
        if (open === outer.length) outer = doubled(outer);
        outer[open++] = closing;
        if (open > depth) depth = open;
        // In ASCII, ] and } each come two places after [ and {.
        closing = char + 2;
        expected = char === OPEN_OBJECT ? NAME : VALUE;
        at++;
      } else if (char === closing && (justOpened || expected === COMMA_OR_CLOSING)) {
        closing = outer[--open] as number;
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
    this.depth = depth;
    this.#spaces = spaces;
    const isWhole = closing === 0 && expected !== VALUE;
    if (!isWhole && outer === SHARED_OUTER) outer = outer.slice();
    this.#paused = isWhole ? undefined : { start, outer, open, closing, expected, justOpened, spaces };
    return isWhole ? text.slice(start, at) : undefined;
  }

  end(): void {
    if (this.peek() >= 0) fail(this.#text, this.#at);
  }
}

function doubled(bytes: Uint8Array): Uint8Array {
  const larger = new Uint8Array(2 * bytes.length);
  larger.set(bytes);
  return larger;
}

/** For checked JSON. It copies units, since joining a million short slices would take ten times as long. */
function withoutSpace(text: string): string {
  const units = new Uint16Array(text.length);
  let length = 0;
  let allBits = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const char = text.charCodeAt(at);
    if (char <= 0x20 && !inString) continue;
    units[length++] = char;
    allBits |= char;
    if (char === QUOTE) inString = !inString;
    else if (char === BACKSLASH) units[length++] = text.charCodeAt(++at);
  }
  // A string of one byte to the character takes half the memory, and is quicker to store and send.
  if (allBits <= 0xff) return Buffer.from(units.subarray(0, length)).toString("latin1");
  return Buffer.from(units.buffer, 0, 2 * length).toString("utf16le");
}

function endOfScalar(text: string, start: number, first: number): number {
  if (first === QUOTE) return endOfString(text, start);
  if (first <= 0x39) return endOfNumber(text, start);
  for (const literal of LITERALS) if (text.startsWith(literal, start)) return start + literal.length;
  return fail(text, start);
}

function endOfString(text: string, start: number): number {
  for (let at = start + 1, plainUntil = at + SHORT_STRING; ; ) {
    if (at > plainUntil) {
      PLAIN.lastIndex = at;
      PLAIN.test(text);
      at = PLAIN.lastIndex;
      plainUntil = at + SHORT_STRING;
    }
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
