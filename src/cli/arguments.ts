/** Parses the numbers, durations and sizes that people type. Commander adds the flag's name to each error. */
import { InvalidArgumentError } from "commander";
import { parseByteSize } from "../byte-size.ts";
import { parseDuration } from "../duration.ts";

export function integer(text: string): number {
  if (/^[+-]?\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError("Expected a whole number.");
}

export function atLeast(minimum: number): (text: string) => number {
  return (text) => {
    if (integer(text) < minimum) throw new InvalidArgumentError(`Expected ${minimum} or more.`);
    return integer(text);
  };
}

export function byteSize(text: string): number {
  const bytes = parseByteSize(text);
  if (bytes === undefined) throw new InvalidArgumentError("Expected a size such as 4096, 500kB or 10MiB.");
  return bytes;
}

export function durationMs(text: string): number {
  const duration = parseDuration(text) ?? 0;
  if (duration > 0 && Number.isSafeInteger(duration)) return duration;
  throw new InvalidArgumentError("Expected a duration such as 250ms, 5s, 10m, 1h or 30d.");
}

/** Only tells a number from text. The node parses ISO 8601, and refuses a number that looks like seconds. */
export function instant(text: string): number | string {
  return /^\d+$/.test(text) ? integer(text) : text;
}

export function orNone(parse: (text: string) => number): (text: string) => number | "none" {
  return (text) => (text === "none" ? text : parse(text));
}

/** For a delay, which may be nothing. */
export function delayMs(text: string): number {
  return parseDuration(text) === 0 ? 0 : durationMs(text);
}

/** For a flag such as `--tag NAME=VALUE`, which may be given many times. */
export function pairs(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("Expected NAME=VALUE.");
  const name = text.slice(0, at);
  if (Object.hasOwn(earlier, name)) throw new InvalidArgumentError(`${name} is given twice.`);
  return { ...earlier, [name]: text.slice(at + 1) };
}
