/** Turns a string or hash from Redis into a key to store, or says why it cannot be one. */
import { isUtf8 } from "node:buffer";
import { jsonOfBytes } from "../../../client/bytes.ts";
import { RawJson } from "../../../client/index.ts";
import { type Fields, hashText } from "../../../features/redis/hash-text.ts";
import { LIMITS } from "../../../limits.ts";
import { keyProblem } from "../../../namespace/grammar.ts";
import type { PlacedKey, PlaceOptions } from "../place.ts";
import type { Bytes } from "./replies.ts";
import type { Found } from "./source.ts";

const LATEST_DATE = 8.64e15;
const SHOWN_NAME_CHARS = 100;

export const PROBLEMS = {
  tooLarge: `its value is over the limit of ${LIMITS.valueBytes} bytes`,
  nameTooLong: `its name is longer than ${LIMITS.keyBytes} bytes`,
};

/** Gives the key, or the problem with it. */
export function convert(
  { name, value, expiresAt }: Extract<Found, { state: "read" }>,
  namespace: string,
  { stripPrefix = "", addPrefix = "" }: PlaceOptions,
): PlacedKey | string {
  const text = textOf(name);
  if (text === undefined) return "its name is not UTF-8";
  const key = addPrefix + text.slice(stripPrefix.length);
  const badKey = keyProblem(key);
  if (badKey) return `its ${key === text ? "name" : "new name"} ${badKey}`;
  if ((expiresAt ?? 0) > LATEST_DATE) return "its expiry is later than a date can hold";
  const json = typeof value === "string" ? jsonOf(value) : jsonOfHash(value);
  if (json === undefined) return "the name of one of its fields is not UTF-8";
  if (Buffer.byteLength(json) > LIMITS.valueBytes) return PROBLEMS.tooLarge;
  return { namespace, key, value: new RawJson(json), expiresAt, sources: [] };
}

/** The start of a name. One that is not UTF-8 has `\xNN` for its bytes outside ASCII, as in redis-cli. */
export function shownName(name: Bytes): string {
  const text = textOf(name) ?? name.replace(/[^ -~]/g, (byte) => `\\x${Buffer.from(byte, "latin1").toString("hex")}`);
  return text.length > SHOWN_NAME_CHARS ? `${text.slice(0, SHOWN_NAME_CHARS).toWellFormed()}…` : text;
}

function jsonOfHash(items: Bytes[]): string | undefined {
  const fields: Fields = new Map();
  for (let at = 0; at < items.length; at += 2) {
    const name = textOf(items[at] as Bytes);
    if (name === undefined) return undefined;
    fields.set(name, jsonOf(items[at + 1] as Bytes));
  }
  return hashText(fields);
}

function jsonOf(bytes: Bytes): string {
  return jsonOfBytes(Buffer.from(bytes, "latin1"));
}

function textOf(bytes: Bytes): string | undefined {
  const buffer = Buffer.from(bytes, "latin1");
  return isUtf8(buffer) ? buffer.toString() : undefined;
}
