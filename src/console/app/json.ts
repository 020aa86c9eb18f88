/** Reads and writes JSON without rounding. A number that would print differently as a float keeps its source text. */

interface SourceAwareJson {
  rawJSON?: (text: string) => unknown;
  parse(text: string, reviver: (name: string, value: unknown, context: { source: string }) => unknown): unknown;
}

const json = JSON as unknown as SourceAwareJson;

export function keepsExactNumbers(): boolean {
  return json.rawJSON !== undefined;
}

export function parseExact(text: string): unknown {
  return json.parse(text, (_, value, { source }) =>
    typeof value === "number" && String(value) !== source ? json.rawJSON?.(source) : value,
  );
}

/** Reads what a person typed, and says what is wrong with it. */
export function parseTyped(text: string, what: string): unknown {
  try {
    return parseExact(text);
  } catch (error) {
    const hint = /^\s*[[{"]/.test(text) ? "" : ' Text goes in double quotes, as in "dark".';
    throw new Error(`${what} is not JSON: ${(error as Error).message}.${hint}`);
  }
}

export function pretty(value: unknown): string {
  return JSON.stringify(value, null, 2);
}

export function preview(value: unknown): string {
  const text = JSON.stringify(value);
  return text.length > 160 ? `${text.slice(0, 160).toWellFormed()}…` : text;
}
