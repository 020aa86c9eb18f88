/**
 * Takes a lock: joins its queue (see lock-queue.ts), waits to be first, and then holds it.
 *
 * Two contenders must never both hold the lock. Each writes its key, and takes the lock only when a linearizable read
 * shows no earlier key in the queue. The node makes that read, or with a node of release 1.0.0 the client lists the
 * queue itself. A holder's key goes when its lease does, and `HeldLease` stops reporting `held` before it releases the
 * lease or the cluster can let it lapse.
 *
 * Two cases remain: a holder may be suspended just after it has checked `held`, and it learns only after a delay that
 * somebody else has deleted its key or revoked its lease. `token` and `guard` let the protected resource refuse such a
 * holder.
 */
import { hasCode, ifFound, invalid, isTransient, LeaseLostError, messageOf, noKey, orNull } from "./errors.ts";
import { HeldLease, type HoldOptions } from "./held-lease.ts";
import { type LockQueue, PUBLISHED } from "./lock-queue.ts";
import { backoffMs, Lifetime, pause } from "./timing.ts";
import type { CallOptions, Entry } from "./types.ts";

/** A waiter asks again at least this often, in case its socket is to a node that has stopped. */
const RECHECK_MS = 5000;
/** A holder whose quotas leave no room for a watch looks at its key this often. */
const UNWATCHED_MS = 250;
/** A lock that is released sooner than this is spared a watch on its key. */
const BRIEF_HOLD_MS = 50;
/** How long a contender that gives up waits for its place to go. The release then goes on in the background. */
const LEAVING_MS = 100;

export interface LockOptions extends Omit<HoldOptions, "tenant"> {
  /** Stored with the contender's place, to tell others who it is. */
  value?: unknown;
}

export class Lock implements AsyncDisposable {
  /** Greater than that of every earlier holder. Give it to whatever the lock protects. */
  readonly token: number;
  /** Put this in a batch, and the batch applies only while the lock is held. */
  readonly guard: { op: "check"; namespace: string; key: string; ifSeq: number };
  readonly #queue: LockQueue;
  readonly #lease: HeldLease;

