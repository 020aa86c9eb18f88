/** Reads a .env file. Every value is a string, and nothing in one is expanded or run. */
import { countLineBreaks, FileError, type Item, type Warn } from "./document.ts";

const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t", "\n": "" };

export function parseDotenv(text: string, warn: Warn): Item[] {
  const ignored = /[^\S\n]*(?:[#;][^\n]*)?(?:\n|$)/y;
  const assignment = /[^\S\n]*(?:(?:export|declare -x)[^\S\n]+)?([^\s=#"']+)[^\S\n]*=/y;
  const items = new Map<string, Item>();
  for (let offset = 0, line = 1; offset < text.length; ) {
    ignored.lastIndex = assignment.lastIndex = offset;
    let end: number;
    if (ignored.test(text)) end = ignored.lastIndex;
    else {
      const key = assignment.exec(text)?.[1];
      // The line is not quoted in the message, since it may well be a secret.
      if (key === undefined) throw new FileError(line, "expected NAME=value, or a comment that starts with #");
      const read = readValue(text, assignment.lastIndex, key, line);
      const earlier = items.get(key);
      if (earlier) warn(line, `${key} is also set on line ${earlier.line}; the later value is used`);
      if (/^[“‘].*[”’]$/.test(read.value)) warn(line, `${key} has curly quotes, which are stored as part of its value`);
      items.set(key, { line, key, json: JSON.stringify(read.value) });
      end = read.end;
    }
    line += countLineBreaks(text.slice(offset, end));
    offset = end;
  }
  return [...items.values()];
}

function readValue(text: string, start: number, key: string, line: number): { value: string; end: number } {
  const endOfLine = (from: number): number => text.indexOf("\n", from) + 1 || text.length;
  const rest = text.slice(start, endOfLine(start));
  const quote = rest.trimStart()[0];
  if (quote === undefined || !"\"'`".includes(quote)) {
    return { value: rest.replace(/\s#[\s\S]*/, "").trim(), end: start + rest.length };
  }
  const opening = text.indexOf(quote, start);
  let closing = opening + 1;
  while (closing < text.length && text[closing] !== quote) closing += quote === '"' && text[closing] === "\\" ? 2 : 1;
  if (closing >= text.length) throw new FileError(line, `the value of ${key} has no closing ${quote}`);
  const end = endOfLine(closing);
  if (!/^\s*(#|$)/.test(text.slice(closing + 1, end))) {
    throw new FileError(
      line,
      `the value of ${key} goes on after its closing ${quote}; is a quote missing or unescaped?`,
    );
  }
  const inner = text.slice(opening + 1, closing);
  const value = quote === '"' ? inner.replace(/\\([nrt"\\$`\n])/g, (_, next: string) => ESCAPES[next] ?? next) : inner;
  return { value, end };
}
