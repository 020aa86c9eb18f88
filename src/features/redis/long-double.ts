/**
 * The arithmetic of INCRBYFLOAT. Redis adds in x86's 80-bit floats and prints 17 decimal places, which is why 0.1 and 0.2
 * make 0.3 there. Whole numbers do the same here, so that every replica on any processor gives those very digits.
 */

/** `mantissa` times two to the `exponent`. */
export type LongDouble = { mantissa: bigint; exponent: number } | "infinite";

const PRECISION = 64;
/** Of the lowest bit of the least number, and of the first power of two that is too large. */
const [MIN_EXPONENT, MAX_EXPONENT] = [-16445, 16384];
const MAX_CHARS = 5 * 1024 - 1;
const PLACES = 17;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const HEXADECIMAL = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;

export const ZERO: LongDouble = { mantissa: 0n, exponent: 0 };

/** Undefined for what is no number, and for one that is too large or too small to hold. */
export function parseLongDouble(text: string): LongDouble | undefined {
  if (text.length > MAX_CHARS) return undefined;
  if (/^[+-]?inf(inity)?$/i.test(text)) return "infinite";
  const hexadecimal = HEXADECIMAL.exec(text);
  const [, sign, whole, fraction = "", power = "0"] = hexadecimal ?? DECIMAL.exec(text) ?? [];
  if (sign === undefined) return undefined;
  const digits = BigInt(`${hexadecimal ? "0x" : ""}${whole}${fraction}`) * (sign === "-" ? -1n : 1n);
  if (digits === 0n) return ZERO;
  const scale = Number(power) - fraction.length * (hexadecimal ? 4 : 1);
  const roughBits = bitsOf(digits) + scale * (hexadecimal ? 1 : Math.log2(10));
  if (roughBits > MAX_EXPONENT + 8 || roughBits < MIN_EXPONENT - 8) return undefined;
  const factor = (hexadecimal ? 2n : 10n) ** BigInt(Math.abs(scale));
  const value = scale < 0 ? rounded(digits, factor, 0) : rounded(digits * factor, 1n, 0);
  return value === "infinite" || value.mantissa === 0n ? undefined : value;
}

/** The sum as Redis prints it, or undefined if it is not finite. */
export function sumText(left: LongDouble, right: LongDouble): string | undefined {
  if (left === "infinite" || right === "infinite") return undefined;
  const exponent = Math.min(left.exponent, right.exponent);
  const exact =
    (left.mantissa << BigInt(left.exponent - exponent)) + (right.mantissa << BigInt(right.exponent - exponent));
  const sum = rounded(exact, 1n, exponent);
  if (sum === "infinite") return undefined;
  const scaled = quotient(sum.mantissa * 10n ** BigInt(PLACES), 1n, sum.exponent);
  const digits = `${scaled < 0n ? -scaled : scaled}`.padStart(PLACES + 1, "0");
  const fraction = digits.slice(-PLACES).replace(/0+$/, "");
  return `${scaled < 0n ? "-" : ""}${digits.slice(0, -PLACES)}${fraction && "."}${fraction}`;
}

/** The nearest to `above / below`, times two to the `scale`. */
function rounded(above: bigint, below: bigint, scale: number): LongDouble {
  if (above === 0n) return ZERO;
  const guess = bitsOf(above) - bitsOf(below);
  const size = above < 0n ? -above : above;
  const reachesGuess = guess < 0 ? size << BigInt(-guess) >= below : size >= below << BigInt(guess);
  const exponent = Math.max(MIN_EXPONENT, scale + guess + Number(reachesGuess) - PRECISION);
  const mantissa = quotient(above, below, scale - exponent);
  return bitsOf(mantissa) + exponent > MAX_EXPONENT ? "infinite" : { mantissa, exponent };
}

/** The whole number nearest to `above / below`, times two to the `scale`. A tie goes to the even one. */
function quotient(above: bigint, below: bigint, scale: number): bigint {
  if (above < 0n) return -quotient(-above, below, scale);
  const [dividend, divisor] = scale < 0 ? [above, below << BigInt(-scale)] : [above << BigInt(scale), below];
  const [floor, twiceRest] = [dividend / divisor, 2n * (dividend % divisor)];
  return twiceRest > divisor || (twiceRest === divisor && floor % 2n === 1n) ? floor + 1n : floor;
}

function bitsOf(value: bigint): number {
  const hex = (value < 0n ? -value : value).toString(16);
  return 4 * (hex.length - 1) + 32 - Math.clz32(Number.parseInt(hex[0] as string, 16));
}
