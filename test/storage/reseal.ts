/** Gives a changed snapshot the right checksum, as if the damage had come before it was sealed. */
import { createChecksum } from "../../src/storage/checksum.ts";

export function resealed(bytes) {
  const copy = Buffer.from(bytes);
  copy.writeBigUInt64BE(createChecksum().update(copy.subarray(0, -20)).digest(), copy.length - 16);
  return copy;
}
