/** The keys as one unit of commands sees them, whether it only reads, is being foreseen, or applies from the log. */
import type { Call } from "../../api/call.ts";
import type { Bytes } from "../../api/resp/bytes.ts";
import { bytesOf } from "../../api/resp/bytes.ts";
import { bulk, nil, type Protocol, RedisError } from "../../api/resp/replies.ts";
import { invariant } from "../../errors.ts";
import type { Entry } from "../../fsm/changes.ts";
import type { Context } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { targetOf } from "../keys/foresight.ts";
import type { KeyParts } from "../keys/parts.ts";
import type { KeyDraft, KeyView } from "../keys/unordered.ts";
import { type Fields, fieldsOf, isHash, isObject } from "./hash-text.ts";
import { COST, costOfKey, MOST_WORK, TooMuchWork } from "./work.ts";

/** What ends a key. */
export type Lifetime = Pick<Entry, "expiresAt" | "dated" | "lease">;

export const FOREVER: Lifetime = { expiresAt: null, dated: undefined, lease: null };

interface Parsed {
  text: string;
  fields: Fields;
  isHash?: boolean;
}

/** What commands run on: the state, or in an eventual namespace a draft over it. */
export interface StoreParts extends Pick<KeyParts, "history" | "calendar"> {
  keys: KeyView & Pick<KeyDraft, "current" | "lifetimes" | "put"> & Pick<KeyParts["keys"], "remove">;
  inventory: Pick<KeyParts["inventory"], "keysIn">;
  writes: Pick<KeyParts["writes"], "leavesUnchanged">;
  /** Another node may have a key that this one has not seen, so deleting what is not there is a write too. */
  deletesUnseen?: true;
}

/** How a unit is run. */
export type Mode =
  /** `now` is the present as this node knows it, which is later than the last entry's `time`. */
  | { type: "read"; time: number; now: number; call: Pick<Call, "warnOfDelay"> }
  /** Nothing is changed, and removals are only noted. */
  | { type: "foresee"; time: number; context: Context; targets: string[] }
  | { type: "write"; time: number; context: Context; actor: string };

export function readingAt(time: number, call: Call): Mode {
  return { type: "read", time, now: Math.max(time, call.now), call };
}

/** A read cannot tell whether this key has expired: an entry from before its deadline may still be on its way. */
export class ExpiryPending extends Error {}

/** What is being foreseen would store something, or has a reply that only the log can give. */
export class NeedsLog extends Error {}

export function wrongType(): RedisError {
  return new RedisError("WRONGTYPE Operation against a key holding the wrong kind of value");
}

export class Database {
  namespace: string;
  readonly protocol: Protocol;
  readonly parts: StoreParts;
  readonly mode: Mode;
  /** So far, by the costs in `work.ts`. */
  work = 0;
  #replyBytes = 0;
  /** The hash that the unit has last parsed or written, which it costs nothing to meet again. */
  #parsed: Parsed | undefined;

  constructor(parts: StoreParts, mode: Mode, namespace: string, protocol: Protocol) {
    this.parts = parts;
    this.mode = mode;
    this.namespace = namespace;
    this.protocol = protocol;
  }

  get date(): number {
    const { mode } = this;
    return Math.floor(this.parts.calendar.dateAt(mode.type === "read" ? mode.now : mode.time));
  }

  /** For a reply that changes with the date. What is foreseen may be answered as of a time that is long past. */
  requireExactDate(): void {
    if (this.mode.type === "foresee") throw new NeedsLog();
  }

  spend(work: number): void {
    const wasShort = this.work < MOST_WORK.unannounced;
    this.work += work;
    if (wasShort && this.work >= MOST_WORK.unannounced && this.mode.type === "read") this.mode.call.warnOfDelay();
    if (this.work > MOST_WORK.unit) throw new TooMuchWork("The work on stored data", MOST_WORK.unit, "steps");
  }

