/** Parses a request, leaving each value that it carries as text. */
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

/** The deepest place of a value is in an operation of a batch, in the params of a call, in a JSON-RPC batch. */
const ENVELOPE_DEPTH = 5;

/** Throws a SyntaxError if the text is not JSON. */
export function parseRequest(text: string): unknown {
  const checker = new SyntaxChecker(text);
  const request = parse(checker, 0);
  checker.end();
  return request;
}

function parse(checker: SyntaxChecker, depth: number): unknown {
  const opening = depth < ENVELOPE_DEPTH ? checker.peek() : 0;
  if (opening === CHAR.openObject) return parseObject(checker, depth);
  if (opening !== CHAR.openArray) return JSON.parse(checker.value());
  const items: unknown[] = [];
  for (let more = checker.enter(CHAR.closeArray); more; more = checker.more(CHAR.closeArray)) {
    items.push(parse(checker, depth + 1));
  }
  return items;
}

function parseObject(checker: SyntaxChecker, depth: number): Record<string, unknown> {
  const members: Record<string, unknown> = {};
  for (let more = checker.enter(CHAR.closeObject); more; more = checker.more(CHAR.closeObject)) {
    const quoted = checker.name();
    const name: string = quoted.includes("\\") ? JSON.parse(quoted) : quoted.slice(1, -1);
    const staysText = name === "value" || name === "schema" || name === "id";
    const value = staysText ? new SentJson(checker.value(), checker.depth) : parse(checker, depth + 1);
    if (name !== "__proto__") members[name] = value;
    else Object.defineProperty(members, name, { value, enumerable: true, writable: true, configurable: true });
  }
  // Only a call's id is echoed exactly, however many digits it has.
  if (members.id instanceof SentJson && !("jsonrpc" in members)) members.id = JSON.parse(members.id.text);
  return members;
}
