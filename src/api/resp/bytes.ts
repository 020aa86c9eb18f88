/**
 * Redis deals in bytes. Here a run of them is a string with one character for each byte, which is cheap to cut, join and
 * compare. Nearly all are plain ASCII, and then need no conversion.
 */
import { isUtf8 } from "node:buffer";
import { jsonOfBytes, wrappedBase64 } from "../../client/bytes.ts";

export type Bytes = string;

/** The runtime counts bytes many at a time, which a pattern does not. */
function isAscii(text: string): boolean {
  return Buffer.byteLength(text) === text.length;
}

export function bytesOfText(text: string): Bytes {
  return isAscii(text) ? text : Buffer.from(text).toString("latin1");
}

/** Undefined unless the bytes are UTF-8. */
export function textOf(bytes: Bytes): string | undefined {
  if (isAscii(bytes)) return bytes;
  const buffer = Buffer.from(bytes, "latin1");
  return isUtf8(buffer) ? buffer.toString() : undefined;
}

/** The JSON that stores the bytes. */
export function jsonOf(bytes: Bytes): string {
  return isAscii(bytes) ? JSON.stringify(bytes) : jsonOfBytes(Buffer.from(bytes, "latin1"));
}

/** The bytes that a stored value stands for. It must agree with the client's `bytesOfJson`, which is too slow for GET. */
export function bytesOf(json: string): Bytes {
  if (json[0] !== '"') {
    const encoded = wrappedBase64(json);
    return encoded === undefined ? bytesOfText(json) : atob(encoded);
  }
  if (!json.includes("\\") && isAscii(json)) return json.slice(1, -1);
  const text: string = JSON.parse(json);
  return bytesOfText(text.isWellFormed() ? text : json);
}

export function isWrappedBytes(json: string): boolean {
  return wrappedBase64(json) !== undefined;
}
