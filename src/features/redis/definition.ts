/** How a Redis command on keys is declared. */
import type { Bytes } from "../../api/resp/bytes.ts";
import type { Signature } from "../../api/resp/service.ts";
import type { Database } from "./database.ts";

/** Its arity and keys have been checked, and its keys are text. Every other argument is bytes. */
export type Run = (argv: string[], db: Database) => Bytes;

export interface Definition extends Signature {
  /** Throws an ApiError to refuse, which undoes what it has done. It reads no clock but the database's. */
  run: Run;
}

export const KEYS = {
  first: [1, 1, 1],
  two: [1, 2, 1],
  all: [1, -1, 1],
  pairs: [1, -1, 2],
  none: undefined,
} satisfies Record<string, Signature["keys"]>;

export function define(
  name: string,
  arity: number,
  effect: Signature["effect"],
  run: Run,
  keys: keyof typeof KEYS = "first",
): Definition {
  return { name, arity, effect, keys: KEYS[keys], run };
}
