/** A number for each key. A key whose count is back at 0 takes no memory. */
export class Counts<Key> {
  readonly #counts = new Map<Key, number>();

  of(key: Key): number {
    return this.#counts.get(key) ?? 0;
  }

  /** A negative `amount` gives back. */
  add(key: Key, amount: number): void {
    const count = this.of(key) + amount;
    if (count === 0) this.#counts.delete(key);
    else this.#counts.set(key, count);
  }

  /** Those whose count is not 0. */
  keys(): Iterable<Key> {
    return this.#counts.keys();
  }
}
