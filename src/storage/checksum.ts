/** xxHash, for noticing damage. It is no defence against someone who can write the files. */
import xxhash from "xxhash-wasm";
import type { LogEntry } from "../raft/types.ts";

const { h32, h32Raw, h64, create64 } = await xxhash();

export { create64 as createChecksum, h32 as checksumText, h32Raw as checksumBytes, h64 as hashText };

/** The other fields make the seed: FNV-1a over the low and high 32 bits of each. */
export function checksumEntry({ index, term, type, time, data }: LogEntry): number {
  const mix = (seed: number, word: number): number => Math.imul(seed ^ word, 16_777_619);
  const add = (seed: number, field: number): number => mix(mix(seed, field), field / 2 ** 32);
  return h32Raw(data, add(add(add(add(2_166_136_261, index), term), type), time) >>> 0);
}

export function toHex(hash: bigint): string {
  return BigInt.asUintN(64, hash).toString(16).padStart(16, "0");
}
