/** Parses a request a slice at a time, leaving each value that it carries as text. */
import { tooLarge } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { CHAR } from "./scanner.ts";
import { SyntaxChecker } from "./syntax.ts";
import { JsonText } from "./text.ts";

/** A value as it was sent, not yet checked against any limit. */
export class SentJson extends JsonText {
  readonly depth: number;

  constructor(text: string, depth: number) {
    super(text);
    this.depth = depth;
  }
}

/**
 * How deep a request's own structure goes: a JSON-RPC call, its params, their operations, one operation, its records, and
 * one record. Anything deeper is a mistake, and is left as text, which no field accepts.
 */
const ENVELOPE_DEPTH = 6;
const SHORT_CHARS = 1024;
const SHORT_NAME_CHARS = 32;
/** A slice takes well under a millisecond. */
const SLICE = { chars: 32 * 1024, members: 1000 };

/** An array or object that is being read, and the name of its current member. */
interface Open {
  container: unknown[] | Record<string, unknown>;
  name: string;
}

/** The members of `headers` and `tags` have names that a user chose, which may be any of these. */
function staysText(name: string): boolean {
  return name === "value" || name === "id" || name === "schema" || name === "headers" || name === "tags";
}

/** Parses a text that is one value and nothing else. */
export class ValueParser {
  /** Once `advance` has returned true. */
  result: SentJson | undefined;
  readonly #checker: SyntaxChecker;
  readonly #length: number;

  constructor(text: string) {
    this.#checker = new SyntaxChecker(text);
    this.#length = text.length;
  }

  /** Returns whether it has finished. Throws a SyntaxError if the text is not JSON. */
  advance(): boolean {
    const checker = this.#checker;
    const text = checker.skip(Math.min(this.#length, checker.position + SLICE.chars));
    if (text === undefined) return false;
    this.result = new SentJson(checker.tight(text, LIMITS.valueBytes), checker.depth);
    checker.end();
    return true;
  }
}

export class RequestParser {
  /** Once `advance` has returned true. */
  result: unknown;
  readonly #checker: SyntaxChecker;
  readonly #length: number;
  readonly #splitsBatch: boolean;
  readonly #open: Open[] = [];
  #members = 0;
  #isInValue = false;

  /** With `splitsBatch`, an array is taken for a JSON-RPC batch, and its items are left as `JsonText`. */
  constructor(text: string, splitsBatch = false) {
    this.#checker = new SyntaxChecker(text);
    this.#length = text.length;
    this.#splitsBatch = splitsBatch && this.#checker.peek() === CHAR.openArray;
  }

  /** The `id` of a JSON-RPC call, if that has been read. */
  get id(): unknown {
    return Object(this.#open[0]?.container).id;
  }

  get isCall(): boolean {
    return "jsonrpc" in Object(this.#open[0]?.container);
  }

  /** Returns whether it has finished. Throws a SyntaxError if the text is not JSON, and an ApiError past a limit. */
  advance(): boolean {
    const checker = this.#checker;
    const pauseAt = Math.min(this.#length, checker.position + SLICE.chars);
    for (const last = this.#members + SLICE.members; this.#members < last; ) {
      const parent = this.#open.at(-1);
      const isKept = parent !== undefined && staysText(parent.name);
      const opening = this.#isInValue ? 0 : checker.peek();
      const opens = opening === CHAR.openObject || opening === CHAR.openArray;
      let value: unknown;
      if (opens && !isKept && this.#open.length < (this.#splitsBatch ? 1 : ENVELOPE_DEPTH)) {
        value = opening === CHAR.openObject ? {} : [];
        // In ASCII, ] and } each come two places after [ and {.
        if (checker.enter(opening + 2)) {
          this.#open.push(this.#next({ container: value as Open["container"], name: "" }));
          continue;
        }
      } else {
        const text = checker.skip(pauseAt);
        this.#isInValue = text === undefined;
        if (text === undefined) return false;
        if (isKept) value = new SentJson(checker.tight(text, LIMITS.valueBytes), checker.depth);
        else value = checker.depth > 0 || this.#splitsBatch ? new JsonText(text) : this.#scalarOf(text);
      }
      if (this.#store(value)) return true;
    }
    return false;
  }

  /** A slice is quicker than a parse, but keeps all of the request in memory for as long as it is used. */
  #scalarOf(text: string): unknown {
    const isPlain = this.#length <= SHORT_CHARS && text.startsWith('"') && !text.includes("\\");
    return isPlain ? text.slice(1, -1) : JSON.parse(text);
  }

  /** Puts a finished value in its place, and closes whatever ends after it. Returns whether that was the whole request. */
  #store(finished: unknown): boolean {
    let value = finished;
    for (let open = this.#open.at(-1); open; open = this.#open.at(-1)) {
      const { container, name } = open;
      const isArray = Array.isArray(container);
      if (isArray) container.push(value);
      else if (name !== "__proto__") container[name] = value;
      else Object.defineProperty(container, name, { value, enumerable: true, writable: true, configurable: true });
      if (this.#checker.more(isArray ? CHAR.closeArray : CHAR.closeObject)) {
        this.#next(open);
        return false;
      }
      this.#open.pop();
      // A JSON-RPC call's id stays text, so that it is echoed with all its digits. Any other id is an ordinary field.
      if (!isArray && container.id instanceof SentJson && container.id.depth === 0 && !("jsonrpc" in container))
        container.id = JSON.parse(container.id.text);
      value = container;
    }
    this.#checker.end();
    this.result = value;
    return true;
  }

  /** Steps to the start of the next member or item. */
  #next(open: Open): Open {
    this.#members++;
    if (this.#splitsBatch && this.#members > LIMITS.rpcBatchCalls)
      throw tooLarge("A JSON-RPC batch", LIMITS.rpcBatchCalls, "calls");
    if (this.#members > LIMITS.requestMembers)
      throw tooLarge("The request, apart from its values,", LIMITS.requestMembers, "members");
    if (Array.isArray(open.container)) return open;
    const quoted = this.#checker.name();
    open.name = nameOf(quoted);
    return open;
  }
}

/**
 * The names that were met last, by a rough hash. A string that has been a property's name before is several times quicker
 * to store under than a new one, and a long list repeats the same few.
 */
const recentNames: ({ quoted: string; name: string } | undefined)[] = new Array(256).fill(undefined);

function nameOf(quoted: string): string {
  if (quoted.length > SHORT_NAME_CHARS) return JSON.parse(quoted);
  const slot = (quoted.charCodeAt(1) * 13 + quoted.length) & 255;
  const recent = recentNames[slot];
  if (recent?.quoted === quoted) return recent.name;
  // Neither is a slice, which would keep its request in memory.
  const name: string = JSON.parse(quoted);
  recentNames[slot] = { quoted: JSON.stringify(name), name };
  return name;
}
