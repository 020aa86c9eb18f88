/** Matches the segments of a namespace against those of a kind's pattern. */

/** `*` stands for any part of one segment, and a segment that is `**` for any number of segments. */
export function matchesPattern(pattern: string[], segments: string[]): boolean {
  let [at, next] = [0, 0];
  // Only the last `**` ever needs to take more, so nothing before it is tried again.
  let retry: { at: number; next: number } | undefined;
  while (next < segments.length) {
    const part = pattern[at];
    if (part === "**") retry = { at: ++at, next };
    else if (part !== undefined && fits(part, segments[next] as string)) [at, next] = [at + 1, next + 1];
    else if (retry) [at, next] = [retry.at, ++retry.next];
    else return false;
  }
  return pattern.slice(at).every((part) => part === "**");
}

function fits(pattern: string, segment: string): boolean {
  if (pattern === "*" || pattern === segment) return true;
  if (!pattern.includes("*")) return false;
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop() ?? "";
  let end = segment.startsWith(first) ? first.length : -1;
  for (const piece of middle) {
    const at = end < 0 ? -1 : segment.indexOf(piece, end);
    end = at < 0 ? -1 : at + piece.length;
  }
  // In a segment such as `user:*`, the star is an id, and that is never empty.
  const least = end + last.length + Number(pattern.endsWith(":*"));
  return end >= 0 && segment.length >= least && segment.endsWith(last);
}

/** As release 1.0.0 matches: `*` only for a whole segment, or for the id in one such as `user:*`. */
export function matchesWholeSegments(pattern: string[], segments: string[]): boolean {
  const fitsWhole = (part: string, segment = ""): boolean =>
    part === "*" ||
    part === segment ||
    (part.endsWith(":*") && segment.length >= part.length && segment.startsWith(part.slice(0, -1)));
  return segments.length === pattern.length && pattern.every((part, at) => fitsWhole(part, segments[at]));
}
