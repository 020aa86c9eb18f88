/** The first whole number from `from` on for which `holds`, or else `end`. Once it holds, it must hold for all later ones. */
export function bisect(from: number, end: number, holds: (at: number) => boolean): number {
  let [low, high] = [from, end];
  while (low < high) {
    const middle = low + Math.floor((high - low) / 2);
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
