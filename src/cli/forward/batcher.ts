/** Gathers items that come one by one into batches, and runs only so many batches at a time. */

interface Waiting<Item, Result> extends PromiseWithResolvers<Result> {
  item: Item;
}

export class Batcher<Item, Result> {
  readonly #size: number;
  readonly #run: (items: [Item, ...Item[]]) => Promise<Result>;
  readonly #waiting: Waiting<Item, Result>[] = [];
  #freeSlots: number;

  constructor(size: number, concurrency: number, run: (items: [Item, ...Item[]]) => Promise<Result>) {
    this.#size = size;
    this.#freeSlots = concurrency;
    this.#run = run;
  }

  /** Gives the result of the item's batch. Items that are added together go together, and none waits for a full batch. */
  add(item: Item): Promise<Result> {
    const waiting = { item, ...Promise.withResolvers<Result>() };
    this.#waiting.push(waiting);
    queueMicrotask(this.#start);
    return waiting.promise;
  }

  readonly #start = (): void => {
    while (this.#freeSlots > 0 && this.#waiting.length > 0) {
      const batch = this.#waiting.splice(0, this.#size);
      this.#freeSlots--;
      const result = this.#run(batch.map(({ item }) => item) as [Item, ...Item[]]).finally(() => {
        this.#freeSlots++;
        this.#start();
      });
      for (const { resolve } of batch) resolve(result);
    }
  };
}
