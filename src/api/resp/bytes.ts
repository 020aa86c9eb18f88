/**
 * Redis deals in bytes. Here a run of them is a string with one character for each byte, which is cheap to cut, join and
 * compare. Nearly all are plain ASCII, and then need no conversion.
 */
import { isUtf8 } from "node:buffer";
import { bytesOfJson, jsonOfBytes, wrappedBase64 } from "../../client/bytes.ts";

export type Bytes = string;

const NOT_ASCII = /[\u0080-\uffff]/;
const PLAIN_STRING = /^"[ !#-[\]-~]*"$/;

export function bytesOfText(text: string): Bytes {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text;
}

/** Undefined unless the bytes are UTF-8. */
export function textOf(bytes: Bytes): string | undefined {
  if (!NOT_ASCII.test(bytes)) return bytes;
  const buffer = Buffer.from(bytes, "latin1");
  return isUtf8(buffer) ? buffer.toString() : undefined;
}

/** The JSON that stores the bytes. */
export function jsonOf(bytes: Bytes): string {
  return NOT_ASCII.test(bytes) ? jsonOfBytes(Buffer.from(bytes, "latin1")) : JSON.stringify(bytes);
}

/** The bytes that a stored value stands for. */
export function bytesOf(json: string): Bytes {
  if (PLAIN_STRING.test(json)) return json.slice(1, -1);
  const encoded = wrappedBase64(json);
  if (encoded !== undefined) return atob(encoded);
  if (!json.startsWith('"')) return bytesOfText(json);
  const { buffer, byteOffset, length } = bytesOfJson(json);
  return Buffer.from(buffer, byteOffset, length).toString("latin1");
}

export function isWrappedBytes(json: string): boolean {
  return wrappedBase64(json) !== undefined;
}
