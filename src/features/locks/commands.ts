/**
 * Locks. A contender holds a place in line, which is the key `{key}/{its lease}`, attached to that lease.
 *
 * Two contenders must never both hold a lock. The holder is the live place with the lowest seq. A new place gets a higher
 * seq than all before it and a lease that has ended stays ended, so nobody gets ahead of the holder, and each holder's seq
 * is higher than the last one's: that is its fencing token. Clients of release 1.0.0 use the same keys and the same rule.
 * Writing a place again would move it to the back, so a value that is published later has a key of its own.
 */
import { z } from "zod";
import { invalid } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import type { Address, Entry } from "../../fsm/changes.ts";
import type { Context, Family } from "../../fsm/command.ts";
import { handler } from "../../fsm/command.ts";
import { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, keyProblem } from "../../namespace/grammar.ts";
import { FAIRNESS_VERSION } from "../../versions.ts";
import type { Writes } from "../keys/commands.ts";
import { targetOf } from "../keys/foresight.ts";
import type { Keyspace } from "../keys/keyspace.ts";
import type { KeyParts } from "../keys/parts.ts";

/** Finding the holder passes at most this many places whose lease has ended. Expiry soon removes them. */
const PASSED_PLACES = 200;
/** Counting takes time, and so stops here. */
const COUNTED_PLACES = 100_000;

export interface Claim extends Address {
  lease: string;
}

interface Contender {
  lease: string;
  value: JsonText;
  token: number;
}

export function placeOf({ namespace, key, lease }: Claim): Address {
  return { namespace, key: `${key}/${lease}` };
}

export function publishedOf({ namespace, key, lease }: Claim): Address {
  return { namespace, key: `${key}/${lease}/value` };
}

const claim = z.object({ namespace: arg.namespace, key: arg.key, lease: arg.name, actor: arg.name });
const fitsKeys = (given: Claim): boolean => keyProblem(placeOf(given).key) === undefined;

export class Locks implements Family {
  readonly take = handler({
    type: "lock/take",
    since: FAIRNESS_VERSION,
    args: claim.extend({ value: arg.json.optional() }).refine(fitsKeys),
    run: ({ value, actor, ...given }, context) => {
      const address = this.#toWrite(given, value, context);
      if (address) {
        const problem = keyProblem(address.key);
        if (problem) throw invalid(`key, with the lease and "/value" after it, ${problem}.`);
        this.#writes.one.run({ op: "set", ...address, actor, value: value ?? "null", lease: given.lease }, context);
      }
      return null;
    },
    tenants: ({ namespace }) => [extractTenantId(namespace)],
    foresee: (given, context) =>
      this.#toWrite(given, given.value, context)
        ? { type: "writes", count: 1 }
        : { type: "nothing", outcome: { result: null } },
  });
  readonly release = handler({
    type: "lock/release",
    since: FAIRNESS_VERSION,
    args: claim,
    run: (given, context) => {
      const place = this.#own(given, context);
      if (!place) return { released: false };
      for (const entry of [place, this.#published(given, place, context.time)]) {
        if (entry) this.#keys.remove(entry, "delete", given.actor, context);
      }
      return { released: true };
    },
    tenants: ({ namespace }) => [extractTenantId(namespace)],
    foresee: (given, context) => {
      const place = this.#own(given, context);
      return place
        ? { type: "removal", targets: [targetOf(place)] }
        : { type: "nothing", outcome: { result: { released: false } } };
    },
  });
  readonly handlers = [this.take, this.release];
  readonly #keys: Keyspace;
  readonly #writes: Writes;
  readonly #calendar: Calendar;

  constructor({ keys, writes, calendar }: KeyParts) {
    this.#calendar = calendar;
    this.#keys = keys;
    this.#writes = writes;
  }

  place(given: Claim, time: number): Entry | undefined {
    const entry = this.#keys.get(placeOf(given), time);
    return entry?.lease === given.lease ? entry : undefined;
  }

  /** The place at the head of the line, without its value. */
  first(lock: Address, time: number): Entry | undefined {
    let passed = 0;
    for (const place of this.#keys.line(lock)) {
      if (this.#keys.isLive(place, time) || ++passed > PASSED_PLACES) return place;
    }
    return undefined;
  }

  /** The first lock from `from` on that has a line, in the order of namespaces and keys. */
  next(from: Address): Address | undefined {
    return this.#keys.nextLine(from);
  }

  describe(lock: Address, time: number): { holder: Contender | null; waiting: number } {
    const first = this.first(lock, time);
    if (!first) return { holder: null, waiting: 0 };
    const waiting = this.#keys.countBehind(lock, first.seq, COUNTED_PLACES);
    return { holder: this.#contenderAt(first, lock, time), waiting };
  }

  /** The first `most` of the line, from the holder on, or fewer if their values are large. */
  line(lock: Address, most: number, time: number): (Contender & { expiresAt: number })[] {
    const stored = Iterator.from(this.#keys.line(lock)).take(most + PASSED_PLACES);
    const places = stored.filter((place) => this.#keys.isLive(place, time)).take(most);
    const line: Contender[] = [];
    let bytes = 0;
    for (const place of places.toArray()) {
      const contender = this.#contenderAt(place, lock, time);
      bytes += Buffer.byteLength(contender.value.text);
      if (bytes > LIMITS.pageBytes) break;
      line.push(contender);
    }
    return line.map((contender) => this.withExpiry(contender));
  }

  withExpiry(contender: Contender): Contender & { expiresAt: number } {
    return { ...contender, expiresAt: this.#calendar.dateAt(this.#keys.lifetimes?.deadline(contender.lease) ?? 0) };
  }

  #contenderAt(place: Entry, { namespace, key }: Address, time: number): Contender {
    const lease = place.lease as string;
    return { lease, value: new JsonText(this.#valueOf({ namespace, key, lease }, time) ?? "null"), token: place.seq };
  }

  /** The key that taking a place with this value has to write, if any. */
  #toWrite(given: Claim, value: string | undefined, context: Context): Address | undefined {
    this.#keys.lifetimes?.require(given.lease, given.namespace, context);
    const current = this.#valueOf(given, context.time);
    if (current === undefined) return placeOf(given);
    return value === undefined || value === current ? undefined : publishedOf(given);
  }

  /** The place, if there is one. It throws if that is under another user's lease. */
  #own(given: Claim, context: Context): Entry | undefined {
    const place = this.place(given, context.time);
    if (place) this.#keys.lifetimes?.require(given.lease, given.namespace, context);
    return place;
  }

  #valueOf(given: Claim, time: number): string | undefined {
    const place = this.place(given, time);
    return place && (this.#published(given, place, time) ?? place).value;
  }

  /** One that is older than the place was left by an earlier place under the same lease. */
  #published(given: Claim, place: Entry, time: number): Entry | undefined {
    const entry = this.#keys.get(publishedOf(given), time);
    return entry?.lease === given.lease && entry.seq > place.seq ? entry : undefined;
  }
}
