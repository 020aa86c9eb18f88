/** The long polls and subscriptions on this node that wait for a stream. Being woken only makes them look again. */
import type { Family } from "../../fsm/command.ts";
import { type Named, pathOf } from "../collections/names.ts";

export class Readers implements Family {
  readonly handlers = [];
  readonly #waiting = new Map<string, Set<() => void>>();

  listen(stream: Named, wake: () => void): () => void {
    const path = pathOf(stream);
    const wakes = this.#waiting.getOrInsertComputed(path, () => new Set()).add(wake);
    return () => {
      if (wakes.delete(wake) && wakes.size === 0 && this.#waiting.get(path) === wakes) this.#waiting.delete(path);
    };
  }

  readonly onNews = (stream: Named): void => {
    if (this.#waiting.size > 0) this.#wake(pathOf(stream));
  };

  /** After a snapshot, any stream may have changed. */
  reload(): void {
    for (const path of this.#waiting.keys()) this.#wake(path);
  }

  #wake(path: string): void {
    const wakes = this.#waiting.get(path) ?? [];
    this.#waiting.delete(path);
    for (const wake of wakes) wake();
  }
}
