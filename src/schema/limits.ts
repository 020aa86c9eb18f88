/**
 * The bounds on schemas and on the work of checking values. Work is counted in steps, never in time, so that every
 * replica gives the same answer. That makes these numbers, and each charge, part of the replicated behaviour.
 */
export const SCHEMA_LIMITS = {
  schemaBytes: 128 * 1024,
  subschemas: 1000,
  /** Of a schema's or a value's JSON. */
  nesting: 64,
  /** Subschemas entered and not yet left. Far below what the stack holds, so its size never decides an answer. */
  checkDepth: 400,
  patternChars: 1000,
  patternNesting: 32,
  /** Over all the patterns of one schema, with counted repeats written out. */
  patternStates: 10_000,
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
