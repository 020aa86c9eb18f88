/** Makes up Redis commands on the keys of a `Workload`, and on a counter. They keep to the rules in redis-authors.ts. */
import type { Random } from "../support/random.ts";
import type { Address, Operation, Outcome, RedisCommand, RedisReply, RedisRequest } from "./types.ts";
import { NAMESPACES } from "./workload.ts";

export const REDIS_COUNTER: Address = { namespace: NAMESPACES[0], key: "count" };

const MIX = { get: 20, mget: 8, set: 12, setIf: 10, swap: 5, ifEqual: 10, del: 12, transaction: 8, count: 25 };
const COUNTER_MIX = { get: 1, incr: 2, incrBy: 2 };

/** The outcome of a call that Redis's protocol answered with an error. Throws on one that no fault excuses. */
export function outcomeOfRedisError(message: string): Outcome {
  if (message.startsWith("TRYAGAIN ")) return { type: "refused", reason: "TRYAGAIN" };
  if (message.startsWith("ERR outcome_unknown")) return { type: "unknown", reason: "outcome_unknown" };
  throw new Error(`A Redis command was answered ${message}`);
}

export class RedisWorkload {
  readonly #random: Random;
  readonly #addresses: Address[];
  /** The value last read in each namespace, so that a fair share of IFEQ's guesses are right. */
  readonly #seen = new Map<string, { key: string; value: string }>();
  #count = 0;

  constructor(random: Random, addresses: Address[]) {
    this.#random = random;
    this.#addresses = addresses;
  }

  key(namespace: string): string {
    return this.#random.pick(this.#addresses.filter((address) => address.namespace === namespace)).key;
  }

  /** A new operation, with no attempts yet. */
  operation(namespace: string, commands: RedisCommand[], watched?: RedisRequest["watched"]): Operation<RedisRequest> {
    return { id: `resp${++this.#count}`, request: { type: "redis", namespace, commands, watched }, attempts: [] };
  }

  next(namespace: string): Operation<RedisRequest> {
    return this.operation(namespace, this.#commands(namespace));
  }

  /** A transaction that replaces what was read after WATCH. */
  update(namespace: string, watched: NonNullable<RedisRequest["watched"]>): Operation<RedisRequest> {
    return this.operation(namespace, this.#transaction(namespace, watched.key), watched);
  }

  observe({ request }: Operation<RedisRequest>, replies: RedisReply[] | null): void {
    const [[name, key], value] = [request.commands[0] as RedisCommand, replies?.[0]];
    if (name === "GET" && key !== REDIS_COUNTER.key && typeof value === "string")
      this.#seen.set(request.namespace, { key, value });
  }

  #commands(namespace: string): RedisCommand[] {
    const [random, key] = [this.#random, this.key(namespace)];
    switch (random.weighted(namespace === REDIS_COUNTER.namespace ? MIX : { ...MIX, count: 0 })) {
      case "get":
        return [["GET", key]];
      case "mget":
        return [["MGET", key, this.key(namespace), this.key(namespace)]];
      case "set":
        return [["SET", key, this.#value()]];
      case "setIf":
        return [["SET", key, this.#value(), random.pick(["NX", "XX"] as const)]];
      case "swap":
        return [["SET", key, this.#value(), "GET"]];
      case "ifEqual": {
        const seen = this.#seen.get(namespace) ?? { key, value: "unseen" };
        return [["SET", seen.key, this.#value(), "IFEQ", seen.value]];
      }
      case "del":
        return [["DEL", key]];
      case "transaction":
        return this.#transaction(namespace, key);
      case "count":
        return [this.#onCounter()];
    }
  }

  /** An INCR that applied twice can pass for another whose answer was lost. An INCRBY cannot. */
  #onCounter(): RedisCommand {
    const { key } = REDIS_COUNTER;
    const choice = this.#random.weighted(COUNTER_MIX);
    return choice === "incrBy" ? ["INCRBY", key, `${this.#count + 2}`] : [choice === "get" ? "GET" : "INCR", key];
  }

  #transaction(namespace: string, key: string): RedisCommand[] {
    const others: RedisCommand[] = [
      ["GET", this.key(namespace)],
      ["DEL", this.key(namespace)],
      ["SET", this.key(namespace), `${this.#value()}.1`],
    ];
    return [["SET", key, this.#value()], ...this.#random.shuffle(others).slice(0, this.#random.int(1, 3))];
  }

  /** The id of the operation that is being made. */
  #value(): string {
    return `resp${this.#count + 1}`;
  }
}
