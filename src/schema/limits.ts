/**
 * The bounds on schemas and on the work of checking values. Work is counted in steps, never in time, so that every
 * replica gives the same answer. For the same reason, changing one of these numbers, or what any call of `spend`
 * charges, could make replicas on different releases disagree.
 */
export const SCHEMA_LIMITS = {
  schemaBytes: 128 * 1024,
  subschemas: 1000,
  /** How deeply the JSON of a schema or a value may be nested. */
  nesting: 64,
  /**
   * How deeply checks may recurse. It is far below what the stack holds, so the stack's size never decides an answer.
   */
  checkDepth: 400,
  patternChars: 1000,
  patternNesting: 32,
  /** Over all the patterns of one schema, with counted repeats written out. */
  patternStates: 10_000,
  /** Over all the patterns of one schema: the spans of code points behind their `\p{…}`. A `\p{L}` has about 700. */
  propertySpans: 100_000,
  /** A resolved `$id` or `$ref`. */
  uriChars: 2048,
  compileSteps: 400_000,
  /** For all the values of one command. A step is about 5 ns. */
  commandSteps: 4_000_000,
} as const;

export interface Budget {
  steps: number;
}

/** A schema that is invalid, too large or unsupported. */
export class SchemaError extends Error {
  override readonly name = "SchemaError";
}

/** Thrown rather than returned, so that `not` or `anyOf` cannot turn an unfinished check into a pass. */
export class LimitReached extends Error {}

export function spend(budget: Budget, steps: number): void {
  budget.steps -= steps;
  if (budget.steps < 0) throw new LimitReached("takes more work than one request is allowed");
}
