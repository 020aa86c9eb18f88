/** A hash as it is stored: a JSON object with a member for each field, in the order in which they were added. */
import { isWrappedBytes } from "../../api/resp/bytes.ts";
import { Scanner } from "../../json/scanner.ts";

/** Each field's name, as text, and its value, as JSON. */
export type Fields = Map<string, string>;

export function isObject(json: string): boolean {
  return json.startsWith("{") && !isWrappedBytes(json);
}

export function fieldsOf(json: string): Fields {
  const scanner = new Scanner(json);
  const fields: Fields = new Map();
  while (scanner.next()) fields.set(scanner.name(), scanner.value());
  return fields;
}

function membersOf(fields: Fields): string {
  return Array.from(fields, ([name, json]) => `${JSON.stringify(name)}:${json}`).join(",");
}

/** `json` has members, and none of the new ones. */
export function extended(json: string, added: Fields): string {
  return `${json.slice(0, -1)},${membersOf(added)}}`;
}

export function hashText(fields: Fields): string {
  const text = `{${membersOf(fields)}}`;
  if (fields.size !== 1 || !isWrappedBytes(text)) return text;
  // A lone field named "$bytes" would make the hash read as a string. With its value in the other form, it does not.
  return `{"$bytes":{"$bytes":"${btoa(JSON.parse(text).$bytes)}"}}`;
}

/** Whether Redis's commands could have made the object. Any other counts as a string, which is its JSON text. */
export function isHash(fields: Fields): boolean {
  return fields.size > 0 && fields.values().every((json) => json.startsWith('"') || isWrappedBytes(json));
}
