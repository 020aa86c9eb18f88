/** Drives Concordance through its own client, as an application does: over REST, with an idempotency key on each write. */
import { ConcordanceClient } from "../../../src/client/index.ts";
import { API_KEY } from "../../../test/support/local-cluster.ts";
import { type Client, type Consistency, NAMESPACE } from "./client.ts";

export class TypedClient implements Client {
  readonly #client: ConcordanceClient;

  constructor(port: number) {
    this.#client = new ConcordanceClient({ urls: [`http://127.0.0.1:${port}`], token: API_KEY });
  }

  put(key: string, value: string): Promise<unknown> {
    return this.#client.set(NAMESPACE, key, value);
  }

  async get(key: string, consistency: Consistency, expected: string): Promise<void> {
    const entry = await this.#client.get(NAMESPACE, key, { consistency });
    if (entry?.value !== expected) throw new Error(`Wrong value for ${key}`);
  }

  [Symbol.dispose](): void {
    void this.#client.close();
  }
}