  find(key: string): Entry | undefined {
    const { mode, namespace } = this;
    const { keys } = this.parts;
    this.spend(costOfKey(key));
    const entry =
      mode.type === "write" ? keys.current({ namespace, key }, mode.context) : keys.get({ namespace, key }, mode.time);
    if (!entry) return undefined;
    if (mode.type === "read" && !keys.isLive(entry, mode.now)) throw new ExpiryPending();
    if (entry.value !== this.#parsed?.text) this.spend(COST.byte * entry.value.length);
    return entry;
  }

  isHash({ value }: Entry): boolean {
    const parsed = this.#parse(value);
    if (parsed && parsed.isHash === undefined) {
      this.spend(COST.byte * value.length);
      parsed.isHash = isHash(parsed.fields);
    }
    return parsed?.isHash ?? false;
  }

  /** Like `find`, for a command that takes no hash. */
  findString(key: string): Entry | undefined {
    const entry = this.find(key);
    if (entry && this.isHash(entry)) throw wrongType();
    return entry;
  }

  /** Any object will do, even one with members that are not strings. */
  fieldsOf(entry: Entry | undefined): ReadonlyMap<string, string> {
    const parsed = entry && this.#parse(entry.value);
    if (entry && !parsed) throw wrongType();
    return parsed?.fields ?? new Map();
  }

  /** Likewise, for a command that changes them, and then gives them to `put`. */
  takeFields(entry: Entry | undefined): Fields {
    const fields = this.fieldsOf(entry) as Fields;
    this.#parsed = undefined;
    return fields;
  }

  /** The bytes that a stored value stands for. */
  bytesOf(json: string): Bytes {
    const bytes = bytesOf(json);
    this.spend((bytes.length === json.length - 2 ? COST.byte : COST.encodedByte) * json.length);
    return bytes;
  }

  /** The reply that gives a stored value, or that there is none. */
  reply(json: string | undefined): Bytes {
    return json === undefined ? nil(this.protocol) : this.bulk(this.bytesOf(json));
  }

  bulk(bytes: Bytes): Bytes {
    // The answer to a write may have to be remembered for a retry.
    const limit = this.mode.type === "read" ? LIMITS.respReplyBytes : LIMITS.batchReadBytes;
    this.#replyBytes += bytes.length;
    if (this.#replyBytes > limit) throw new TooMuchWork("The reply", limit, "bytes");
    this.spend(COST.item + COST.byte * bytes.length);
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
    invariant(mode.type !== "read", "a command that stores is not run as a read");
    const { expiresAt, dated, lease } = lifetime;
    const { keys, writes } = this.parts;
    this.spend(COST.writtenByte * value.length);
    const [updatedBy, sources] = [mode.type === "write" ? mode.actor : "", current?.sources ?? null];
    const draft = { namespace, key, value, updatedBy, expiresAt, dated, lease, sources };
    if (current && writes.leavesUnchanged(current, draft, mode.context)) return;
    if (mode.type === "foresee") throw new NeedsLog();
    if (lease !== null && lease !== current?.lease) keys.lifetimes?.require(lease, namespace, mode.context);
    keys.put(current, draft, mode.context);
    if (fields) this.#parsed = { text: value, fields };
  }

  remove(entry: Entry): void {
    const { mode } = this;
    invariant(mode.type !== "read", "a command that removes is not run as a read");
    if (mode.type === "write") this.parts.keys.remove(entry, "delete", mode.actor, mode.context);
    else mode.targets.push(targetOf(entry));
  }

  /** `entry` is what `find` gave. */
  delete(key: string, entry: Entry | undefined): void {
    if (entry) this.remove(entry);
    else if (this.parts.deletesUnseen) this.remove({ namespace: this.namespace, key } as Entry);
  }

  /** Undefined unless it is an object. */
  #parse(text: string): Parsed | undefined {
    if (!text.startsWith("{")) return undefined;
    if (this.#parsed?.text === text) return this.#parsed;
    this.spend(COST.byte * text.length);
    if (!isObject(text)) return undefined;
    const fields = fieldsOf(text);
    this.spend(COST.item * fields.size + COST.byte * text.length);
    this.#parsed = { text, fields };
    return this.#parsed;
  }
}
