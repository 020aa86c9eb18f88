/** xxHash, for noticing damage. It is no defence against someone who can write the files. */
import xxhash from "xxhash-wasm";
import type { LogEntry } from "../raft/types.ts";

const { h32, h32Raw, h64, create64 } = await xxhash();

export { create64 as createChecksum, h32 as checksumText, h32Raw as checksumBytes, h64 as hashText };

/** The other fields make the seed: FNV-1a over the low and high 32 bits of each. */
export function checksumEntry({ index, term, type, time, data }: Omit<LogEntry, "type"> & { type: number }): number {
  const mix = (seed: number, word: number): number => Math.imul(seed ^ word, 16_777_619);
  const add = (seed: number, field: number): number => mix(mix(seed, field), field / 2 ** 32);
  return Bun.hash.xxHash32(data, add(add(add(add(2_166_136_261, index), term), type), time) >>> 0);
}

/** A row's checksum has two halves of this range: one for its last column, and one for all the others. */
const HALF = 2 ** 26;
const NUMBER = new DataView(new ArrayBuffer(8));

export function checksumRow(values: unknown[]): number {
  return checksumHead(values) * HALF + (Bun.hash.xxHash32(String(values.at(-1))) % HALF);
}

/** Checks a row whose last column was not read. */
export function matchesWithoutLast(values: unknown[], checksum: number): boolean {
  return checksumHead(values) === Math.floor(checksum / HALF);
}

/** These fields are short, and mixing them in one by one takes a fifth of the time of joining them for a hash. */
function checksumHead(values: unknown[]): number {
  let sum = 1;
  for (let at = 0; at < values.length - 1; at++) {
    const value = values[at];
    if (typeof value === "string") {
      for (let unit = 0; unit < value.length; unit++) sum = stir(sum, value.charCodeAt(unit));
      sum = stir(sum, -1);
    } else if (typeof value === "number") {
      // Adding 0 turns -0 into the 0 that SQLite gives back.
      NUMBER.setFloat64(0, value + 0);
      sum = stir(stir(stir(sum, NUMBER.getInt32(0)), NUMBER.getInt32(4)), -2);
    } else {
      sum = stir(sum, value === null ? -3 : -4);
    }
  }
  return (sum >>> 0) % HALF;
}

/** Each step is one-to-one, so two inputs that differ in a single word never give the same result. */
function stir(sum: number, word: number): number {
  const product = Math.imul(sum ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

export function toHex(hash: bigint): string {
  return BigInt.asUintN(64, hash).toString(16).padStart(16, "0");
}
