/** Reads a request's body as JSON, in whichever encoding it was saved. */
import { invalid, messageOf, tooLarge } from "../errors.ts";
import { parseRequest } from "../json/request.ts";
import { LIMITS } from "../limits.ts";
import { quoted } from "./params.ts";

export async function readBytes(request: Request): Promise<Uint8Array> {
  const length = request.headers.get("content-length");
  if (Number(length) > LIMITS.requestBytes) throw tooLarge("The request", LIMITS.requestBytes);
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    if (length !== null) return await request.bytes();
    for await (const chunk of request.body ?? []) {
      size += chunk.length;
      if (size > LIMITS.requestBytes) break;
      chunks.push(chunk);
    }
  } catch {
    throw invalid("The request's body was cut short.");
  }
  if (size > LIMITS.requestBytes) throw tooLarge("The request", LIMITS.requestBytes);
  return Buffer.concat(chunks);
}

/** An empty body is an empty object. */
export function parseBody(bytes: Uint8Array, contentType: string | null): Record<string, unknown> {
  const text = bytes.length === 0 ? "" : decodeText(bytes, contentType);
  let body: unknown;
  try {
    body = text.trim() === "" ? {} : parseRequest(text);
  } catch (error) {
    throw invalid(
      `The body is not JSON (${messageOf(error).slice(0, 200)}). Send an object, such as {"value": "dark"}.`,
    );
  }
  if (typeof body === "object" && body !== null && !Array.isArray(body)) return body as Record<string, unknown>;
  throw invalid('The body must be a JSON object, such as {"value": "dark"}.');
}

export function decodeText(bytes: Uint8Array, contentType: string | null): string {
  const encoding = encodingOf(bytes, contentType);
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(encoding as Bun.Encoding, { fatal: true });
  } catch {
    throw invalid(`The charset ${quoted(encoding)} is not known. Send UTF-8.`);
  }
  try {
    if (/^(us-)?ascii$/i.test(encoding) && bytes.some((byte) => byte > 0x7f)) throw new RangeError();
    return decoder.decode(bytes);
  } catch {
    throw invalid(`The body is not valid ${encoding.toUpperCase()}. Send UTF-8, or name the charset in Content-Type.`);
  }
}

/** JSON begins with an ASCII character, so its first bytes give UTF-16 away even without a byte-order mark. */
function encodingOf([first, second, third]: Uint8Array, contentType: string | null): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  return /;\s*charset="?([^";\s]+)/i.exec(contentType ?? "")?.[1] ?? "utf-8";
}
