/** How close tenants are to their quotas, for people and alerts. It is kept in memory, and no command's result rests on it. */
import type { KvStore } from "../../storage/kv-store.ts";

/** A tenant is near a quota from this share of it on. */
const NEAR = 0.9;
/** A write rate is an average over about this long. */
const WINDOW_MS = 5000;

interface Held {
  id: string;
  keys: number;
  bytes: number;
  maxKeys: number | null;
  maxBytes: number | null;
}

/** The writes of one window of steady time, and of the one before it. */
interface Writes {
  window: number;
  count: number;
  before: number;
}

export class Gauges {
  /** The tenants that are near each quota on what they store. */
  readonly near = { maxKeys: new Set<string>(), maxBytes: new Set<string>() };
  /** Of the tenants that have keys or quotas. */
  totals = { tenants: 0, bytes: 0 };
  readonly #store: Pick<KvStore, "onRefusal">;
  readonly #writes = new Map<string, Writes>();

  constructor(store: Pick<KvStore, "onRefusal">) {
    this.#store = store;
  }

  isNear(id: string): boolean {
    return this.near.maxKeys.has(id) || this.near.maxBytes.has(id);
  }

  note({ id, keys, bytes, maxKeys, maxBytes }: Held): void {
    this.#mark(this.near.maxKeys, id, keys, maxKeys);
    this.#mark(this.near.maxBytes, id, bytes, maxBytes);
  }

  total(before: Held | undefined, after: Held | undefined): void {
    const { totals } = this;
    const tenants = totals.tenants + Number(after !== undefined) - Number(before !== undefined);
    this.totals = { tenants, bytes: totals.bytes + (after?.bytes ?? 0) - (before?.bytes ?? 0) };
    this.#store.onRefusal(() => {
      this.totals = totals;
    });
  }

  countWrite(id: string, time: number): void {
    const writes = this.#writesAt(id, time);
    this.#writes.set(id, writes);
    writes.count++;
    this.#store.onRefusal(() => writes.count--);
  }

  writesPerSecond(id: string, time: number): number {
    const { window, count, before } = this.#writesAt(id, time);
    const passed = Math.max(0, time / WINDOW_MS - window);
    return ((count + before * (1 - passed)) * 1000) / WINDOW_MS;
  }

  forgetWrites(id: string): void {
    this.#writes.delete(id);
  }

  clear(): void {
    this.totals = { tenants: 0, bytes: 0 };
    for (const kept of [this.near.maxKeys, this.near.maxBytes, this.#writes]) kept.clear();
  }

  #writesAt(id: string, time: number): Writes {
    const window = Math.floor(time / WINDOW_MS);
    const known = this.#writes.get(id);
    if (known && known.window >= window) return known;
    return { window, count: 0, before: known?.window === window - 1 ? known.count : 0 };
  }

  #mark(near: Set<string>, id: string, used: number, limit: number | null): void {
    const isNear = limit !== null && used > 0 && used >= NEAR * limit;
    if (isNear === near.has(id)) return;
    const toggle = (): unknown => near.delete(id) || near.add(id);
    toggle();
    this.#store.onRefusal(toggle);
  }
}
