/** Matches the segments of a namespace against those of a kind's pattern. */

/** A segment that stands for any number of segments. A pattern has at most one, so that matching never has to search. */
export const ANY_SEGMENTS = "**";

/** `*` stands for any part of one segment. */
export function matcherOf(pattern: string[]): (segments: string[]) => boolean {
  const gap = pattern.indexOf(ANY_SEGMENTS);
  const tests = pattern.filter((_, at) => at !== gap).map(segmentMatcherOf);
  return (segments) => {
    const spare = segments.length - tests.length;
    if (spare < 0 || (spare > 0 && gap < 0)) return false;
    return tests.every((test, at) => test(segments[at < gap ? at : at + spare] as string));
  };
}

function segmentMatcherOf(pattern: string): (segment: string) => boolean {
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop();
  if (last === undefined) return (segment) => segment === pattern;
  // In a segment such as `user:*`, the star is an id, and that is never empty.
  const tailChars = last.length + Number(pattern.endsWith(":*"));
  return (segment) => {
    let end = segment.startsWith(first) ? first.length : -1;
    for (const piece of middle) {
      const at = end < 0 ? -1 : segment.indexOf(piece, end);
      end = at < 0 ? -1 : at + piece.length;
    }
    return end >= 0 && segment.length >= end + tailChars && segment.endsWith(last);
  };
}

/** As release 1.0.0 matches: `*` only for a whole segment, or for the id in one such as `user:*`. */
export function matchesWholeSegments(pattern: string[], segments: string[]): boolean {
  const fitsWhole = (part: string, segment = ""): boolean =>
    part === "*" ||
    part === segment ||
    (part.endsWith(":*") && segment.length >= part.length && segment.startsWith(part.slice(0, -1)));
  return segments.length === pattern.length && pattern.every((part, at) => fitsWhole(part, segments[at]));
}
