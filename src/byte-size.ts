/** Reads a size as people type it, such as 4096, 500kB or 10MiB. */

const POWERS: Readonly<Record<string, number>> = { "": 0, k: 1, m: 2, g: 3, t: 4 };

export function parseByteSize(text: string): number | undefined {
  const [, amount, unit = "", binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  if (amount === undefined) return undefined;
  return Math.round(Number(amount) * (binary ? 1024 : 1000) ** (POWERS[unit.toLowerCase()] ?? 0));
}