  constructor(queue: LockQueue, lease: HeldLease, { namespace, key, seq }: Entry) {
    this.#queue = queue;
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

  /** Replaces the value that others see, and keeps the lock and its token. Throws if the lock has been lost. */
  async publish(value: unknown, options?: CallOptions): Promise<void> {
    if (!this.held) throw this.signal.reason;
    const { guard, lease } = this;
    const published = { op: "set", namespace: guard.namespace, key: guard.key + PUBLISHED, value, lease } as const;
    try {
      await this.#queue.transport.call("kv/batch", { operations: [guard, published] }, options);
    } catch (error) {
      if (!hasCode(error, "cas_conflict", "not_found")) throw error;
      this.#lease.lose("Its key is gone.");
      throw this.signal.reason;
    }
  }

  release(): Promise<void> {
    return this.#lease.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}

/** One contender's place in the queue. */
class Place {
  readonly #queue: LockQueue;
  readonly #lease: HeldLease;
  readonly #entry: Entry;

  constructor(queue: LockQueue, lease: HeldLease, entry: Entry) {
    this.#queue = queue;
    this.#lease = lease;
    this.#entry = entry;
  }

  /** Gives true once it is first, or false if it is not and `wait` is false. */
  async awaitTurn(wait: boolean, signal: AbortSignal): Promise<boolean> {
    const { transport, namespace, key } = this.#queue;
    const claim = { namespace, key, lease: this.#lease.id };
    for (let failures = 0; ; ) {
      let turn = await ifFound(transport.call("lock/wait", claim, { signal }));
      // Either the place is gone, or the node is of release 1.0.0.
      if (!turn) {
        await this.#confirm(signal);
        if (await this.#isFirstInList(wait, signal)) return true;
        if (wait) continue;
      }
      if (!turn || (!turn.held && !wait)) return false;
      try {
        while (!turn.held)
          turn = await transport.callOnSocket("lock/wait", { ...claim, wait: this.#recheckMs }, signal);
      } catch {
        // The next round asks over HTTP, which finds a node that answers, or else gives the reason.
        await pause(backoffMs(failures++), signal);
        continue;
      }
      if (turn.token !== this.#entry.seq) this.#lease.lose("Its key was written again.");
      return true;
    }
  }

  /** For as long as the lock is held, gives up the lease if the holder's key changes. */
  async guard(): Promise<void> {
    const { signal } = this.#lease;
    const { key: own } = this.#entry;
    await pause(BRIEF_HOLD_MS, signal);
    while (!signal.aborted) {
      try {
        using watch = this.#queue.watch(own, undefined, signal);
        await Promise.allSettled([watch.ready]);
        await this.#confirm(signal);
        for await (const { key } of watch) if (key === own) this.#lease.lose("Its key was deleted or has expired.");
      } catch (error) {
        const hasNoRoom = hasCode(error, "quota_exceeded", "too_large");
        if (!isTransient(error) && !hasCode(error, "history_gone") && !hasNoRoom) throw error;
        await (hasNoRoom ? this.#poll(signal) : pause(backoffMs(4), signal));
      }
    }
  }

  /** Looks at the key again and again, until it is time to ask for a watch once more. */
  async #poll(signal: AbortSignal): Promise<void> {
    for (let waitedMs = 0; waitedMs < this.#recheckMs && !signal.aborted; waitedMs += UNWATCHED_MS) {
      await pause(UNWATCHED_MS, signal);
      await this.#confirm(signal).catch((error) => (isTransient(error) ? undefined : Promise.reject(error)));
    }
  }

  get #recheckMs(): number {
    return Math.ceil(Math.min(RECHECK_MS, this.#lease.ttlMs / 2));
  }

  /** Throws, and gives up the lease, unless the place is still there. */
  async #confirm(signal: AbortSignal): Promise<void> {
    const { namespace, key, seq } = this.#entry;
    const entry = await orNull(this.#queue.transport.call("kv/get", { namespace, key }, { signal }), noKey(key));
    if (entry?.seq !== seq) this.#lease.lose("Its key is gone.");
    if (!this.#lease.held) throw this.#lease.signal.reason;
  }

  /** Lists the queue. If somebody is ahead and `wait` is true, it waits a while for the one just ahead to change. */
  async #isFirstInList(wait: boolean, signal: AbortSignal): Promise<boolean> {
    const { places, seq } = await this.#queue.read({ signal });
    const position = places.findIndex((place) => place.seq === this.#entry.seq);
    const ahead = places[position - 1];
    if (!ahead || !wait) return position === 0;
    const patience = new Lifetime(signal).endAfter(this.#recheckMs);
    try {
      for await (const _ of this.#queue.watch(ahead.key, seq, patience.signal)) break;
    } catch (error) {
      if (!patience.signal.aborted && !isTransient(error) && !hasCode(error, "history_gone")) throw error;
    } finally {
      patience.end();
    }
    return false;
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
    if (!(await own.awaitTurn(wait, signal))) return null;
    if (!lease.held) throw lease.signal.reason;
    own.guard().catch((error) => lease.lose(`Its key could not be watched. ${messageOf(error)}`));
    return new Lock(queue, lease, entry);
  } finally {
    turn.end();
  }
}

/** Releases the lease of a contender that did not get the lock. Once `signal` has fired, it waits only a moment for that. */
async function leave(lease: HeldLease, signal: AbortSignal | undefined): Promise<void> {
  const patience = new Lifetime();
  const aborted = new Lifetime(signal, patience.signal);
  aborted.onEnd(() => patience.endAfter(LEAVING_MS));
  try {
    await Promise.race([lease.release(), patience.ended()]);
  } finally {
    patience.end();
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
      const retryable = error instanceof LeaseLostError || isTransient(error) || hasCode(error, "not_found");
      // A cluster that has never answered is more likely a wrong URL than an outage. One that refused a token has.
      if (!retryable || !wait || (round === 0 && !lease && !hasCode((error as Error).cause, "unauthorized")))
        throw error;
    } finally {
      if (lease && !lock) await leave(lease, options.signal);
    }
    await pause(backoffMs(round), options.signal);
  }
}
