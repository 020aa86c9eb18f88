/** Writes src/schema/unicode.json from this runtime's tables. Read src/schema/unicode.ts before you run it. */
import { createRequire } from "node:module";

type Aliases = Map<string, string>;

const require = createRequire(import.meta.url);

const propertyAliases: Aliases = require("unicode-property-aliases-ecmascript").default;
const valueAliases: Map<string, Aliases> = require("unicode-property-value-aliases-ecmascript");
const PREFIXES = { General_Category: "gc", Script: "sc", Script_Extensions: "scx" };
/** Binary properties that have no second name. */
const UNALIASED = ["Any", "ASCII", "Assigned", "Emoji", "Dash", "Math", "Radical"];

/** Lone surrogates must not meet in pairs, so the code points come in two runs. */
const RUNS = [
  [0, 0xdc00],
  [0xdc00, 0x110000],
].map(([from = 0, to = 0]) => Array.from({ length: to - from }, (_, at) => String.fromCodePoint(from + at)).join(""));

function encode(name: string): string | undefined {
  let pattern: RegExp;
  try {
    pattern = new RegExp(`\\p{${name}}+`, "gu");
  } catch {
    return undefined;
  }
  const bounds: number[] = [];
  for (const [span] of RUNS.flatMap((run) => [...run.matchAll(pattern)])) {
    const [start = 0, last = 0] = [span.codePointAt(0), [...span.slice(-2)].at(-1)?.codePointAt(0)];
    if (bounds.at(-1) === start) bounds.pop();
    else bounds.push(start);
    bounds.push(last + 1);
  }
  return bounds.map((bound, at) => (bound - (bounds[at - 1] ?? 0)).toString(36)).join(",");
}

const spellings = new Map<string, Set<string>>(UNALIASED.map((name) => [name, new Set([name])]));
function add(aliases: Iterable<[string, string]>, prefix = ""): void {
  for (const [alias, name] of aliases)
    spellings.getOrInsert(prefix + name, new Set([prefix + name])).add(prefix + alias);
}
add(propertyAliases);
for (const [property, prefix] of Object.entries(PREFIXES)) add(valueAliases.get(property) ?? [], `${prefix}=`);

const namesOfSpans = new Map<string, string[]>();
for (const [name, names] of spellings) {
  const spans = encode(name);
  if (spans !== undefined) namesOfSpans.getOrInsert(spans, []).push(...names);
}
const tables = {
  source: "The Unicode Character Database, © Unicode, Inc., under the Unicode License v3",
  properties: Object.fromEntries([...namesOfSpans].map(([spans, names]) => [names.join(" "), spans])),
};
await Bun.write(new URL("../src/schema/unicode.json", import.meta.url), `${JSON.stringify(tables, null, 2)}\n`);
