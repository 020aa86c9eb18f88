/** Reads what other programs wrote: `concordance export`, `etcdctl get -w json` and `consul kv export`. */
import { jsonOfBytes } from "../../client/index.ts";
import { Digits, FileError, type Item, jsonOf, type Located, member, textMember, type Warn } from "./document.ts";

/** The output of `get --json` and `ls --json` can be imported too. Its extra fields, from `version` on, are ignored. */
const EXPORT_FIELDS = "namespace key value expiresAt sources lease version seq updatedBy updatedAt".split(" ");

export function isExportedKey(record: Located): boolean {
  const namespace = member(record, "namespace")?.value;
  return typeof namespace === "string" && namespace.startsWith("tenant:") && hasAll(record, "key", "value");
}

export function isEtcdDump(root: Located): boolean {
  const header = member(root, "header");
  return header !== undefined && hasAll(header, "revision") && (hasAll(root, "kvs") || hasAll(header, "cluster_id"));
}

export function isConsulDump({ value }: Located): boolean {
  return Array.isArray(value) && value.every((record) => hasAll(record, "key", "flags"));
}

export function exportedItem(record: Located): Item {
  const key = textMember(record, "key");
  const value = member(record, "value");
  if (!value) throw new FileError(record.line, 'the field "value" is missing');
  const unknown = [...(record.value as Map<string, Located>).keys()].find((name) => !EXPORT_FIELDS.includes(name));
  if (unknown !== undefined) throw new FileError(record.line, `unknown field ${JSON.stringify(unknown)}`);
  return {
    line: record.line,
    key,
    json: jsonOf(value),
    namespace: member(record, "namespace") && textMember(record, "namespace"),
    expiresAt: expiryOf(member(record, "expiresAt")),
    sources: sourcesOf(member(record, "sources")),
    leased: (member(record, "lease")?.value ?? null) !== null,
  };
}

export function etcdItems(root: Located, parseJson: boolean, emptyValues: boolean): Item[] {
  if (!isEtcdDump(root)) throw new FileError(root.line, "expected the output of etcdctl get -w json");
  const more = member(root, "more");
  if (more?.value === true) throw new FileError(more.line, "etcdctl left keys out; run it again without --limit");
  const [records, total] = [recordsOf(member(root, "kvs")), member(root, "count")];
  if (total && records.length === 0 && !/^"?0"?$/.test(jsonOf(total)))
    throw new FileError(total.line, "etcdctl only counted the keys; run it again without --count-only");
  // An empty value is left out of a dump too, so the two cannot be told apart.
  if (records[0] && !emptyValues && !records.some((record) => member(record, "value")?.value)) {
    const remedy = "run etcdctl again without --keys-only, or pass --empty-values if they really are all empty";
    throw new FileError(records[0].line, `no key in this dump has a value; ${remedy}`);
  }
  return records.map((record) => {
    const key: unknown = JSON.parse(jsonOfBytes(fromBase64(record, "key", "a key")));
    if (typeof key !== "string")
      throw new FileError(record.line, "a key is binary, not UTF-8 text; leave that key out");
    const lease = member(record, "lease");
    const leased = lease !== undefined && !/^"?0"?$/.test(jsonOf(lease));
    return { line: record.line, key, json: storedText(record, key, parseJson), leased };
  });
}

export function consulItems(root: Located, parseJson: boolean, warn: Warn): Item[] {
  return recordsOf(root).map((record) => {
    const key = textMember(record, "key");
    const isFolder = key.endsWith("/") && !member(record, "value")?.value;
    if (isFolder) return { line: record.line, key, json: "null", isFolder };
    const flags = member(record, "flags");
    if (flags && jsonOf(flags) !== "0") warn(record.line, `the flags of ${key} (${jsonOf(flags)}) are not imported`);
    return { line: record.line, key, json: storedText(record, key, parseJson) };
  });
}

function hasAll(record: Located, ...names: string[]): boolean {
  return names.every((name) => member(record, name) !== undefined);
}

function recordsOf(list: Located | undefined): Located[] {
  if (list === undefined || list.value === null) return [];
  if (!Array.isArray(list.value)) throw new FileError(list.line, "expected a list of keys");
  return list.value;
}

function expiryOf(field: Located | undefined): number | undefined {
  if (field === undefined || field.value === null) return undefined;
  const { line, value } = field;
  const hasZone = typeof value === "string" && /^\d{4}-.*T.*(Z|[+-]\d\d:\d\d)$/.test(value);
  const time = value instanceof Digits ? Number(value.text) : hasZone ? Date.parse(value) : Number.NaN;
  // A time in seconds would be read as a date in 1970, and its key skipped as expired, so it is refused.
  if (Number.isSafeInteger(time) && time > 1e11) return time;
  throw new FileError(line, '"expiresAt" must be epoch milliseconds, or ISO 8601 with a zone');
}

function sourcesOf(field: Located | undefined): string[] | undefined {
  if (field === undefined || field.value === null) return undefined;
  const sources = Array.isArray(field.value) ? field.value.map(({ value }) => value) : [null];
  if (sources.every((source) => typeof source === "string")) return sources;
  throw new FileError(field.line, '"sources" must be a list of strings');
}

/** Both stores hold bytes, so a value is stored as bytes are, unless the user asks for those that are JSON to be parsed. */
function storedText(record: Located, key: string, parseJson: boolean): string {
  const isEmpty = (member(record, "value")?.value ?? null) === null;
  const json = isEmpty ? '""' : jsonOfBytes(fromBase64(record, "value", `the value of ${JSON.stringify(key)}`));
  const text: unknown = parseJson && JSON.parse(json);
  return typeof text === "string" && isJson(text) ? text.trim() : json;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function fromBase64(record: Located, name: string, what: string): Uint8Array {
  const encoded = textMember(record, name);
  try {
    return Uint8Array.fromBase64(encoded);
  } catch {
    throw new FileError(record.line, `${what} is not base64`);
  }
}
