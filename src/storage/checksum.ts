/** xxHash, for noticing damage. It is no defence against someone who can write the files. */
import xxhash from "xxhash-wasm";
import type { LogEntry } from "../raft/types.ts";

const { h32, h32Raw, h64, create64 } = await xxhash();

export { create64 as createChecksum, h32 as checksumText, h32Raw as checksumBytes, h64 as hashText };

export function checksumEntry({ index, term, type, time, data }: LogEntry): number {
  return h32Raw(data, h32(`${index} ${term} ${type} ${time}`));
}

export function toHex(hash: bigint): string {
  return BigInt.asUintN(64, hash).toString(16).padStart(16, "0");
}
