/** Parses RESP2 replies as they arrive, and drops the bytes of one that is larger than its caller allows. */

/** A run of bytes, as a string with one character for each. */
export type Bytes = string;

export class ErrorReply {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** Stands for a reply that was dropped. */
export const TOO_LARGE = Symbol("too large");

export type Reply = Bytes | number | null | ErrorReply | typeof TOO_LARGE | Reply[];

export interface ReplyLimits {
  /** All the strings of the reply. Each item counts two bytes more, so that empty ones are bounded too. */
  totalBytes: number;
  /** A longer string is cut to this length. */
  cutAtBytes?: number;
}

/** What arrived is not RESP2. */
export class NotResp extends Error {}

const LINE_BYTES = 65_536;
const DEPTH = 8;
const MARKERS = "+-:$*";

export function bytesOfText(text: string): Bytes {
  return Buffer.from(text).toString("latin1");
}

export class ReplyParser {
  readonly #limits: () => ReplyLimits;
  readonly #onReply: (reply: Reply) => void;
  /** The start of a line whose end has not arrived. */
  #rest: Buffer = Buffer.alloc(0);
  readonly #arrays: { items: Reply[]; missing: number }[] = [];
  #bulk: { text: Bytes; keep: number; missing: number } | undefined;
  #usedBytes = 0;

  /** `limits` gives those of the reply that is due next. */
  constructor(limits: () => ReplyLimits, onReply: (reply: Reply) => void) {
    this.#limits = limits;
    this.#onReply = onReply;
  }

  push(chunk: Buffer): void {
    const data = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    let at = 0;
    while (at < data.length) {
      const next = this.#bulk?.missing ? this.#readBulk(this.#bulk, data, at) : this.#readLine(data, at);
      if (next === at) break;
      at = next;
    }
    this.#rest = data.subarray(at);
  }

  #readBulk(bulk: { text: Bytes; keep: number; missing: number }, data: Buffer, at: number): number {
    const length = Math.min(bulk.missing, data.length - at);
    bulk.text += data.toString("latin1", at, at + Math.min(length, bulk.keep - bulk.text.length));
    bulk.missing -= length;
    return at + length;
  }

  #readLine(data: Buffer, at: number): number {
    const marker = String.fromCharCode(data[at] ?? 0);
    // A string's bytes are followed by an empty line.
    if (!(this.#bulk ? "\r" : MARKERS).includes(marker)) throw new NotResp();
    const end = data.indexOf(0x0a, at);
    if (end < 0 && data.length - at <= LINE_BYTES) return at;
    if (end < 0 || data[end - 1] !== 0x0d) throw new NotResp();
    const text = data.toString("latin1", at + 1, end - 1);
    if (this.#bulk) this.#add(this.#bulk.text);
    else if (marker === "+" || marker === "-") {
      this.#spend(text.length);
      this.#add(marker === "+" ? text : new ErrorReply(Buffer.from(text, "latin1").toString()));
    } else if (/^-?\d{1,20}$/.test(text)) this.#begin(marker, Number(text));
    else throw new NotResp();
    return end + 1;
  }

  #begin(marker: string, amount: number): void {
    if (marker === "$" && amount >= 0) {
      const keep = Math.min(amount, this.#limits().cutAtBytes ?? Infinity);
      this.#spend(keep);
      this.#bulk = { text: "", keep: this.#isOver() ? 0 : keep, missing: amount };
      return;
    }
    this.#spend(0);
    if (marker === ":") this.#add(amount);
    else if (amount <= 0) this.#add(amount < 0 ? null : []);
    else if (this.#arrays.push({ items: [], missing: amount }) > DEPTH) throw new NotResp();
  }

  #spend(bytes: number): void {
    this.#usedBytes += bytes + 2;
  }

  #isOver(): boolean {
    return this.#usedBytes > this.#limits().totalBytes;
  }

  #add(item: Reply): void {
    this.#bulk = undefined;
    const [array, isOver] = [this.#arrays.at(-1), this.#isOver()];
    if (!array) {
      this.#usedBytes = 0;
      this.#onReply(isOver ? TOO_LARGE : item);
      return;
    }
    if (!isOver) array.items.push(item);
    if (--array.missing > 0) return;
    this.#arrays.pop();
    this.#add(array.items);
  }
}
