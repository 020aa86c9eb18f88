/** The benchmark's keys and values. A key's value follows from its number, so that every read can be checked. */
import type { Client, Consistency } from "./clients/client.ts";

export const VALUE_BYTES = 256;
export const STANDARD_KEYS = 10_000;
const DISTINCT_VALUES = 65_521;
const FILL_IN_FLIGHT = 256;

export class Dataset {
  readonly #text = crypto.getRandomValues(Buffer.alloc(DISTINCT_VALUES)).toString("base64url");
  /** Requests choose evenly among this many keys. */
  keys: number;

  constructor(keys: number) {
    this.keys = keys;
  }

  key(position: number): string {
    return `key-${String(position).padStart(8, "0")}`;
  }

  value(position: number): string {
    const start = position % DISTINCT_VALUES;
    return this.#text.slice(start, start + VALUE_BYTES);
  }

  pick(): number {
    return Math.floor(Math.random() * this.keys);
  }

  write(client: Client, position = this.pick()): Promise<unknown> {
    return client.put(this.key(position), this.value(position));
  }

  read(client: Client, consistency: Consistency, position = this.pick()): Promise<unknown> {
    return client.get(this.key(position), consistency, this.value(position));
  }

  /** Writes every key, one to a request. */
  async fill(client: Client): Promise<void> {
    let next = 0;
    const writeRest = async (): Promise<void> => {
      while (next < this.keys) await this.write(client, next++);
    };
    await Promise.all(Array.from({ length: FILL_IN_FLIGHT }, writeRest));
  }
}
