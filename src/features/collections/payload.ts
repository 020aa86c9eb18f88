/**
 * What a record or a message carries: a value, and perhaps a key and headers. It is kept as one text, the three as JSON
 * with tabs between them, which is never parsed on the way out. JSON without white space holds no tab and no newline.
 */
import { z } from "zod";
import * as field from "../../api/fields.ts";
import * as arg from "../../fsm/arguments.ts";
import type { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { textProblem } from "../../namespace/grammar.ts";
import { labelsField, labelsProblem } from "./labels.ts";

const HEADER_LIMITS = { count: LIMITS.headers, bytes: LIMITS.headerBytes };

const keyProblem = (key: string): string | undefined => (key === "" ? "is empty" : textProblem(key, LIMITS.keyBytes));

/** For an operation's params. */
export const payloadFields = {
  value: field.value,
  key: field.text(keyProblem).nullable().optional(),
  headers: labelsField(HEADER_LIMITS),
};

/** For a result's schema. */
export const shownPayload = {
  value: z.unknown(),
  key: z.string().nullable(),
  headers: z.record(z.string(), z.string()),
};

/** For a command's arguments. */
export const payloadArg = z.string().refine(isPayload);

export function toPayload(given: { value: JsonText; key?: string | null; headers?: JsonText }): string {
  const { value, key = null, headers } = given;
  if (headers && headers.text !== "null" && headers.text !== "{}")
    return `${value.text}\t${JSON.stringify(key)}\t${headers.text}`;
  return key === null ? value.text : `${value.text}\t${JSON.stringify(key)}`;
}

/** As members of a JSON object, without its braces. */
export function payloadMembers(payload: string): string {
  if (!payload.includes("\t")) return `"value":${payload},"key":null,"headers":{}`;
  const [value, key, headers = "{}"] = payload.split("\t");
  return `"value":${value},"key":${key},"headers":${headers}`;
}

/** As JSON text. */
export function keyOf(payload: string): string | null {
  const key = payload.split("\t", 2)[1] ?? "null";
  return key === "null" ? null : key;
}

function isPayload(payload: string): boolean {
  const parts = payload.split("\t");
  const [, key = "null", headers] = parts;
  if (parts.length > 3 || !parts.every(arg.isStorable) || !/^("|null$)/.test(key)) return false;
  return headers === undefined || labelsProblem(headers, HEADER_LIMITS) === undefined;
}
