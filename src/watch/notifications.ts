/** Entries, changes and watch notifications as JSON text, with each value spliced in unparsed. */
import type { Change, Entry } from "../fsm/changes.ts";

const ESCAPED = /["\\]/;

/** For a name, which holds no control character. Most need no escape, and JSON.stringify is slow to find that out. */
function quote(name: string): string {
  return ESCAPED.test(name) ? JSON.stringify(name) : `"${name}"`;
}

export function entryText(entry: Entry, keysOnly = false): string {
  const { namespace, key, value, updatedBy, updatedAt, expiresAt, lease, sources, stamp, pending } = entry;
  const version = pending ? null : entry.version;
  const seq = pending ? null : entry.seq;
  const optional =
    (lease === null ? "" : `,"lease":${quote(lease)}`) +
    (sources === null ? "" : `,"sources":${sources}`) +
    (stamp === undefined ? "" : `,"stamp":"${stamp}"${pending ? ',"pending":true' : ""}`);
  const head = `"namespace":${quote(namespace)},"key":${quote(key)}${keysOnly ? "" : `,"value":${value}`}`;
  return `{${head},"version":${version},"seq":${seq},"updatedBy":${quote(updatedBy)},"updatedAt":${updatedAt},"expiresAt":${expiresAt}${optional}}`;
}

/** A change without its braces, so that more members can follow. */
export function changeMembers(
  change: Omit<Change, "index" | "tenant" | "time" | "previous" | "previousDeadline">,
): string {
  const { seq, op, namespace, key, value, version, actor, timestamp, expiresAt } = change;
  const head = `"seq":${seq},"op":"${op}","namespace":${quote(namespace)},"key":${quote(key)},"value":${value}`;
  return `${head},"version":${version},"actor":${quote(actor)},"timestamp":${timestamp},"expiresAt":${expiresAt}`;
}

/** What follows those for a reader that has asked for `previous`. */
export function previousMember({ previous }: Change): string {
  if (!previous) return ',"previous":null';
  return `,"previous":{"value":${previous.value},"version":${previous.version},"seq":${previous.seq}}`;
}

export function notification(method: string, params: string): string {
  return `{"jsonrpc":"2.0","method":"${method}","params":${params}}`;
}
