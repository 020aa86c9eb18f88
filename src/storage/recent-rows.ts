/** A bounded map that keeps what was used last. It has two generations, and drops the older when the newer is full. */
export class RecentRows<Row> {
  readonly #generationBytes: number;
  readonly #sizeOf: (row: Row) => number;
  #newer = new Map<string, Row>();
  #older = new Map<string, Row>();
  #bytes = 0;

  constructor(maxBytes: number, sizeOf: (row: Row) => number) {
    this.#generationBytes = maxBytes / 2;
    this.#sizeOf = sizeOf;
  }

  get(name: string): Row | undefined {
    const newer = this.#newer.get(name);
    if (newer !== undefined) return newer;
    const older = this.#older.get(name);
    if (older !== undefined) this.set(name, older);
    return older;
  }

  set(name: string, row: Row): void {
    const replaced = this.#newer.get(name);
    this.#bytes += this.#sizeOf(row) - (replaced === undefined ? 0 : this.#sizeOf(replaced));
    this.#newer.set(name, row);
    if (this.#bytes <= this.#generationBytes) return;
    [this.#older, this.#newer, this.#bytes] = [this.#newer, new Map(), 0];
  }

  delete(name: string): void {
    const row = this.#newer.get(name);
    if (row !== undefined) this.#bytes -= this.#sizeOf(row);
    this.#newer.delete(name);
    this.#older.delete(name);
  }

  clear(): void {
    [this.#older, this.#newer, this.#bytes] = [new Map(), new Map(), 0];
  }
}
