/** What the benchmark asks of a store, whatever the protocol. */

export type Consistency = "linearizable" | "local";

/** Each call is one request, and rejects unless the reply says that it worked. Keys and values need no escaping. */
export interface Client extends Disposable {
  put(key: string, value: string): Promise<unknown>;
  /** Rejects unless the key holds `expected`. */
  get(key: string, consistency: Consistency, expected: string): Promise<unknown>;
}

export interface WatchingClient extends Client {
  /** Resolves once the watch is in place. */
  watch(key: string, onValue: (value: string) => void): Promise<unknown>;
}

/** Where Concordance keeps the benchmark's keys. */
export const NAMESPACE = "tenant:bench/data";
const OPENED_AT_ONCE = 100;

/** The store answered with an error. */
export class Refusal extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(`${code}: ${message}`);
    this.code = code;
  }
}

/** Opens `count` clients, a few at a time so that no listen queue overflows. They close together. */
export async function openMany<C extends Client>(
  count: number,
  open: (position: number) => Promise<C>,
): Promise<C[] & Disposable> {
  const clients: C[] = [];
  const closeAll = (): void => {
    for (const client of clients) client[Symbol.dispose]();
  };
  while (clients.length < count) {
    const length = Math.min(OPENED_AT_ONCE, count - clients.length);
    const wave = await Promise.allSettled(Array.from({ length }, (_, offset) => open(clients.length + offset)));
    for (const outcome of wave) if (outcome.status === "fulfilled") clients.push(outcome.value);
    const failed = wave.find((outcome) => outcome.status === "rejected");
    if (!failed) continue;
    closeAll();
    throw failed.reason;
  }
  return Object.assign(clients, { [Symbol.dispose]: closeAll });
}
