/**
 * The text that a chunk's points are kept as. Each is 15 bytes, big-endian: 7 of time and 8 of the value's double. That
 * is 20 characters of base64 with no padding, so texts can be joined and cut without being decoded, and no value ever
 * depends on how a number is printed.
 */
const POINT_BYTES = 15;
export const POINT_CHARS = 20;
/** Two full chunks fit in a page of SQLite. */
export const CHUNK_POINTS = 96;
const WORD = 2 ** 32;

/** In the order of time. */
export interface Points {
  times: number[];
  values: number[];
}

/**
 * Where a point stands in its tag set. Points that came without a time may share one, and `rank` counts the earlier
 * ones that do. A new point goes behind those, so no write changes another point's place.
 */
export interface Place {
  time: number;
  rank: number;
}

/** Some points, and the place of the first. */
export interface Piece extends Place {
  text: string;
}

export const PIECE_COLUMNS = {
  time: "time INTEGER NOT NULL",
  rank: "rank INTEGER NOT NULL",
  text: "points TEXT NOT NULL",
};

let scratch = Buffer.alloc(0);
let view = new DataView(scratch.buffer);

function reserve(points: number): void {
  if (scratch.length >= points * POINT_BYTES) return;
  view = new DataView(new ArrayBuffer(2 * points * POINT_BYTES));
  scratch = Buffer.from(view.buffer);
}

export function countOf(text: string): number {
  return text.length / POINT_CHARS;
}

function slice(text: string, start: number, end = countOf(text)): string {
  return text.slice(start * POINT_CHARS, end * POINT_CHARS);
}

export function pack({ times, values }: Points, start = 0, end = times.length): string {
  reserve(end - start);
  for (let point = start, at = 0; point < end; point++, at += POINT_BYTES) {
    const time = times[point] as number;
    // The low word overwrites the last byte of the high one, which is shifted to leave that free.
    view.setUint32(at, Math.floor(time / WORD) << 8);
    view.setUint32(at + 3, time >>> 0);
    view.setFloat64(at + 7, values[point] as number);
  }
  return scratch.toString("base64", 0, (end - start) * POINT_BYTES);
}

export function unpack(text: string): Points {
  const count = countOf(text);
  reserve(count);
  scratch.write(text, "base64");
  const [times, values]: [number[], number[]] = [[], []];
  for (let at = 0; at < count * POINT_BYTES; at += POINT_BYTES) {
    times.push((view.getUint32(at) >>> 8) * WORD + view.getUint32(at + 3));
    values.push(view.getFloat64(at + 7));
  }
  return { times, values };
}

/** How many of these sorted times are before `time`. */
export function countBefore(times: number[], time: number): number {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((times[middle] as number) < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The place of one of the points that begin at `first`. */
export function placeAt(first: Place, times: number[], at: number): Place {
  const time = times[at] as number;
  return { time, rank: at - countBefore(times, time) + (time === first.time ? first.rank : 0) };
}

/** Into pieces of `size` points, but for the last. */
export function cut(whole: Piece, size: number): Piece[] {
  if (countOf(whole.text) <= size) return [whole];
  const { times } = unpack(whole.text);
  const pieces: Piece[] = [];
  for (let at = 0; at < times.length; at += size) {
    const { time, rank } = placeAt(whole, times, at);
    pieces.push({ time, rank, text: slice(whole.text, at, at + size) });
  }
  return pieces;
}

/** What is left of it from `time` on, if anything. */
export function since(piece: Piece, time: number): Piece | undefined {
  if (piece.time >= time) return piece;
  const { times } = unpack(piece.text);
  const start = countBefore(times, time);
  return start < times.length ? { time: times[start] as number, rank: 0, text: slice(piece.text, start) } : undefined;
}
