/**
 * The one rule for storing bytes. Valid UTF-8 is a JSON string, and anything else is `{"$bytes": "BASE64"}`. Text that
 * happens to look like the second form is still a string, so every run of bytes comes back as it was.
 */

const STRICT_UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const UTF8 = new TextEncoder();
const ONE_TEXT_MEMBER = /^\{\s*"[^"]{6,36}"\s*:\s*"[^"]*"\s*\}$/;
const NOT_BASE64 = /[^A-Za-z0-9+/]/;
/** Well below the number of arguments that a call may have. */
const CHUNK_BYTES = 8192;

/** Node 20 and older browsers lack these. */
type NativeBase64 = { toBase64?(): string; fromBase64?(text: string): Uint8Array };

/** The JSON text that stores `bytes`. */
export function jsonOfBytes(bytes: Uint8Array): string {
  try {
    return JSON.stringify(STRICT_UTF8.decode(bytes));
  } catch {
    return `{"$bytes":"${toBase64(bytes)}"}`;
  }
}

/** The bytes that a value stands for. For one that no bytes are stored as, that is its JSON text. */
export function bytesOfJson(json: string): Uint8Array {
  if (json.startsWith('"')) {
    const text: string = JSON.parse(json);
    return UTF8.encode(/\p{Cs}/u.test(text) ? json : text);
  }
  const encoded = wrappedBase64(json);
  return encoded === undefined ? UTF8.encode(json) : fromBase64(encoded);
}

/** The BASE64 of a value that has the second form. */
export function wrappedBase64(json: string): string | undefined {
  const encoded: unknown = ONE_TEXT_MEMBER.test(json) && JSON.parse(json).$bytes;
  return typeof encoded === "string" && isBase64(encoded) ? encoded : undefined;
}

function isBase64(text: string): boolean {
  const padding = text.endsWith("==") ? 2 : Number(text.endsWith("="));
  return text.length % 4 === 0 && !NOT_BASE64.test(text.slice(0, text.length - padding));
}

function toBase64(bytes: Uint8Array): string {
  const native = (bytes as NativeBase64).toBase64?.();
  if (native !== undefined) return native;
  let binary = "";
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
    binary += String.fromCharCode(...bytes.subarray(at, at + CHUNK_BYTES));
  return btoa(binary);
}

function fromBase64(text: string): Uint8Array {
  return (Uint8Array as NativeBase64).fromBase64?.(text) ?? Uint8Array.from(atob(text), (byte) => byte.charCodeAt(0));
}
