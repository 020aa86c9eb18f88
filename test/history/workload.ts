/** Makes up requests that contend for a few keys. It knows no transport and no clock. */
import type { Random } from "../support/random.ts";
import { slotOf } from "./model.ts";
import type { Address, Operation, Outcome, Request, Step } from "./types.ts";

export const TENANT = "tenant:history";
export const NAMESPACES = [`${TENANT}/a`, `${TENANT}/b`] as const;

const MIX = { get: 25, mget: 10, set: 20, cas: 20, delete: 8, batch: 17 };
const BATCH_MIX = { set: 6, delete: 2, check: 1 };
const MAX_KEYS_PER_REQUEST = 4;
const WRONG_CAS_CHANCE = 0.15;

export class Workload {
  readonly addresses: Address[];
  readonly #random: Random;
  /** The version last seen of each key, so that a fair share of `cas` guesses are right. */
  readonly #versions = new Map<string, number>();
  #count = 0;

  /** Share one between all the clients of a history: it hands out the unique ids. */
  constructor(random: Random, keyCount = 6) {
    this.#random = random;
    this.addresses = Array.from({ length: keyCount }, (_, position) => ({
      namespace: position % 2 === 0 ? NAMESPACES[0] : NAMESPACES[1],
      key: `k${position >> 1}`,
    }));
  }

  /** A new operation, with no attempts yet. Every value that it writes is unique. */
  next(): Operation {
    const id = `op${++this.#count}`;
    return { id, request: this.#request(id), attempts: [] };
  }

  /** Learns versions from an outcome. */
  observe({ request }: Operation, outcome: Outcome): void {
    const addresses = request.type === "read" ? request.keys : request.steps;
    const learn = (position: number, version: number): void => {
      const address = addresses[position];
      if (address) this.#versions.set(slotOf(address), version);
    };
    if (outcome.type === "conflict") learn(outcome.index, outcome.currentVersion);
    if (outcome.type === "read") for (const [at, item] of outcome.items.entries()) learn(at, item?.version ?? 0);
    if (outcome.type !== "written") return;
    for (const [at, result] of outcome.results.entries()) {
      if (!("ok" in result)) learn(at, "version" in result ? result.version : 0);
    }
  }

  #request(id: string): Request {
    const random = this.#random;
    const several = <T>(make: (position: number) => T): T[] =>
      Array.from({ length: random.int(2, MAX_KEYS_PER_REQUEST) }, (_, position) => make(position));
    switch (random.weighted(MIX)) {
      case "get":
        return { type: "read", keys: [random.pick(this.addresses)] };
      case "mget":
        return { type: "read", keys: several(() => random.pick(this.addresses)) };
      case "set":
        return { type: "write", steps: [this.#step("set", id, 0)] };
      case "cas":
        return { type: "write", steps: [this.#step("set", id, 1)] };
      case "delete":
        return { type: "write", steps: [this.#step("delete", id, 0.3)] };
      case "batch":
        return { type: "write", steps: several((at) => this.#step(random.weighted(BATCH_MIX), `${id}.${at}`, 0.2)) };
    }
  }

  #step(op: Step["op"], value: string, casChance: number): Step {
    const address = this.#random.pick(this.addresses);
    const known = this.#versions.get(slotOf(address)) ?? 0;
    const cas = this.#random.chance(WRONG_CAS_CHANCE) ? Math.abs(known - 1) : known;
    if (op === "check") return { op, ...address, cas };
    const condition = this.#random.chance(casChance) ? { cas } : {};
    return op === "set" ? { op, ...address, value, ...condition } : { op, ...address, ...condition };
  }
}
