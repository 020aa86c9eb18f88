/**
 * Reads TOML with Bun's parser, which has three gaps: its errors name no line, it refuses long integers, and it
 * rewrites dates.
 *
 * So the file is first cut into statements, each with its line. Every number and date is replaced by a string that
 * holds a random mark, the line and the original text, and `locate` turns those strings back after parsing.
 */
import { checkDepth, countLineBreaks, FileError, type Located, toDigits } from "./document.ts";

const TOKEN =
  /"""(?:\\[\s\S]|[^\\])*?"{3,5}|'''[\s\S]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*|\d{4}-\d\d-\d\d \d\d:[\w+:.-]*|[\w+:.-]+|[\s\S]/g;

interface Statement {
  line: number;
  text: string;
}

export function parseToml(text: string): Located {
  const mark = crypto.randomUUID();
  const statements = splitStatements(text, mark);
  let table: unknown;
  try {
    table = parseStatements(statements);
  } catch (error) {
    throw locateFailure(statements, error);
  }
  return locate(table, { line: 1, children: linesOfNames(statements) }, mark, 0);
}

function splitStatements(text: string, mark: string): Statement[] {
  const statements: Statement[] = [];
  const open: string[] = [];
  let current: Statement = { line: 1, text: "" };
  let line = 1;
  let inValue = false;
  for (const [token] of `${text}\n`.matchAll(TOKEN)) {
    current.text += inValue && isNumberOrDate(token) ? `"${mark} ${line} ${token}"` : token;
    line += countLineBreaks(token);
    if (token === "=") inValue = true;
    else if (token === "{" || (token === "[" && inValue)) {
      open.push(token);
      inValue = token === "[";
    } else if (token === "}" || token === "]") open.pop();
    else if (token === ",") inValue = open.at(-1) === "[";
    else if (token === "\n" && open.length === 0) {
      if (!/^\s*(#|$)/.test(current.text)) statements.push(current);
      current = { line, text: "" };
      inValue = false;
    }
  }
  return current.text ? [...statements, current] : statements;
}

function isNumberOrDate(token: string): boolean {
  if (/^([+-]?[1-9](_?\d)*|0x[\da-fA-F](_?[\da-fA-F])*)$/.test(token)) return true;
  return /^[+-]?(\d|inf$|nan$)/.test(token) && failureOf([{ line: 1, text: `a=${token}` }]) === undefined;
}

function parseStatements(statements: Statement[]): unknown {
  return Bun.TOML.parse(statements.map(({ text }) => text).join(""));
}

function failureOf(statements: Statement[]): unknown {
  try {
    parseStatements(statements);
  } catch (error) {
    return error;
  }
}

/** Finds the first bad statement by binary search. The statements before it parse, and any longer run does not. */
function locateFailure(statements: Statement[], error: unknown): FileError {
  let good = 0;
  let bad = statements.length;
  while (bad - good > 1) {
    const middle = (good + bad) >> 1;
    if (failureOf(statements.slice(0, middle)) === undefined) good = middle;
    else bad = middle;
  }
  const { message } = (failureOf(statements.slice(0, bad)) ?? error) as Error;
  return new FileError(statements[good]?.line ?? 1, message.replace("TOML Parse error: ", ""));
}

interface Lines {
  line: number;
  children: Map<string, Lines>;
}

/** Finds where each name first appears, by parsing each statement alone. */
function linesOfNames(statements: Statement[]): Map<string, Lines> {
  const root: Lines = { line: 1, children: new Map() };
  const record = (parent: Lines, table: unknown, line: number): Lines => {
    let last = parent;
    for (const [name, value] of isTable(table) ? Object.entries(table) : []) {
      const child = parent.children.get(name) ?? { line, children: new Map() };
      parent.children.set(name, child);
      last = record(child, value, line);
    }
    return last;
  };
  let section = root;
  for (const statement of statements) {
    const isHeader = statement.text.trimStart().startsWith("[");
    const last = record(isHeader ? root : section, parseStatements([statement]), statement.line);
    if (isHeader) section = last;
  }
  return root.children;
}

function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function locate(value: unknown, lines: Lines, mark: string, depth: number): Located {
  const { line, children } = lines;
  checkDepth(depth, line);
  if (Array.isArray(value)) return { line, value: value.map((element) => locate(element, lines, mark, depth + 1)) };
  if (isTable(value)) {
    const members = Object.entries(value).map(([name, child]): [string, Located] => [
      name,
      locate(child, children.get(name) ?? { line, children: new Map() }, mark, depth + 1),
    ]);
    return { line, value: new Map(members) };
  }
  if (typeof value !== "string" || !value.startsWith(mark)) return { line, value: value as string | boolean };
  const [, ownLine, ...words] = value.split(" ");
  const source = words.join(" ");
  return { line, value: /^\d{4}-|:/.test(source) ? source : toDigits(source, Number(ownLine)) };
}
