/** Turns the bytes of a request into text, in whichever encoding they were saved. */
import { invalid } from "../errors.ts";
import { quoted } from "./params.ts";

const UTF8 = new TextDecoder("utf-8", { fatal: true });

export function decodeText(bytes: Uint8Array, contentType: string | null): string {
  const encoding = encodingOf(bytes, contentType);
  let decoder: TextDecoder;
  try {
    decoder = encoding === "utf-8" ? UTF8 : new TextDecoder(encoding as Bun.Encoding, { fatal: true });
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
function encodingOf(bytes: Uint8Array, contentType: string | null): string {
  const [first, second, third] = [bytes[0], bytes[1], bytes[2]];
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  return /;\s*charset="?([^";\s]+)/i.exec(contentType ?? "")?.[1] ?? "utf-8";
}
