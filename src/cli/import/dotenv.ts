/**
 * Reads a .env file. Every value is a string, and nothing in one is expanded or run. The dotenv package passes over a line
 * that it cannot read, so the file is cut into settings here, where such a line can be named.
 */
import { parse } from "dotenv";
import { countLineBreaks, FileError, type Item, lastOfEach, type Warn } from "./document.ts";

export function parseDotenv(text: string, warn: Warn): Item[] {
  return lastOfEach(settingsOf(text, warn), warn);
}

function* settingsOf(text: string, warn: Warn): Generator<Item> {
  const ignored = /[^\S\n]*(?:[#;][^\n]*)?(?:\n|$)/y;
  const assignment = /[^\S\n]*(?:(?:export|declare -x)[^\S\n]+)?(?:([^\s=#"']+)[^\S\n]*=|([\w.-]+):[^\S\n])/y;
  for (let offset = 0, line = 1; offset < text.length; ) {
    ignored.lastIndex = assignment.lastIndex = offset;
    let end: number;
    if (ignored.test(text)) end = ignored.lastIndex;
    else {
      const [, name, key = name] = assignment.exec(text) ?? [];
      // The line is not quoted in the message, since it may well be a secret.
      if (key === undefined) throw new FileError(line, "expected NAME=value, or a comment that starts with #");
      const read = readValue(text, assignment.lastIndex, key, line);
      if (/^[“‘].*[”’]$/.test(read.value)) warn(line, `${key} has curly quotes, which are stored as part of its value`);
      if (read.hasBareHash)
        warn(line, `${key} keeps its #, as in a shell; dotenv would end the value there, so quote it`);
      yield { line, key, json: JSON.stringify(read.value) };
      end = read.end;
    }
    line += countLineBreaks(text.slice(offset, end));
    offset = end;
  }
}

function readValue(
  text: string,
  start: number,
  key: string,
  line: number,
): { value: string; end: number; hasBareHash?: boolean } {
  const endOfLine = (from: number): number => text.indexOf("\n", from) + 1 || text.length;
  const rest = text.slice(start, endOfLine(start));
  const quote = rest.trimStart()[0];
  if (quote === undefined || !"\"'`".includes(quote)) {
    const value = rest.replace(/\s#[\s\S]*/, "").trim();
    return { value, end: start + rest.length, hasBareHash: value.includes("#") };
  }
  // A quote after a backslash closes the value only if no later one does, as in "C:\temp\".
  const opening = text.indexOf(quote, start);
  const endsLine = /[^\S\n]*(?:#|\n|$)/y;
  let [closing, at] = [-1, text.indexOf(quote, opening + 1)];
  if (at < 0) throw new FileError(line, `the value of ${key} has no closing ${quote}`);
  for (; at >= 0; at = text[at - 1] === "\\" ? text.indexOf(quote, at + 1) : -1) {
    endsLine.lastIndex = at + 1;
    if (endsLine.test(text)) closing = at;
  }
  if (closing < 0) {
    throw new FileError(
      line,
      `the value of ${key} goes on after its closing ${quote}; is a quote missing or unescaped?`,
    );
  }
  return { value: parse(`V=${text.slice(opening, closing + 1)}`).V ?? "", end: endOfLine(closing) };
}
