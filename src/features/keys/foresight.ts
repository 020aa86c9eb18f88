/** Gathers what the steps of one write would do, without running them, into a `Forecast`. */

import type { Address } from "../../fsm/changes.ts";
import type { Forecast } from "../../fsm/command.ts";
import type { Step } from "./steps.ts";
import { stores } from "./steps.ts";

/** Names a key as the target of a removal. */
export function targetOf({ namespace, key }: Address): string {
  return `${namespace}\0${key}`;
}

export class Foresight {
  readonly #steps: Step[];
  readonly #removed = new Set<string>();
  #isCharged = false;

  constructor(steps: Step[]) {
    this.#steps = steps;
  }

  /** False once a step would meet an earlier one's effect, which the state does not show. The write is then charged. */
  canSee(step: Step): boolean {
    this.#isCharged ||= this.#removed.has(targetOf(step));
    return !this.#isCharged;
  }

  removes(step: Step): void {
    this.#removed.add(targetOf(step));
  }

  stores(): void {
    this.#isCharged = true;
  }

  /** `result` counts only if no step would change anything. */
  forecast<Result>(result: Result): Forecast<Result> {
    if (this.#isCharged) return { type: "writes", count: Math.max(1, this.#steps.filter(stores).length) };
    if (this.#removed.size === 0) return { type: "nothing", outcome: { result } };
    // The keys that are only checked count too. Otherwise one change to such a key could get many free writes refused.
    return { type: "removal", targets: this.#steps.map(targetOf) };
  }
}
