/** Durations as people write them, in flags, params and the console. */
const UNITS_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** `250`, `250ms`, `5s` or `1h` in milliseconds, or undefined. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit = "ms"] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(text) ?? [];
  const ms = Math.round(Number(amount) * (UNITS_MS[unit] ?? 1));
  return Number.isSafeInteger(ms) ? ms : undefined;
}
