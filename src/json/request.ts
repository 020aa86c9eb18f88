/** Parses a request, leaving each value that it carries as text. */
import { CHAR, Scanner } from "./scanner.ts";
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
  const parsed = JSON.parse(text);
  keepTexts(new Scanner(text), parsed, 0);
  return parsed;
}

/** Walks the text and what JSON.parse made of it together. Of a repeated member, the last one wins in both. */
function keepTexts(scanner: Scanner, parsed: unknown, depth: number): void {
  const opening = scanner.peek();
  const descends = depth < ENVELOPE_DEPTH && typeof parsed === "object" && parsed !== null;
  if (descends && opening === CHAR.openArray && Array.isArray(parsed)) {
    for (let position = 0; scanner.next(); position++) keepTexts(scanner, parsed[position], depth + 1);
  } else if (descends && opening === CHAR.openObject && Object.getPrototypeOf(parsed) === Object.prototype) {
    const members = parsed as Record<string, unknown>;
    while (scanner.next()) {
      const name = scanner.name();
      if (!Object.hasOwn(members, name)) scanner.value();
      else if (staysText(name, members)) members[name] = new SentJson(scanner.value(), scanner.depth);
      else keepTexts(scanner, members[name], depth + 1);
    }
  } else {
    scanner.value();
  }
}

/** A call's id is echoed exactly, however many digits it has. */
function staysText(name: string, members: Record<string, unknown>): boolean {
  return name === "value" || name === "schema" || (name === "id" && "jsonrpc" in members);
}
