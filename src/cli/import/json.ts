/** Reads JSON with comments and trailing commas. The built-in parsers name no line and let a duplicate name win. */
import { addMember, checkDepth, countLineBreaks, Digits, FileError, type Located } from "./document.ts";

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/** Reads the values that follow one another in `text`, which starts on `firstLine` of its file. */
export function parseJsonValues(text: string, firstLine = 1): Located[] {
  const parser = new JsonParser(text, firstLine);
  const values: Located[] = [];
  while (parser.peek() !== undefined) values.push(parser.value(0));
  return values;
}

class JsonParser {
  readonly #text: string;
  readonly #gap = /\s+|(?:\/\/|#)[^\n]*|\/\*[\s\S]*?\*\//y;
  readonly #word = /[^\s,:[\]{}"/#]+/y;
  readonly #stringStop = /["\\\n]/g;
  #offset = 0;
  #line: number;

  constructor(text: string, firstLine: number) {
    this.#text = text;
    this.#line = firstLine;
  }

  /** Skips space and comments, and returns the next character. */
  peek(): string | undefined {
    for (let gap = this.#take(this.#gap); gap; gap = this.#take(this.#gap)) this.#line += countLineBreaks(gap);
    return this.#text[this.#offset];
  }

  value(depth: number): Located {
    const first = this.peek();
    const line = this.#line;
    checkDepth(depth, line);
    if (first === '"') return { line, value: this.#string() };
    if (first === "[") {
      const elements: Located[] = [];
      this.#each("]", () => elements.push(this.value(depth + 1)));
      return { line, value: elements };
    }
    if (first === "{") {
      const members = new Map<string, Located>();
      this.#each("}", () => this.#member(members, depth));
      return { line, value: members };
    }
    return { line, value: this.#literal() };
  }

  #member(members: Map<string, Located>, depth: number): void {
    if (this.peek() !== '"') throw this.#unexpected("a name in double quotes");
    const line = this.#line;
    const name = this.#string();
    if (this.peek() !== ":") throw this.#unexpected(`":" after ${JSON.stringify(name)}`);
    this.#offset++;
    addMember(members, name, { line, value: this.value(depth + 1).value });
  }

  #each(closer: string, readOne: () => void): void {
    const openedOn = this.#line;
    const opener = this.#text[this.#offset++];
    for (let next = this.peek(); next !== closer; next = this.peek()) {
      if (next === undefined) throw new FileError(openedOn, `this "${opener}" is never closed; is the file cut short?`);
      readOne();
      const after = this.peek();
      if (after === ",") this.#offset++;
      else if (after !== closer && after !== undefined) throw this.#unexpected(`"," or "${closer}"`);
    }
    this.#offset++;
  }

  #string(): string {
    const start = this.#offset;
    this.#stringStop.lastIndex = start + 1;
    let stop = this.#stringStop.exec(this.#text)?.[0];
    for (; stop === "\\"; stop = this.#stringStop.exec(this.#text)?.[0]) this.#stringStop.lastIndex++;
    if (stop !== '"') throw new FileError(this.#line, "a string has no closing quote on its line");
    this.#offset = this.#stringStop.lastIndex;
    try {
      return JSON.parse(this.#text.slice(start, this.#offset));
    } catch {
      throw new FileError(
        this.#line,
        "a string has a bad escape or a control character; write \\\\ for \\, \\t for a tab",
      );
    }
  }

  #literal(): Digits | boolean | null {
    const start = this.#offset;
    const word = this.#take(this.#word);
    if (word === "true" || word === "false" || word === "null") return JSON.parse(word);
    if (NUMBER.test(word)) return new Digits(word);
    this.#offset = start;
    throw this.#unexpected("a JSON value (text goes in double quotes)");
  }

  #take(pattern: RegExp): string {
    pattern.lastIndex = this.#offset;
    const found = pattern.exec(this.#text)?.[0] ?? "";
    this.#offset += found.length;
    return found;
  }

  #unexpected(expected: string): FileError {
    const found = this.#take(this.#word).slice(0, 40) || this.#text[this.#offset];
    return new FileError(this.#line, `expected ${expected}, found ${found ?? "nothing more"}`);
  }
}
