/** Finds the fewest lines to remove and add that turn one text into another, by Myers's algorithm. */

export interface Edit {
  sign: " " | "-" | "+";
  text: string;
}

/** The work grows with the square of this. Past it, each line is compared with the one in its place. */
export const MOST_EDITS = 400;

export function lineEdits(before: string[], after: string[]): Edit[] {
  const shortest = Math.min(before.length, after.length);
  let [head, tail] = [0, 0];
  while (head < shortest && before[head] === after[head]) head++;
  while (head + tail < shortest && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  const [from, to] = [before.slice(head, before.length - tail), after.slice(head, after.length - tail)];
  const middle = search(from, to) ?? inPlace(from, to);
  return [...signed(" ", before.slice(0, head)), ...middle, ...signed(" ", before.slice(before.length - tail))];
}

function signed(sign: Edit["sign"], lines: string[]): Edit[] {
  return lines.map((text) => ({ sign, text }));
}

function inPlace(before: string[], after: string[]): Edit[] {
  const edits: Edit[] = [];
  for (let at = 0; at < Math.max(before.length, after.length); at++) {
    const [old, fresh] = [before[at], after[at]];
    if (old !== undefined) edits.push({ sign: old === fresh ? " " : "-", text: old });
    if (fresh !== undefined && fresh !== old) edits.push({ sign: "+", text: fresh });
  }
  return edits;
}

/** A way through both texts: how many lines of each it has passed, with its last edit and the way before that. */
interface Path {
  x: number;
  y: number;
  sign?: "-" | "+";
  from?: Path;
}

function search(before: string[], after: string[]): Edit[] | undefined {
  const slide = (path: Path): Path => {
    while (path.x < before.length && before[path.x] === after[path.y]) [path.x, path.y] = [path.x + 1, path.y + 1];
    return path;
  };
  /** The furthest way with so many edits, for each number of them that are removals. */
  let furthest: (Path | undefined)[] = [slide({ x: 0, y: 0 })];
  for (let edits = 1; edits <= MOST_EDITS; edits++) {
    const done = furthest.find((path) => path?.x === before.length && path.y === after.length);
    if (done) return editsAlong(done, before, after);
    const known = furthest;
    furthest = Array.from({ length: edits + 1 }, (_, removals) => {
      const [left, above] = [known[removals - 1], known[removals]];
      const removed: Path | undefined =
        left && left.x < before.length ? { x: left.x + 1, y: left.y, sign: "-", from: left } : undefined;
      const added: Path | undefined =
        above && above.y < after.length ? { x: above.x, y: above.y + 1, sign: "+", from: above } : undefined;
      const best = removed && (!added || removed.x > added.x) ? removed : added;
      return best && slide(best);
    });
  }
  return undefined;
}

function editsAlong(last: Path, before: string[], after: string[]): Edit[] {
  const stretches: Edit[][] = [];
  for (let path: Path | undefined = last; path; path = path.from) {
    const { x, sign, from = { x: 0, y: 0 } } = path;
    stretches.push(signed(" ", before.slice(from.x + Number(sign === "-"), x)));
    if (sign) stretches.push([{ sign, text: (sign === "-" ? before[from.x] : after[from.y]) as string }]);
  }
  return stretches.reverse().flat();
}
