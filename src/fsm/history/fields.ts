/** A change as a fixed number of fields in its block. They need no quoting, since neither names nor JSON hold a control character. */
import { extractTenantId } from "../../namespace/grammar.ts";
import type { Change, Entry } from "../changes.ts";

export const SEPARATOR = "\x1f";
export const FIELDS_PER_CHANGE = 20;

/** Null is empty text, since a null among them makes joining them three times slower. Once stored, each is text. */
export type Field = string | number;

export interface KeptChange extends Change {
  /** The size of all changes ever made before it. */
  bytesBefore: number;
}

const NO_PREVIOUS: Field[] = Array(9).fill("");

/** Printing a date is slow, and the changes of one entry mostly have the same. So each field remembers its last. */
function printer(): (date: number | null) => string {
  let [last, text]: [number | null, string] = [null, ""];
  return (date) => {
    if (date !== last) [last, text] = [date, `${date ?? ""}`];
    return text;
  };
}

const [timestampText, offsetText, updatedAtText] = [printer(), printer(), printer()];

/** `previous` stands in for the change's own, which is not always kept. */
export function addFields(fields: Field[], change: Change, bytesBefore: number, previous: Entry | undefined): void {
  const { index, op, namespace, key, version, actor, timestamp, time, expiresAt, value, previousDeadline } = change;
  fields.push(index, bytesBefore, op, namespace, key, version, actor, timestampText(timestamp));
  fields.push(offsetText(timestamp - time), expiresAt ?? "", value);
  if (!previous) {
    fields.push(...NO_PREVIOUS);
    return;
  }
  fields.push(previous.seq, previous.updatedBy, updatedAtText(previous.updatedAt), previous.expiresAt ?? "");
  fields.push(
    previous.dated ? 1 : "",
    previous.lease ?? "",
    previousDeadline ?? "",
    previous.sources ?? "",
    previous.value,
  );
}

/** Reads the change whose fields begin at `start`. */
export function changeAt(fields: Field[], start: number, seq: number): KeptChange {
  const text = (at: number): string => String(fields[start + at] ?? "");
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
    stamp: undefined,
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
