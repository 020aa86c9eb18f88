/**
 * Reads the strings and hashes of a Redis database that may be in use, a few megabytes at a time.
 *
 * A key is measured before it is read, so that a huge one is not asked for. Its value is read with one command, between
 * two PTTLs, and counts as permanent only if both say so. A key that vanished or changed its type is read afresh. This
 * needs no MULTI, which a user who may only read is refused.
 */
import { LIMITS } from "../../../limits.ts";
import { isError, refusal } from "./greeting.ts";
import type { RedisLink } from "./link.ts";
import { type Bytes, type Reply, type ReplyLimits, TOO_LARGE } from "./replies.ts";

const MIB = 1024 * 1024;
const SCAN_COUNT = "1000";
/** A longer name is cut. It is far too long to be stored in any case. */
const NAME_BYTES = 16_384;
const PAGE: ReplyLimits = { totalBytes: 64 * MIB, cutAtBytes: NAME_BYTES };
/** Leaves room for the framing. What is let through is checked exactly once it is JSON. */
const VALUE: ReplyLimits = { totalBytes: LIMITS.valueBytes + 64 };
/** The values that are asked for together. */
const GROUP_BYTES = 4 * MIB;
/** Redis does not tell the size of a hash, so it is guessed. At worst a group holds 64 values of the largest size. */
const HASH_GUESS = { bytes: GROUP_BYTES / 64, bytesPerField: 64 };
/** A hash with more fields is measured with HSCAN, about this many at a time. */
const HASH_PAGE_FIELDS = 128;
/** `"":"",` */
const LEAST_FIELD_BYTES = 6;
const REMEMBERED_NAME_BYTES = 4 * MIB;
const ATTEMPTS = 4;
/** A PTTL that took longer to come is asked for again, since nobody knows when in that time it was true. */
const SLOW_ANSWER_MS = 500;
const TTL = { none: -1, noKey: -2 };

/** A hash's `value` is its names and values in turn. */
export type Found = { name: Bytes } & (
  | { state: "read"; value: Bytes | Bytes[]; expiresAt: number | undefined }
  | { state: "otherType"; type: string }
  | { state: "gone" | "changing" | "nameTooLong" | "tooLarge" }
);

type Measured = { name: Bytes; state: "measured"; type: "string" | "hash"; length: number };

export class RedisSource {
  readonly #link: RedisLink;
  #recent = new Set<Bytes>();
  #older = new Set<Bytes>();
  #recentBytes = 0;

  constructor(link: RedisLink) {
    this.#link = link;
  }

  /** Gives at least one group for each page of the scan, even if it is empty. */
  async *groups(prefix: Bytes): AsyncGenerator<Found[]> {
    const match = prefix === "" ? [] : ["MATCH", `${prefix.replace(/[\\*?[\]]/g, "\\$&")}*`];
    let cursor = "0";
    do {
      const page = this.#page("SCAN", await this.#link.call(["SCAN", cursor, ...match, "COUNT", SCAN_COUNT], PAGE));
      cursor = page.cursor;
      yield* this.#readAll(page.items.filter((name) => name.startsWith(prefix) && this.#isNew(name)));
    } while (cursor !== "0");
  }

