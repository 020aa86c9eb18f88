/** Unpacks a request's body. That is done off the event loop, and stops as soon as the result is too large. */
import { createGunzip } from "node:zlib";
import { ApiError, invalid, messageOf, tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Pacer } from "../fairness/pacer.ts";
import { quoted } from "../params.ts";

const CHUNK_BYTES = 64 * 1024;

/**
 * Whether Content-Encoding names gzip. Throws if it names anything else. A client may send the header with every request,
 * also those without a body. But a PUT stores even an empty one, which is what a packer that has failed leaves.
 */
export function isPacked({ headers, method }: Request, body: Uint8Array): boolean {
  const header = headers.get("content-encoding");
  if (header === null || (body.length === 0 && method !== "PUT")) return false;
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

/** A few KiB can unpack to the limit, so a tenant's bodies are unpacked one at a time, each in a turn of its own. */
export class Unpacker {
  readonly #pacer: Pick<Pacer, "run">;
  /** For each tenant with a body in line, when the last of them is done. */
  readonly #lines = new Map<string, Promise<unknown>>();

  constructor(pacer: Pick<Pacer, "run">) {
    this.#pacer = pacer;
  }

  /** `hold` is told of bytes before they are kept, and may refuse them with an ApiError. */
  unpack(tenant: string, packed: Uint8Array, hold: (bytes: number) => void): Promise<Uint8Array> {
    const before = this.#lines.get(tenant) ?? Promise.resolve();
    const unpacked = before.then(() => this.#pacer.run(tenant, () => gunzip(packed, hold)));
    const leave = (): unknown => this.#lines.get(tenant) === done && this.#lines.delete(tenant);
    const done: Promise<unknown> = unpacked.then(leave, leave);
    this.#lines.set(tenant, done);
    return unpacked;
  }
}

async function gunzip(packed: Uint8Array, hold: (bytes: number) => void): Promise<Uint8Array> {
  const unpacker = createGunzip({ chunkSize: CHUNK_BYTES });
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    if (packed.length === 0) throw new Error("it is empty");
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
