/** Spells and reads headers and tags: as `region=eu, host=a`, or as a JSON object where that would be ambiguous. */
import { RawJson } from "../../client/raw-json.ts";

export type Labels = Record<string, string>;

const PLAIN = /^[^\s,={]([^,=\p{Cc}]*[^\s,=])?$/u;

/** The reader of answers leaves any member named `value` or `schema` as JSON text, also if it is a label. */
export function labelsIn(answered: Record<string, unknown>): Labels {
  const textOf = (text: unknown): string => (text instanceof RawJson ? JSON.parse(text.text) : String(text));
  return Object.fromEntries(Object.entries(answered).map(([name, text]) => [name, textOf(text)]));
}

export function spellLabels(labels: Labels): string {
  const pairs = Object.entries(labels);
  if (!pairs.flat().every((text) => PLAIN.test(text))) return JSON.stringify(labels);
  return pairs.map((pair) => pair.join("=")).join(", ");
}

/** The node checks that the members of a JSON object are text. */
export function parseLabels(typed: string, what: string): Labels {
  const refusal = new Error(`${what} must look like region=eu, host=a or be a JSON object.`);
  if (typed.trimStart().startsWith("{")) {
    try {
      return JSON.parse(typed);
    } catch {
      throw refusal;
    }
  }
  const pairs = commaList(typed).map((pair) => {
    const at = pair.indexOf("=");
    if (at < 1) throw refusal;
    return [pair.slice(0, at).trim(), pair.slice(at + 1).trim()];
  });
  return Object.fromEntries(pairs);
}

export function commaList(typed: string): string[] {
  return typed.split(",").flatMap((item) => item.trim() || []);
}
