/** Works out which format a file has, and reads it as a list of keys. */
import { basename } from "node:path";
import { findHeader, parseCsv } from "./csv.ts";
import { decodeLines } from "./decode.ts";
import { FileError, type Item, type Located, namedItems, type Warn } from "./document.ts";
import { parseDotenv } from "./dotenv.ts";
import { consulItems, etcdItems, exportedItem, isConsulDump, isEtcdDump, isExportedKey } from "./dumps.ts";
import { FORMATS, type Format, type FormatOptions } from "./formats.ts";
import { parseIni } from "./ini.ts";
import { parseJsonValues } from "./json.ts";
import { parseProperties } from "./properties.ts";
import { parseToml } from "./toml.ts";
import { parseYaml } from "./yaml.ts";

interface ReadFile {
  format: Format;
  items: Item[];
}

export function readItems(fileName: string, bytes: Uint8Array, options: FormatOptions, warn: Warn): ReadFile {
  const named = options.format ?? formatByName(basename(fileName));
  // Text copied from Markdown may still have its ``` lines. They are emptied, not removed, to keep line numbers.
  const text = decode(bytes, named, options, warn).replace(/^(\s*)```\w*(\n[\s\S]*\n)```\s*$/, "$1$2");
  if (text.trim() === "") {
    warn(1, "the file is empty");
    return { format: named ?? "jsonl", items: [] };
  }
  // Release 1.0.0 exports JSON Lines under any name.
  const isExport = options.format === undefined && /^\s*\{"namespace":"tenant:/.test(text);
  try {
    return readText(text, isExport ? "json" : (named ?? formatByContent(text)), options, warn);
  } catch (error) {
    if (!(error instanceof FileError) || !text.split("\n", error.line).at(-1)?.includes("\u00a0")) throw error;
    throw new FileError(error.line, `${error.message} (this line has a no-break space, which only looks like a space)`);
  }
}

/** As Java does, a .properties file that is not UTF-8 is read as Latin-1. */
function decode(bytes: Uint8Array, format: Format | undefined, { encoding }: FormatOptions, warn: Warn): string {
  try {
    return decodeLines(bytes, encoding);
  } catch (error) {
    if (format !== "properties" || encoding || !(error instanceof FileError) || bytes.includes(0)) throw error;
    warn(error.line, "the text is not UTF-8, so it is read as ISO 8859-1");
    return decodeLines(Buffer.from(Buffer.from(bytes).toString("latin1")));
  }
}

function readText(text: string, format: Format, options: FormatOptions, warn: Warn): ReadFile {
  const named = (root: Located): Item[] => namedItems(root, options.flatten);
  if (format === "env") return { format, items: parseDotenv(text, warn) };
  if (format === "properties") return { format, items: parseProperties(text, warn) };
  if (format === "ini") return { format, items: parseIni(text, options.flatten ?? "/") };
  if (format === "csv" || format === "tsv") return { format, items: parseCsv(text, warn) };
  if (format === "yaml") return { format, items: parseYaml(text, warn).flatMap(named) };
  if (format === "toml") return { format, items: named(parseToml(text)) };

  // The other four formats are all JSON, and a file's extension does not say which, so the content decides.
  let shape = options.format;
  const parts: Item[][] = [];
  for (const root of jsonValues(text)) {
    shape ??= shapeOf(root, format);
    if (shape === "jsonl") parts.push(Array.isArray(root.value) ? root.value.map(exportedItem) : [exportedItem(root)]);
    else if (shape === "etcd") parts.push(etcdItems(root, options.parseJson ?? false, options.emptyValues ?? false));
    else if (shape === "consul") parts.push(consulItems(root, options.parseJson ?? false, warn));
    else if (parts.length === 0) parts.push(named(root));
    else throw new FileError(root.line, "a second JSON value starts here; for one key a line, pass --format jsonl");
  }
  return { format: shape ?? format, items: parts.flat() };
}

function formatByName(name: string): Format | undefined {
  const extension =
    /\.(jsonl|ndjson|jsonc?|ya?ml|toml|env|properties|ini|csv|tsv)(\.(txt|example|sample|dist|bak))?$/i.exec(name)?.[1];
  const known = extension?.toLowerCase().replace("ndjson", "jsonl").replace("jsonc", "json").replace("yml", "yaml");
  return (known as Format | undefined) ?? (/^\.env/i.test(name) ? "env" : undefined);
}

function formatByContent(text: string): Format {
  const lines = text.slice(0, 65_536).split("\n");
  const first = lines.findIndex((line) => !/^\s*(#|\/\/|$)/.test(line));
  const start = lines[first]?.trim();
  if (start === undefined || /^(\{|\/\*|\[\s*($|[{\]]))/.test(start)) return "json";
  if (findHeader(start)) return "csv";
  if (/^(---|%YAML|[^\s=]+:(\s|$))/.test(start)) return "yaml";
  if (lines.some((line) => /^\[.+\]\s*$/.test(line))) return "toml";
  if (/^(export\s|[A-Z][A-Z\d_]*=)/.test(start)) return "env";
  if (findHeader(text)) return "csv";
  throw new FileError(first + 1, `cannot tell the format; pass --format with one of ${FORMATS.join(", ")}`);
}

function shapeOf(root: Located, fallback: Format): Format {
  const [first = root] = Array.isArray(root.value) ? root.value : [];
  if (isExportedKey(first)) return "jsonl";
  if (isEtcdDump(root)) return "etcd";
  return isConsulDump(root) ? "consul" : fallback;
}

/** Parses JSON Lines one line at a time, so that an unclosed value is reported on its own line and not on the next. */
function* jsonValues(text: string): Generator<Located> {
  const startsWithWholeObject = /^\s*\{.*\}[^\S\n]*\n\s*\{/.test(text) && isWhole(text.trimStart().split("\n", 1)[0]);
  if (!startsWithWholeObject) return yield* parseJsonValues(text);
  for (const [position, line] of text.split("\n").entries()) yield* parseJsonValues(line, position + 1);
}

function isWhole(line = ""): boolean {
  try {
    return parseJsonValues(line).length === 1;
  } catch {
    return false;
  }
}
