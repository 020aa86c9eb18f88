/** A change as one line of a block. Its fields need no quoting, since neither names nor JSON hold a control character. */
import { extractTenantId } from "../../namespace/grammar.ts";
import type { Change, Entry } from "../changes.ts";

export const LINE_END = "\x1e";
export const FIELD_END = "\x1f";

export interface KeptChange extends Change {
  /** The size of all changes ever made before it. */
  bytesBefore: number;
}

/** `previous` stands in for the change's own, which is not always kept. */
export function toLine(change: Change, bytesBefore: number, previous: Entry | undefined): string {
  const { index, op, namespace, key, version, actor, timestamp, time, expiresAt, value, previousDeadline } = change;
  const place = `${index}\x1f${bytesBefore}\x1f${op}\x1f${namespace}\x1f${key}\x1f${version}\x1f${actor}`;
  const line = `${place}\x1f${timestamp}\x1f${timestamp - time}\x1f${expiresAt ?? ""}\x1f${value}`;
  if (!previous) return line;
  const written = `${previous.seq}\x1f${previous.updatedBy}\x1f${previous.updatedAt}`;
  const end = `${previous.expiresAt ?? ""}\x1f${previous.dated ? 1 : ""}\x1f${previous.lease ?? ""}`;
  return `${line}\x1f${written}\x1f${end}\x1f${previousDeadline ?? ""}\x1f${previous.sources ?? ""}\x1f${previous.value}`;
}

export function fromLine(line: string, seq: number): KeptChange {
  const fields = line.split(FIELD_END);
  const text = (at: number): string => fields[at] ?? "";
  const numberOrNull = (at: number): number | null => (text(at) === "" ? null : Number(text(at)));
  const [namespace, key, version, timestamp] = [text(3), text(4), Number(text(5)), Number(text(7))];
  const previous = (): Entry => ({
    namespace,
    key,
    version: version - 1,
    seq: Number(text(11)),
    updatedBy: text(12),
    updatedAt: Number(text(13)),
    expiresAt: numberOrNull(14),
    dated: text(15) === "" ? undefined : true,
    lease: text(16) || null,
    sources: text(18) || null,
    value: text(19),
  });
  return {
    seq,
    index: Number(text(0)),
    bytesBefore: Number(text(1)),
    op: text(2) as Change["op"],
    tenant: extractTenantId(namespace),
    namespace,
    key,
    version,
    actor: text(6),
    timestamp,
    time: timestamp - Number(text(8)),
    expiresAt: numberOrNull(9),
    value: text(10),
    previous: text(11) === "" ? undefined : previous(),
    previousDeadline: numberOrNull(17),
  };
}
