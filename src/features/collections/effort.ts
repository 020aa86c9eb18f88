/** Bounds the work of one command that goes through rows. It counts, and reads no clock, so every replica stops alike. */

/** A row counts as one, and as one more for each this many bytes. */
const BYTES_PER_ROW = 4096;
/** A few milliseconds' worth. */
export const SLICE_ROWS = 400;

export class Effort {
  #left: number;

  constructor(rows = SLICE_ROWS) {
    this.#left = rows;
  }

  get isSpent(): boolean {
    return this.#left <= 0;
  }

  /** How many more small rows it has room for. */
  get rows(): number {
    return Math.max(0, Math.ceil(this.#left));
  }

  /** Counts one row of this size. */
  spend(bytes = 0): void {
    this.#left -= 1 + bytes / BYTES_PER_ROW;
  }

  /** Takes rows from a search for as long as there is room. They are gathered first, so that they may then be changed. */
  take<Row>(rows: Iterable<Row>, bytesOf: (row: Row) => number = () => 0): Row[] {
    const taken: Row[] = [];
    if (this.isSpent) return taken;
    for (const row of rows) {
      taken.push(row);
      this.spend(bytesOf(row));
      if (this.isSpent) break;
    }
    return taken;
  }
}
