/** Finds where things end in JSON that is known to be well-formed. */
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
export const CHAR = { comma: 0x2c, openArray: 0x5b, closeArray: 0x5d, openObject: 0x7b, closeObject: 0x7d } as const;

export class Scanner {
  readonly #text: string;
  #position = 0;

  constructor(text: string) {
    this.#text = text;
  }

  get position(): number {
    return this.#position;
  }

  /** The next character that is not white space. */
  peek(): number {
    while (this.#text.charCodeAt(this.#position) <= 0x20) this.#position++;
    return this.#text.charCodeAt(this.#position);
  }

  /** Steps into an array or object, or past a comma. False once that has ended. */
  next(): boolean {
    if (isClosing(this.#take())) return false;
    if (!isClosing(this.peek())) return true;
    this.#position++;
    return false;
  }

  /** Reads a member's name and its colon. */
  name(): string {
    const start = this.#position;
    this.#position = this.#endOfString(start);
    const inner = this.#text.slice(start + 1, this.#position - 1);
    this.#take();
    return inner.includes("\\") ? JSON.parse(`"${inner}"`) : inner;
  }

  /** Reads one whole value, and returns its text without white space. */
  value(): string {
    const text = this.#text;
    this.peek();
    let [start, position, open, kept] = [this.#position, this.#position, 0, ""];
    while (position < text.length) {
      const char = text.charCodeAt(position);
      if (open === 0 && (char <= 0x20 || char === CHAR.comma || isClosing(char))) break;
      if (char === CHAR.openArray || char === CHAR.openObject) open++;
      else if (isClosing(char)) open--;
      else if (char <= 0x20) {
        if (position > start) kept += text.slice(start, position);
        start = position + 1;
      }
      position = char === QUOTE ? this.#endOfString(position) : position + 1;
    }
    this.#position = position;
    return kept + text.slice(start, position);
  }

  #take(): number {
    const char = this.peek();
    this.#position++;
    return char;
  }

  #endOfString(start: number): number {
    for (let end = this.#text.indexOf('"', start + 1); end > 0; end = this.#text.indexOf('"', end + 1)) {
      let before = end - 1;
      while (this.#text.charCodeAt(before) === BACKSLASH) before--;
      if ((end - before) % 2 === 1) return end + 1;
    }
    return this.#text.length;
  }
}

function isClosing(char: number): boolean {
  // The end of the text closes everything, so that no loop can run past it.
  return char === CHAR.closeArray || char === CHAR.closeObject || Number.isNaN(char);
}
