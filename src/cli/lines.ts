/** Reads text or JSON a line at a time as it arrives, so that input may be endless, or larger than memory. */
import { LIMITS } from "../limits.ts";
import { encodingOf } from "./import/decode.ts";
import { FileError, type Located } from "./import/document.ts";
import { parseJsonValues } from "./import/json.ts";

/** Stands between lines wherever the next has yet to arrive, and may be long in coming. */
export const LULL = Symbol("lull");

export type Lines<Item> = AsyncIterable<Item | typeof LULL>;
type TextLine = Located & { value: string };

const LINE_END = /\r\n?|\n/;
const MAX_CHARS = LIMITS.requestBytes;

export async function* textLines(chunks: AsyncIterable<Uint8Array>): Lines<TextLine> {
  let decoder: TextDecoder | undefined;
  let [line, rest, endedInReturn] = [1, "", false];
  const decode = (chunk?: Uint8Array): string => {
    try {
      return decoder?.decode(chunk, { stream: chunk !== undefined }) ?? "";
    } catch {
      // The chunk may begin within a character, which is not the fault that is looked for.
      const lossy = new TextDecoder(decoder?.encoding as Bun.Encoding).decode(chunk).replace(/^\ufffd{1,3}/, "");
      const good = lossy.slice(0, Math.max(0, lossy.indexOf("\ufffd")));
      const problem = `the text is not valid ${decoder?.encoding.toUpperCase()}; save it as UTF-8`;
      throw new FileError(line + good.split(LINE_END).length - 1, problem);
    }
  };
  const numbered = (text: string): TextLine => {
    if (text.includes("\0")) throw new FileError(line, "this is binary data, not text");
    // Joining files leaves their byte-order marks in the middle.
    return { line: line++, value: text.replace(/^\ufeff+/, "") };
  };
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    decoder ??= new TextDecoder(encodingOf(chunk) as Bun.Encoding, { fatal: true });
    const text = decode(chunk);
    const parts = (endedInReturn ? text.replace(/^\n/, "") : text).split(LINE_END);
    if (text !== "") endedInReturn = text.endsWith("\r");
    parts[0] = rest + parts[0];
    rest = parts.pop() ?? "";
    for (const part of parts) yield numbered(part);
    if (rest.length > MAX_CHARS) throw new FileError(line, `this line is longer than ${MAX_CHARS} characters`);
    yield LULL;
  }
  rest += decode();
  // DOS tools end a file with Ctrl-Z.
  if (rest.endsWith("\x1a")) rest = rest.slice(0, -1);
  if (rest !== "") yield numbered(rest);
}

/** A value may also be laid out over several lines, as `jq` prints it. */
export async function* jsonLines(chunks: AsyncIterable<Uint8Array>): Lines<Located> {
  let [text, firstLine, depth] = ["", 1, 0];
  for await (const next of textLines(chunks)) {
    if (next === LULL) {
      yield next;
      continue;
    }
    if (text === "") firstLine = next.line;
    text += `${next.value}\n`;
    depth += nestingOf(next.value);
    if (depth > 0 && text.length <= MAX_CHARS) continue;
    if (depth > 0) throw new FileError(firstLine, `this value is never closed, or is over ${MAX_CHARS} characters`);
    yield* oneValue(text, firstLine);
    [text, depth] = ["", 0];
  }
  yield* oneValue(text, firstLine);
}

/** Gives none for a line that is empty or a comment. */
function oneValue(text: string, firstLine: number): Located[] {
  const values = parseJsonValues(text.trimEnd(), firstLine);
  if (values[1]) throw new FileError(values[1].line, "a second JSON value starts on this line");
  return values;
}

/** How many more brackets a line opens than it closes. A string that is not closed makes it end here, to be refused. */
function nestingOf(line: string): number {
  let [depth, isInString] = [0, false];
  for (const [token] of line.matchAll(/\\.|\/\/|["#[\]{}]/g)) {
    if (token === '"') isInString = !isInString;
    else if (isInString) continue;
    else if (token === "#" || token === "//") break;
    else depth += Number("[{".includes(token)) - Number("]}".includes(token));
  }
  return isInString ? -Infinity : depth;
}
