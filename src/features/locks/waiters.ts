/**
 * The calls on this node that wait for a turn. When a place goes, two are woken at most: the one whose place it was, and
 * the one that is now first. Being woken grants nothing, since each call then reads the line for itself.
 */

import type { Address, Change } from "../../fsm/changes.ts";
import type { Family } from "../../fsm/command.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { targetOf } from "../keys/foresight.ts";
import type { Claim, Locks } from "./commands.ts";

export class LockWaiters implements Family {
  readonly handlers = [];
  readonly #locks: Pick<Locks, "first">;
  readonly #store: Pick<KvStore, "applied">;
  /** By lock, and then by lease. */
  readonly #waiting = new Map<string, Map<string, Set<() => void>>>();

  constructor(locks: Pick<Locks, "first">, store: Pick<KvStore, "applied">) {
    this.#locks = locks;
    this.#store = store;
  }

  listen(claim: Claim, wake: () => void): () => void {
    const id = targetOf(claim);
    const byLease = this.#waiting.get(id) ?? new Map<string, Set<() => void>>();
    const wakes = byLease.get(claim.lease) ?? new Set();
    this.#waiting.set(id, byLease.set(claim.lease, wakes.add(wake)));
    return () => {
      if (wakes.delete(wake) && wakes.size === 0) byLease.delete(claim.lease);
      if (byLease.size === 0) this.#waiting.delete(id);
    };
  }

  readonly onChanges = (changes: Change[]): void => {
    if (this.#waiting.size === 0) return;
    const moved = new Map<string, Address>();
    for (const { namespace, key, previous } of changes) {
      const lease = previous?.lease;
      if (!lease || !key.endsWith(`/${lease}`)) continue;
      const lock = { namespace, key: key.slice(0, -lease.length - 1) };
      if (this.#waiting.has(targetOf(lock))) moved.set(targetOf(lock), lock);
      this.#wake(targetOf(lock), lease);
    }
    for (const [id, lock] of moved) this.#wake(id, this.#locks.first(lock, this.#store.applied.time)?.lease);
  };

  /** After a snapshot, any line may have moved. */
  reload(): void {
    for (const [id, byLease] of this.#waiting) for (const lease of byLease.keys()) this.#wake(id, lease);
  }

  #wake(id: string, lease: string | null | undefined): void {
    for (const wake of this.#waiting.get(id)?.get(lease ?? "") ?? []) wake();
  }
}
