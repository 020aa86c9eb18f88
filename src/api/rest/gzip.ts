/** Unpacks a request's body. That is done off the event loop, and stops as soon as the result is too large. */
import { createGunzip } from "node:zlib";
import { ApiError, invalid, messageOf, tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { quoted } from "../params.ts";

const CHUNK_BYTES = 64 * 1024;

/** Whether the Content-Encoding header names gzip. Throws if it names anything else. */
export function isGzip(header: string | null): boolean {
  if (header === null) return false;
  const codings = header.split(",").filter((coding) => !/^(identity)?$/i.test(coding.trim()));
  if (codings.length === 0) return false;
  if (/^(x-)?gzip$/i.test(codings.join().trim())) return true;
  throw invalid(`The Content-Encoding ${quoted(header)} is not supported. Send the body as it is, or as gzip.`, {
    header: "Content-Encoding",
  });
}

export function looksLikeGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/** `hold` is told of bytes before they are kept, and may refuse them with an ApiError. */
export async function gunzip(packed: Uint8Array, hold: (bytes: number) => void): Promise<Uint8Array> {
  const unpacker = createGunzip({ chunkSize: CHUNK_BYTES });
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of unpacker.end(packed)) {
      size += chunk.length;
      if (size > LIMITS.requestBytes) throw tooLarge("The request, once unpacked,", LIMITS.requestBytes);
      hold(chunk.length);
      chunks.push(chunk);
    }
    // zlib passes over what follows the last member in silence, and that may be data which the sender meant to store.
    if (packed.subarray(unpacker.bytesWritten).some(Boolean)) throw new Error("other bytes follow its end");
  } catch (error) {
    if (error instanceof ApiError) throw error;
    throw invalid(`Content-Encoding says gzip, but the body is not valid gzip (${messageOf(error)}).`);
  }
  return Buffer.concat(chunks);
}
