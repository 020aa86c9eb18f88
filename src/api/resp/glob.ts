/**
 * Redis's patterns: `*`, `?`, `[a-z]`, `[^a-z]` and `\`, over bytes. Matching never backtracks. It keeps one bit for each
 * place in the pattern that the text so far could have reached, so a byte costs the same whatever the pattern's stars.
 */
import { tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Bytes } from "./bytes.ts";

const BYTES = 256;
const SPECIAL = /[*?[\\]/;

export class Glob {
  /** What every match starts with. */
  readonly prefix: Bytes;
  /** What it costs to match one byte. */
  readonly words: number;
  readonly #isAll: boolean;
  /** How many bytes it takes, apart from its stars. */
  #places = 0;
  /** For each byte, the places that it leads to from the one before. */
  readonly #accepted: Int32Array;
  /** The places that a star follows, and that any byte therefore stays at. */
  readonly #stars: Int32Array;
  readonly #reached: Int32Array;

  constructor(pattern: Bytes) {
    if (pattern.length > LIMITS.respPatternBytes) throw tooLarge("The pattern", LIMITS.respPatternBytes);
    this.#isAll = pattern === "*";
    this.prefix = pattern.split(SPECIAL, 1)[0] as Bytes;
    this.words = (pattern.replaceAll("*", "").length >> 5) + 1;
    this.#accepted = new Int32Array(this.#isAll ? 0 : BYTES * this.words);
    this.#stars = new Int32Array(this.words);
    this.#reached = new Int32Array(this.words);
    for (let at = 0; at < pattern.length; ) at = this.#add(pattern, at);
  }

  matches(text: Bytes): boolean {
    if (this.#isAll) return true;
    if (text.length < this.#places) return false;
    // As in Redis, no star but a lone one matches an empty text.
    if (text === "") return this.#stars[0] === 0;
    const [reached, accepted, stars, words] = [this.#reached.fill(0), this.#accepted, this.#stars, this.words];
    reached[0] = 1;
    for (let at = 0; at < text.length; at++) {
      const row = text.charCodeAt(at) * words;
      let [carry, any] = [0, 0];
      for (let word = 0; word < words; word++) {
        const before = reached[word] as number;
        const after = (((before << 1) | carry) & (accepted[row + word] as number)) | (before & (stars[word] as number));
        reached[word] = after;
        carry = before >>> 31;
        any |= after;
      }
      if (any === 0) return false;
    }
    return (((reached[this.#places >> 5] as number) >>> this.#places) & 1) === 1;
  }

  /** Takes one element of the pattern, and returns where the next begins. */
  #add(pattern: Bytes, at: number): number {
    const char = pattern[at];
    if (char === "*") {
      (this.#stars[this.#places >> 5] as number) |= 1 << this.#places;
      return at + 1;
    }
    this.#places++;
    if (char === "[") return this.#addClass(pattern, at + 1);
    const last = char === "\\" && at + 1 < pattern.length ? at + 1 : at;
    if (char === "?") for (let byte = 0; byte < BYTES; byte++) this.#accept(byte);
    else this.#accept(pattern.charCodeAt(last));
    return last + 1;
  }

  /** A class that is not closed runs to the end of the pattern. */
  #addClass(pattern: Bytes, start: number): number {
    const isNegated = pattern[start] === "^";
    const listed = new Uint8Array(BYTES);
    // Redis orders the ends of a range as signed bytes.
    const rankAt = (at: number): number => pattern.charCodeAt(at) ^ 0x80;
    let at = start + Number(isNegated);
    for (; at < pattern.length && pattern[at] !== "]"; at++) {
      if (pattern[at] === "\\" && at + 1 < pattern.length) listed[rankAt(++at)] = 1;
      else if (pattern[at + 1] === "-" && at + 2 < pattern.length) {
        const ends = [rankAt(at), rankAt(at + 2)];
        listed.fill(1, Math.min(...ends), Math.max(...ends) + 1);
        at += 2;
      } else listed[rankAt(at)] = 1;
    }
    for (let byte = 0; byte < BYTES; byte++) if (listed[byte ^ 0x80] !== Number(isNegated)) this.#accept(byte);
    return at + 1;
  }

  #accept(byte: number): void {
    (this.#accepted[byte * this.words + (this.#places >> 5)] as number) |= 1 << this.#places;
  }
}
