/** What the Redis adapter asks of the feature that has the commands on keys. The adapter knows none of them by name. */
import type { Call, WriteOptions } from "../call.ts";
import type { Bytes } from "./bytes.ts";
import type { Protocol } from "./replies.ts";

/** A command's name, in lower case, and its arguments. */
export type Argv = [name: string, ...Bytes[]];

export interface Signature {
  name: string;
  /** Counts the name. If it is negative, the command takes at least that many. */
  arity: number;
  /** A command that `searches` reads, and may take many turns. */
  effect: "reads" | "searches" | "writes" | "none";
  /** The places of its first and last key, where -1 is the last argument, and the step between keys. */
  keys?: [first: number, last: number, step: number];
}

/** What WATCH found. */
export interface Watch {
  namespace: string;
  key: string;
  /** The latest change of any key at that moment, and the steady time. */
  seq: number;
  time: number;
  /** "live", "missing", or the version of an entry that had expired but was still stored. */
  state: "live" | "missing" | number;
}

export interface Transaction {
  watches: Watch[];
  steps: { namespace: string; argv: Argv }[];
}

/** What is left of a FLUSHDB. */
export interface Remainder {
  flushFrom: string;
}

/** What takes effect at one moment, and has one reply. */
export type Unit = Argv | Transaction | Remainder;

/** Units that run in order, though each stands or falls alone. They may be from several connections. */
export interface Batch {
  namespace: string;
  protocol: Protocol;
  units: Unit[];
}

/** A read has met a key whose time is up, but whose expiry has yet to apply. It must be made again in a moment. */
export const TOO_SOON = false;
export const SOON_MS = 5;

/** A reply; a transaction's replies, or null if a watched key has changed; or the unit to run next in this one's place. */
export type Result = Bytes | Bytes[] | null | Remainder | typeof TOO_SOON;

/** A batch's results may be fewer than its units, since its work is bounded. The others have not been run. */
export interface RedisService {
  commands: ReadonlyMap<string, Signature>;
  /** It runs none of the units unless they are still wanted when their turn comes. */
  read(batch: Batch, call: Call, isWanted: () => boolean): Result[] | Promise<Result[]>;
  write(batch: Batch, options: WriteOptions, call: Call): Promise<Result[]>;
  search(namespace: string, argv: Argv, call: Call): Promise<Bytes>;
  /** Call it inside `Call.read`, with that read's time and `Call.now`. */
  watch(address: Pick<Watch, "namespace" | "key">, time: number, now: number): Watch | typeof TOO_SOON;
  countKeys(namespace: string): number;
}

export function fitsArity({ arity }: Pick<Signature, "arity">, argv: Bytes[]): boolean {
  return arity < 0 ? argv.length >= -arity : argv.length === arity;
}

export function countKeys({ keys }: Signature, argv: Bytes[]): number {
  if (!keys) return 0;
  const last = keys[1] < 0 ? argv.length - 1 : keys[1];
  return Math.floor((last - keys[0]) / keys[2]) + 1;
}
