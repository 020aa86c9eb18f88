/** Turns a file's bytes into text, however an editor or a shell saved them, and never guesses at a code page. */
import { countLineBreaks, FileError } from "./document.ts";

/** UTF-32LE must be tried before UTF-16LE, because its mark starts with the same two bytes. */
const BYTE_ORDER_MARKS: ReadonlyArray<readonly [string, number[]]> = [
  ["utf-32le", [0xff, 0xfe, 0, 0]],
  ["utf-32be", [0, 0, 0xfe, 0xff]],
  ["utf-8", [0xef, 0xbb, 0xbf]],
  ["utf-16le", [0xff, 0xfe]],
  ["utf-16be", [0xfe, 0xff]],
];

/** The encoding of text that starts with `bytes`. */
export function encodingOf(bytes: Uint8Array, encoding?: string): string {
  const marked = BYTE_ORDER_MARKS.find(([, mark]) => mark.every((byte, at) => bytes[at] === byte))?.[0];
  const label = marked ?? encoding ?? unmarkedEncoding(bytes);
  if (label.startsWith("utf-32")) throw new FileError(1, "the file is UTF-32; save it as UTF-8");
  return label;
}

/** Decodes `bytes`. If they start with a byte-order mark, it overrides `encoding`. */
export function decodeText(bytes: Uint8Array, encoding?: string): string {
  const label = encodingOf(bytes, encoding);
  const decode = (fatal: boolean): string => new TextDecoder(label as Bun.Encoding, { fatal }).decode(bytes);
  try {
    return decode(true);
  } catch {
    const lossy = decode(false);
    throw new FileError(
      lineAt(lossy, lossy.indexOf("\ufffd")),
      `the text is not valid ${label.toUpperCase()}; save it as UTF-8, or name its encoding, as in --encoding windows-1252`,
    );
  }
}

/** Decodes a file of settings, with "\n" for every kind of line end. */
export function decodeLines(bytes: Uint8Array, encoding?: string): string {
  const text = decodeText(bytes, encoding)
    .replace(/\r\n?/g, "\n")
    // Joining files leaves their byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
    .replace(/(^|\n)\ufeff+/g, "$1");
  const nul = text.indexOf("\0");
  if (nul !== -1) throw new FileError(lineAt(text, nul), "this is binary data, not text");
  return text.endsWith("\x1a") ? text.slice(0, -1) : text;
}

function lineAt(text: string, offset: number): number {
  return countLineBreaks(text.slice(0, offset)) + 1;
}

/** Text never holds NUL, so zeros in every other byte mean UTF-16. */
function unmarkedEncoding(bytes: Uint8Array): string {
  const start = bytes.subarray(0, 512);
  const zeros = (parity: number): number => start.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  if (zeros(1) > start.length / 8 && zeros(1) > 4 * zeros(0)) return "utf-16le";
  if (zeros(0) > start.length / 8 && zeros(0) > 4 * zeros(1)) return "utf-16be";
  return "utf-8";
}
