/** Splits a command that was typed as one line into its arguments, with Redis's quoting. */
import type { Bytes } from "./bytes.ts";

const SPACE = /[ \t\n\v\f\r]*/y;
/** Bare bytes, and then perhaps a quoted part, which must end the argument. */
const BARE = /[^ \t\n\r"']*/y;
const AFTER_QUOTE = /[ \t\n\v\f\r]|$/y;
const HEX = /\\x[0-9a-fA-F]{2}/y;
const ESCAPES: Record<string, Bytes> = { n: "\n", r: "\r", t: "\t", b: "\b", a: "\x07" };

/** Undefined if its quotes do not balance. */
export function splitInline(line: Bytes): Bytes[] | undefined {
  const argv: Bytes[] = [];
  const matchAt = (pattern: RegExp, at: number): Bytes | undefined => {
    pattern.lastIndex = at;
    return pattern.exec(line)?.[0];
  };
  for (let at = 0; ; ) {
    at += matchAt(SPACE, at)?.length ?? 0;
    if (at === line.length) return argv;
    let argument = matchAt(BARE, at) ?? "";
    at += argument.length;
    const quote = line[at];
    if (quote === '"' || quote === "'") {
      for (at++; line[at] !== quote; at++) {
        const [char, next] = [line[at], line[at + 1]];
        if (char === undefined) return undefined;
        if (quote === '"' && matchAt(HEX, at)) {
          argument += String.fromCharCode(Number.parseInt(line.slice(at + 2, at + 4), 16));
          at += 3;
        } else if (char === "\\" && next !== undefined && (quote === '"' || next === "'")) {
          argument += ESCAPES[next] ?? next;
          at++;
        } else argument += char;
      }
      if (matchAt(AFTER_QUOTE, ++at) === undefined) return undefined;
    }
    argv.push(argument);
  }
}
