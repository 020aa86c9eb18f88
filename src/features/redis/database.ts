/** The keys as one unit of commands sees them, whether it only reads, is being foreseen, or applies from the log. */
import type { Bytes } from "../../api/resp/bytes.ts";
import { bytesOf } from "../../api/resp/bytes.ts";
import { bulk, nil, type Protocol, RedisError } from "../../api/resp/replies.ts";
import { ApiError, invariant } from "../../errors.ts";
import type { Entry } from "../../fsm/changes.ts";
import type { Context } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { targetOf } from "../keys/foresight.ts";
import type { KeyParts } from "../keys/parts.ts";
import { type Fields, fieldsOf, isHash, isObject } from "./hash-text.ts";

/** What ends a key. */
export type Lifetime = Pick<Entry, "expiresAt" | "dated" | "lease">;

export const FOREVER: Lifetime = { expiresAt: null, dated: undefined, lease: null };

/** What a byte costs in work, where reading one costs 1. */
const COST = { written: 2, parsed: 8 };

/** How a unit is run. */
export type Mode =
  /** `now` is the present as this node knows it, which is later than the last entry's `time`. */
  | { type: "read"; time: number; now: number }
  /** Removals are only noted. */
  | { type: "foresee"; time: number; targets: string[] }
  | { type: "write"; time: number; context: Context; actor: string };

/** A read cannot tell whether this key has expired: an entry from before its deadline may still be on its way. */
export class ExpiryPending extends Error {}

/** Refuses the whole unit, and not only the command that it is thrown in. */
export class TooMuchWork extends ApiError {
  constructor(what: string, limit: number) {
    super("too_large", `${what} is over the limit of ${limit} bytes. Nothing was applied.`, { limit });
  }
}

export function wrongType(): RedisError {
  return new RedisError("WRONGTYPE Operation against a key holding the wrong kind of value");
}

export class Database {
  namespace: string;
  readonly protocol: Protocol;
  readonly parts: KeyParts;
  readonly mode: Mode;
  /** So far, in units of one byte read. Every replica counts the same. */
  work = 0;
  #replyBytes = 0;
  /** What the unit has just written or parsed, which it costs nothing to meet again. */
  #written: string | undefined;
  #parsed: { text: string; fields: Fields } | undefined;

  constructor(parts: KeyParts, mode: Mode, namespace: string, protocol: Protocol) {
    this.parts = parts;
    this.mode = mode;
    this.namespace = namespace;
    this.protocol = protocol;
  }

  get date(): number {
    const { mode } = this;
    return Math.floor(this.parts.calendar.dateAt(mode.type === "read" ? mode.now : mode.time));
  }

  spend(work: number): void {
    this.work += work;
    if (this.work > LIMITS.batchTouchedBytes)
      throw new TooMuchWork("The stored data that this reads, parses or rewrites", LIMITS.batchTouchedBytes);
  }

  find(key: string): Entry | undefined {
    const { mode, namespace } = this;
    const { keys } = this.parts;
    const entry =
      mode.type === "write" ? keys.current({ namespace, key }, mode.context) : keys.get({ namespace, key }, mode.time);
    if (!entry) return undefined;
    if (mode.type === "read" && !keys.isLive(entry, mode.now)) throw new ExpiryPending();
    if (entry.value !== this.#written) this.spend(entry.value.length);
    return entry;
  }

  isHash({ value }: Entry): boolean {
    return isObject(value) && isHash(this.#fieldsOf(value));
  }

  /** Like `find`, for a command that takes no hash. */
  findString(key: string): Entry | undefined {
    const entry = this.find(key);
    if (entry && this.isHash(entry)) throw wrongType();
    return entry;
  }

  /** Any object will do, even one with members that are not strings. The fields must not be changed. */
  fieldsOf(entry: Entry | undefined): ReadonlyMap<string, string> {
    if (entry && !isObject(entry.value)) throw wrongType();
    return entry ? this.#fieldsOf(entry.value) : new Map();
  }

  /** The reply that gives a stored value, or that there is none. */
  reply(json: string | undefined): Bytes {
    return json === undefined ? nil(this.protocol) : this.bulk(bytesOf(json));
  }

  bulk(bytes: Bytes): Bytes {
    // The answer to a write may have to be remembered for a retry.
    const limit = this.mode.type === "read" ? LIMITS.mgetBytes : LIMITS.batchReadBytes;
    this.#replyBytes += bytes.length;
    if (this.#replyBytes > limit) throw new TooMuchWork("The reply", limit);
    return bulk(bytes);
  }

  /** The date on which it ends, by its own expiry or with its lease. */
  endOf(entry: Entry): number | null {
    const deadline = this.parts.keys.deadlineOf(entry);
    return deadline === null ? null : this.parts.calendar.dateAt(deadline);
  }

  /** `current` is what `find` gave. `fields` spares the next command a parse of `value`. */
  put(
    key: string,
    current: Entry | undefined,
    value: string,
    lifetime: Lifetime = current ?? FOREVER,
    fields?: Fields,
  ): void {
    const { mode, namespace } = this;
    invariant(mode.type === "write", "a command that stores is run only from the log");
    const { expiresAt, dated, lease } = lifetime;
    const { keys, writes } = this.parts;
    this.spend(COST.written * value.length);
    if (lease !== null && lease !== current?.lease) keys.lifetimes?.require(lease, namespace, mode.context);
    const sources = current?.sources ?? null;
    writes.store(
      current,
      { namespace, key, value, updatedBy: mode.actor, expiresAt, dated, lease, sources },
      mode.context,
    );
    this.#written = value;
    if (fields) this.#parsed = { text: value, fields };
  }

  remove(entry: Entry): void {
    const { mode } = this;
    invariant(mode.type !== "read", "a command that removes is not run as a read");
    if (mode.type === "write") this.parts.keys.remove(entry, "delete", mode.actor, mode.context);
    else mode.targets.push(targetOf(entry));
  }

  #fieldsOf(text: string): Fields {
    if (this.#parsed?.text !== text) {
      this.spend(COST.parsed * text.length);
      this.#parsed = { text, fields: fieldsOf(text) };
    }
    return this.#parsed.fields;
  }
}
