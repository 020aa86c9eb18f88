/** What every import reader produces: values that remember their line, and numbers that keep their digits. */

/** Far above what a value may have, and far below what would overflow the stack. */
const MAX_PARSE_DEPTH = 256;

/** A number as JSON text. It never passes through a float, which would round it. */
export class Digits {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export interface Located {
  line: number;
  value: string | boolean | null | Digits | Located[] | Map<string, Located>;
}

/** One key that a file asks for. */
export interface Item {
  line: number;
  key: string;
  json: string;
  /** Only an export says where a key came from. */
  namespace?: string;
  expiresAt?: number;
  sources?: string[];
  leased?: boolean;
  /** It only marks a folder, and is skipped. */
  isFolder?: boolean;
}

/** Reports something that does not stop the import but that the user should know. */
export type Warn = (line: number, message: string) => void;

export class FileError extends Error {
  readonly line: number;

  constructor(line: number, message: string) {
    super(message);
    this.line = line;
  }
}

export function checkDepth(depth: number, line: number): void {
  if (depth > MAX_PARSE_DEPTH) throw new FileError(line, "the value is nested too deeply");
}

export function addMember(members: Map<string, Located>, name: string, member: Located): void {
  const earlier = members.get(name);
  if (earlier) {
    throw new FileError(member.line, `${JSON.stringify(name)} is already set on line ${earlier.line}; remove one`);
  }
  members.set(name, member);
}

/** Respells a YAML or TOML number (`+1_000`, `0xff`, `.5`, `5.`) as JSON, with the same value. */
export function toDigits(source: string, line: number): Digits {
  const sign = source.startsWith("-") ? "-" : "";
  const bare = source.replace(/^[+-]/, "").replaceAll("_", "");
  if (/^0(x[\da-f]+|o[0-7]+|b[01]+)$/i.test(bare)) return new Digits(`${sign}${BigInt(bare)}`);
  const parts = /^(?=\.?\d)(\d*)(?:\.(\d*))?(e[+-]?\d+)?$/i.exec(bare);
  if (!parts) throw new FileError(line, `JSON has no number like ${source}; put it in quotes to store it as text`);
  const [, whole, fraction, exponent = ""] = parts;
  if (whole && /^0\d/.test(whole)) {
    throw new FileError(line, `${source} could be text, octal or decimal; put it in quotes or drop the leading zero`);
  }
  return new Digits(`${sign}${whole || "0"}${fraction ? `.${fraction}` : ""}${exponent}`);
}

export function jsonOf({ value }: Located): string {
  if (value instanceof Digits) return value.text;
  if (Array.isArray(value)) return `[${value.map(jsonOf).join(",")}]`;
  if (value instanceof Map) {
    return `{${[...value].map(([name, member]) => `${JSON.stringify(name)}:${jsonOf(member)}`).join(",")}}`;
  }
  return JSON.stringify(value);
}

export function member({ value }: Located, name: string): Located | undefined {
  return value instanceof Map ? value.get(name) : undefined;
}

export function textMember(parent: Located, name: string): string {
  const found = member(parent, name);
  if (typeof found?.value === "string") return found.value;
  throw new FileError(found?.line ?? parent.line, `expected an object with the text field "${name}"`);
}

/** Makes a key of each top-level name or, given a separator, of each path to a value that is not an object. */
export function namedItems(root: Located, separator?: string, path = ""): Item[] {
  if (!(root.value instanceof Map)) {
    const found = Array.isArray(root.value) ? "a list" : "a single value";
    throw new FileError(root.line, `expected names with their values, but the file holds ${found}`);
  }
  return [...root.value].flatMap(([name, child]) =>
    separator !== undefined && child.value instanceof Map && child.value.size > 0
      ? namedItems(child, separator, `${path}${name}${separator}`)
      : [{ line: child.line, key: `${path}${name}`, json: jsonOf(child) }],
  );
}

/** For formats in which the last of two settings wins. */
export function lastOfEach(items: Iterable<Item>, warn: Warn): Item[] {
  const byKey = new Map<string, Item>();
  for (const item of items) {
    const earlier = byKey.get(item.key);
    if (earlier) warn(item.line, `${item.key} is also set on line ${earlier.line}; the later value is used`);
    byKey.set(item.key, item);
  }
  return [...byKey.values()];
}

export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at !== -1; at = text.indexOf("\n", at + 1)) count++;
  return count;
}
