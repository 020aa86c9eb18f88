/**
 * Divides something that a node has only so much of. A tenant may take more while it holds less than three times what
 * is free. So one alone can get three quarters, and however many take what they can, some is left for a newcomer.
 */
import { Counts } from "../../counts.ts";

export class Shares {
  readonly #total: number;
  readonly #held = new Counts<string>();
  #used = 0;

  constructor(total: number) {
    this.#total = total;
  }

  get used(): number {
    return this.#used;
  }

  /** What can wait is given only a `part` of the total. */
  hasRoom(tenant: string, part = 1): boolean {
    return this.#held.of(tenant) < 3 * (part * this.#total - this.#used);
  }

  /** A negative `amount` gives back. */
  add(tenant: string, amount: number): void {
    this.#held.add(tenant, amount);
    this.#used += amount;
  }
}
