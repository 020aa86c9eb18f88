/** The one true history of changes, taken from whichever replica applies each first. All the others must agree. */
import type { Change } from "../../src/fsm/changes.ts";
import type { Machine, Running } from "./machine.ts";
import type { Scheduler } from "./scheduler.ts";

export class Ledger {
  /** By seq less one. */
  readonly changes: Change[] = [];
  readonly #scheduler: Scheduler;
  /** The seq that each log index leads to. */
  readonly #seqs = [0];

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  watch({ name }: Machine, { replica }: Running): void {
    const { fsm, history } = replica.state;
    fsm.onChanges.unshift((changes) => {
      for (const change of changes) {
        this.changes[change.seq - 1] ??= change;
        const first = this.changes[change.seq - 1];
        const detail = (): string => `${name} made ${JSON.stringify(change)}, not ${JSON.stringify(first)}`;
        this.#scheduler.require(Bun.deepEquals(first, change), "replicas make the same changes", detail);
      }
    });
    const compare = (): void => {
      const { index } = fsm.store.applied;
      this.#seqs[index] ??= history.seq;
      const detail = (): string => `${name} has seq ${history.seq} at entry ${index}, not ${this.#seqs[index]}`;
      this.#scheduler.require(this.#seqs[index] === history.seq, "a state is that of its applied index", detail);
    };
    replica.node.onApply.push(compare);
    compare();
  }
}
