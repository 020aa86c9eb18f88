/** Waiting for a turn in a lock's queue, and holding it. */
import { hasCode, invalid, isTransient, LeaseLostError, messageOf } from "./errors.ts";
import { HeldLease, type HoldOptions } from "./held-lease.ts";
import type { LockQueue } from "./lock-queue.ts";
import { backoffMs, Lifetime, pause } from "./timing.ts";
import type { Entry } from "./types.ts";

/** A waiter looks for itself this often, in case its watch is on a node that has stopped. */
const RECHECK_MS = 5000;

export interface LockOptions extends Omit<HoldOptions, "tenant"> {
  /** Stored with the contender's place, to tell others who it is. */
  value?: unknown;
}

export class Lock implements AsyncDisposable {
  /** Greater than that of every earlier holder. Give it to whatever the lock protects. */
  readonly token: number;
  /** Put this in a batch, and the batch applies only while the lock is held. */
  readonly guard: { op: "check"; namespace: string; key: string; ifSeq: number };
  readonly #lease: HeldLease;

  constructor(lease: HeldLease, { namespace, key, seq }: Entry) {
    this.token = seq;
    this.guard = { op: "check", namespace, key, ifSeq: seq };
    this.#lease = lease;
  }

  /** Fires when the lock is released, and with a `LeaseLostError` when it may have been lost. */
  get signal(): AbortSignal {
    return this.#lease.signal;
  }

  get held(): boolean {
    return this.#lease.held;
  }

  /** The lease behind the lock. Keys set with it end when the lock does. */
  get lease(): string {
    return this.#lease.id;
  }

  release(): Promise<void> {
    return this.#lease.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}

/** One contender's place in the queue, watched for as long as its lease is held. */
class Place {
  readonly #queue: LockQueue;
  readonly #lease: HeldLease;
  readonly #entry: Entry;
  /** The keys that have changed since the queue was last read. */
  readonly #changed = new Set<string>();
  #waiting: { key: string; wait: Lifetime } | undefined;
  #first = false;

  constructor(queue: LockQueue, lease: HeldLease, entry: Entry) {
    this.#queue = queue;
    this.#lease = lease;
    this.#entry = entry;
    this.#follow().catch((error) => lease.lose(`Its key could not be watched. ${messageOf(error)}`));
  }

  /** The key of the contender just ahead, or undefined if there is none. */
  async ahead(signal: AbortSignal): Promise<string | undefined> {
    this.#changed.clear();
    const { places } = await this.#queue.read({ signal });
    const position = places.findIndex(({ seq }) => seq === this.#entry.seq);
    if (position < 0) this.#lease.lose("Its key is gone.");
    if (!this.#lease.held) throw this.#lease.signal.reason;
    this.#first = position === 0;
    return places[position - 1]?.key;
  }

  /** Waits on the one just ahead, so that a release wakes one contender and not all. */
  async waitFor(key: string, signal: AbortSignal): Promise<void> {
    if (this.#changed.has(key)) return;
    this.#waiting = { key, wait: new Lifetime(signal).endAfter(Math.min(RECHECK_MS, this.#lease.ttlMs / 2)) };
    await this.#waiting.wait.ended();
  }

  async #follow(): Promise<void> {
    const { signal } = this.#lease;
    let after: number | undefined = this.#entry.seq;
    while (!signal.aborted) {
      try {
        after ??= await this.#confirm();
        for await (const { key } of this.#queue.watch(after, signal)) {
          if (key === this.#entry.key) this.#lease.lose("Its key was deleted or has expired.");
          if (!this.#first) this.#changed.add(key);
          if (key === this.#waiting?.key) this.#waiting.wait.end();
        }
      } catch (error) {
        if (!isTransient(error) && !hasCode(error, "history_gone")) throw error;
        after = undefined;
        await pause(backoffMs(4), signal);
      }
    }
  }

  /** Checks that the place is still there, and gives the `seq` at which it was. */
  async #confirm(): Promise<number> {
    const { places, seq } = await this.#queue.read({ signal: this.#lease.signal });
    if (!places.some((place) => place.seq === this.#entry.seq)) this.#lease.lose("Its key is gone.");
    return seq;
  }
}

/** Takes a place under `lease`. Gives null if somebody is ahead and `wait` is false. */
async function contend(queue: LockQueue, lease: HeldLease, options: LockOptions, wait: boolean): Promise<Lock | null> {
  const turn = new Lifetime(options.signal, lease.signal);
  const { signal } = turn;
  try {
    const place = {
      namespace: queue.namespace,
      key: queue.prefix + lease.id,
      lease: lease.id,
      value: options.value ?? null,
    };
    const entry = await queue.transport.call("kv/set", place, { signal });
    const own = new Place(queue, lease, entry);
    for (let ahead = await own.ahead(signal); ahead !== undefined; ahead = await own.ahead(signal)) {
      if (!wait) return null;
      await own.waitFor(ahead, signal);
    }
    return new Lock(lease, entry);
  } finally {
    turn.end();
  }
}

/** A waiter that loses its lease, through a pause or an outage, queues again at the back. */
export async function acquire(queue: LockQueue, options: LockOptions, wait: boolean): Promise<Lock | null> {
  const { transport, namespace } = queue;
  transport.settings.requireSockets();
  const tenant = /^tenant:([^/]+)\//.exec(namespace)?.[1];
  if (tenant === undefined) throw invalid("A lock needs a namespace such as tenant:acme/locks.");
  for (let round = 0; ; round++) {
    let lease: HeldLease | undefined;
    let lock: Lock | null = null;
    try {
      lease = await HeldLease.grant(transport, { tenant, ttlMs: options.ttlMs, signal: options.signal });
      lock = await contend(queue, lease, options, wait);
      return lock;
    } catch (error) {
      options.signal?.throwIfAborted();
      const passing = error instanceof LeaseLostError || isTransient(error) || hasCode(error, "not_found");
      // A cluster that has never answered is more likely a wrong URL than an outage.
      if (!passing || !wait || (round === 0 && !lease)) throw error;
    } finally {
      if (!lock) await lease?.release();
    }
    await pause(backoffMs(round), options.signal);
  }
}
