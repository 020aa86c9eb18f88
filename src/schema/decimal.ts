/** Exact arithmetic on JSON numbers, which may have more digits than a double. */
import { type Budget, spend } from "./limits.ts";

/** sign × digits × 10^exponent, where `digits` neither starts nor ends with 0. */
export interface Decimal {
  sign: number;
  digits: string;
  exponent: number;
}

const MAX_EXPONENT = 1e15;

export function parseDecimal(literal: string, budget: Budget): Decimal {
  spend(budget, 100 + literal.length);
  const [, minus, whole = "", fraction = "", power = "0"] = /^(-?)(\d+)\.?(\d*)[eE]?(.+)?$/.exec(literal) ?? [];
  const all = whole + fraction;
  let start = 0;
  let end = all.length;
  while (all[start] === "0") start++;
  if (start === end) return { sign: 0, digits: "", exponent: 0 };
  while (all[end - 1] === "0") end--;
  const shift = Math.max(-MAX_EXPONENT, Math.min(MAX_EXPONENT, Number(power)));
  return { sign: minus ? -1 : 1, digits: all.slice(start, end), exponent: shift + whole.length - end };
}

export function compareDecimals(left: Decimal, right: Decimal): number {
  if (left.sign !== right.sign) return left.sign - right.sign;
  const magnitude = left.digits.length + left.exponent - right.digits.length - right.exponent;
  if (magnitude !== 0) return magnitude * left.sign;
  if (left.digits === right.digits) return 0;
  return left.digits < right.digits ? -left.sign : left.sign;
}

export function isMultiple(value: Decimal, divisor: Decimal, budget: Budget): boolean {
  if (value.sign === 0) return true;
  if (value.exponent < divisor.exponent) return false;
  // The value's trailing zeros only add factors of 2 and 5. The divisor has fewer than four of either for each of its
  // digits, so more zeros than that cannot change the answer.
  const zeros = Math.min(value.exponent - divisor.exponent, 4 * divisor.digits.length);
  const size = value.digits.length + zeros;
  spend(budget, 80 + Math.ceil((size * size) / 16));
  return BigInt(value.digits + "0".repeat(zeros)) % BigInt(divisor.digits) === 0n;
}