  /** SCAN repeats keys when Redis shrinks its table, and then those that it gave last. So only those are remembered. */
  #isNew(name: Bytes): boolean {
    if (this.#recent.has(name) || this.#older.has(name)) return false;
    this.#recent.add(name);
    this.#recentBytes += name.length + 64;
    if (this.#recentBytes > REMEMBERED_NAME_BYTES)
      [this.#older, this.#recent, this.#recentBytes] = [this.#recent, new Set(), 0];
    return true;
  }

  async *#readAll(names: Bytes[], attempt = 1): AsyncGenerator<Found[]> {
    const again: Bytes[] = [];
    for (const group of inGroups(await Promise.all(names.map((name) => this.#measure(name))))) {
      const found = await Promise.all(group.map((key) => (key.state === "measured" ? this.#read(key) : key)));
      const isSettled = ({ state }: Found): boolean => state !== "changing" || attempt === ATTEMPTS;
      again.push(...found.filter((key) => !isSettled(key)).map(({ name }) => name));
      yield found.filter(isSettled);
    }
    if (again.length > 0) yield* this.#readAll(again, attempt + 1);
  }

  async #measure(name: Bytes): Promise<Found | Measured> {
    if (name.length >= NAME_BYTES) return { name, state: "nameTooLong" };
    const type = await this.#link.call(["TYPE", name]);
    if (typeof type !== "string") throw refusal(this.#link, "TYPE", type);
    if (type === "none") return { name, state: "gone" };
    if (type !== "string" && type !== "hash") return { name, state: "otherType", type };
    const command = type === "string" ? "STRLEN" : "HLEN";
    const reply = await this.#link.call([command, name]);
    if (isWrongType(reply)) return { name, state: "changing" };
    const length = this.#number(command, reply);
    const leastBytes = type === "string" ? length : length * LEAST_FIELD_BYTES;
    return leastBytes > LIMITS.valueBytes ? { name, state: "tooLarge" } : { name, state: "measured", type, length };
  }

  async #read({ name, type, length }: Measured): Promise<Found> {
    if (type === "hash" && length > HASH_PAGE_FIELDS && (await this.#isHuge(name))) return { name, state: "tooLarge" };
    const [command, askedAt] = [type === "string" ? "GET" : "HGETALL", Date.now()];
    const [first, value, last] = await Promise.all([
      this.#link.call(["PTTL", name]),
      this.#link.call([command, name], VALUE),
      this.#link.call(["PTTL", name]),
    ]);
    const [before, after] = [this.#number("PTTL", first), this.#number("PTTL", last)];
    if (value === TOO_LARGE) return { name, state: "tooLarge" };
    if (value === null || isWrongType(value)) return { name, state: "changing" };
    if (!isValue(type, value)) throw refusal(this.#link, command, value);
    const wasMissing = after === TTL.noKey || (type === "hash" && value.length === 0);
    if (wasMissing || (after === TTL.none && before !== TTL.none)) return { name, state: "changing" };
    const expiresAt = after === TTL.none ? undefined : await this.#expiry(name, askedAt, after);
    return { name, state: "read", value, expiresAt };
  }

  /** Counts from the time of asking, so a copy does not outlast its original. */
  async #expiry(name: Bytes, askedAt: number, ttlMs: number): Promise<number> {
    const now = Date.now();
    if (now - askedAt <= SLOW_ANSWER_MS) return askedAt + ttlMs;
    const freshMs = this.#number("PTTL", await this.#link.call(["PTTL", name]));
    return freshMs >= 0 ? now + freshMs : askedAt + ttlMs;
  }

  /** Stops as soon as it knows. HSCAN may repeat fields, so a hash near the limit is left for HGETALL to judge. */
  async #isHuge(name: Bytes): Promise<boolean> {
    let [cursor, bytes] = ["0", 0];
    do {
      const reply = await this.#link.call(["HSCAN", name, cursor, "COUNT", `${HASH_PAGE_FIELDS}`], VALUE);
      if (reply === TOO_LARGE) return true;
      if (isWrongType(reply)) return false;
      const page = this.#page("HSCAN", reply);
      cursor = page.cursor;
      for (const item of page.items) bytes += item.length + 2;
      if (bytes > 2 * LIMITS.valueBytes) return true;
    } while (cursor !== "0");
    return false;
  }

  #page(command: string, reply: Reply): { cursor: string; items: Bytes[] } {
    const [cursor, items] = Array.isArray(reply) ? reply : [];
    if (typeof cursor !== "string" || !isStrings(items)) throw refusal(this.#link, command, reply);
    return { cursor, items };
  }

  #number(command: string, reply: Reply): number {
    if (typeof reply !== "number") throw refusal(this.#link, command, reply);
    return reply;
  }
}

function inGroups(keys: (Found | Measured)[]): (Found | Measured)[][] {
  const groups: (Found | Measured)[][] = [[]];
  let usedBytes = 0;
  for (const key of keys) {
    if (usedBytes >= GROUP_BYTES) {
      groups.push([]);
      usedBytes = 0;
    }
    groups.at(-1)?.push(key);
    if (key.state !== "measured") continue;
    usedBytes += key.type === "string" ? key.length : HASH_GUESS.bytes + key.length * HASH_GUESS.bytesPerField;
  }
  return groups;
}

function isWrongType(reply: Reply): boolean {
  return isError(reply, /^WRONGTYPE/);
}

function isValue(type: Measured["type"], reply: Reply): reply is Bytes | Bytes[] {
  return type === "string" ? typeof reply === "string" : isStrings(reply) && reply.length % 2 === 0;
}

function isStrings(reply: Reply | undefined): reply is Bytes[] {
  return Array.isArray(reply) && reply.every((item) => typeof item === "string");
}
