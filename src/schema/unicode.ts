/**
 * What `\p{…}` matches. A runtime's own tables change with its version, and replicas may run different ones, so these come
 * from a file. Changing that file changes the results of commands, and so needs a new COMMAND_VERSION.
 */
import tables from "./unicode.json" with { type: "json" };

type Spans = (readonly [number, number])[];

const PREFIXES = new Map([
  ["General_Category", "gc"],
  ["Script", "sc"],
  ["Script_Extensions", "scx"],
]);

/** By each spelling: in base 36, how far each span starts from the end of the last, and then its length. */
let encoded: Map<string, string> | undefined;
const decoded = new Map<string, Spans>();

/** `name` is what stands between the braces, such as `L`, `Alphabetic` or `Script=Greek`. */
export function rangesOfProperty(name: string): Spans | undefined {
  encoded ??= new Map(
    Object.entries(tables.properties).flatMap(([names, text]) => names.split(" ").map((each) => [each, text] as const)),
  );
  const spelled = name.replace(/^\w+(?==)/, (long) => PREFIXES.get(long) ?? long);
  const text = encoded.get(spelled) ?? encoded.get(`gc=${name}`);
  return text === undefined ? undefined : decoded.getOrInsertComputed(text, decode);
}

function decode(text: string): Spans {
  const steps = text.split(",").map((step) => Number.parseInt(step, 36));
  const spans: Spans = [];
  for (let [at, end] = [0, 0]; at + 1 < steps.length; at += 2) {
    const start = end + (steps[at] as number);
    end = start + (steps[at + 1] as number);
    spans.push([start, end - 1]);
  }
  return spans;
}
