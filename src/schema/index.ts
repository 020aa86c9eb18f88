/**
 * JSON Schema (draft-04 to 2020-12) for the state machine: the same answer on every replica, in bounded work.
 * Validators that generate code take longer than an election timeout allows to compile, and round large numbers.
 */
import { Compiler } from "./compiler.ts";
import { JsonDocument } from "./json-document.ts";
import { type Budget, LimitReached, SCHEMA_LIMITS, SchemaError } from "./limits.ts";
import { type Failure, pointerStep, type Subschema } from "./subschema.ts";

export { type Budget, pointerStep, SCHEMA_LIMITS, SchemaError };

export interface Violation {
  /** A JSON Pointer into the value. */
  path: string;
  message: string;
}

export interface CompiledSchema {
  /** Whether it uses anything that release 1.0.0 refuses. */
  readonly isExtended: boolean;
  /** The first violation in well-formed JSON text. Running out of budget counts as one, and leaves `steps` below 0. */
  check(valueText: string, budget: Budget): Violation | undefined;
}

/** The work that all the values of one command may take. */
export function newBudget(): Budget {
  return { steps: SCHEMA_LIMITS.commandSteps };
}

export function compileSchema(schemaText: string, { assertFormats = false } = {}): CompiledSchema {
  const { root, isExtended } = compileRoot(schemaText, assertFormats);
  return {
    isExtended,
    check(valueText, budget) {
      try {
        const document = new JsonDocument(valueText, budget);
        const failure = root.check(document.root, { document, depth: 0 });
        return failure && toViolation(failure);
      } catch (error) {
        if (!(error instanceof LimitReached)) throw error;
        const remedy = "write fewer or smaller values at once, or simplify the schema";
        return { path: "", message: `could not be checked, because it ${error.message}; ${remedy}` };
      }
    },
  };
}

function compileRoot(schemaText: string, assertFormats: boolean): { root: Subschema; isExtended: boolean } {
  const { schemaBytes, compileSteps } = SCHEMA_LIMITS;
  if (Buffer.byteLength(schemaText) > schemaBytes) throw new SchemaError(`The schema is over ${schemaBytes} bytes`);
  try {
    const compiler = new Compiler(new JsonDocument(schemaText, { steps: compileSteps }), assertFormats);
    return { root: compiler.compile(), isExtended: compiler.isExtended };
  } catch (error) {
    if (error instanceof LimitReached) throw new SchemaError(`The schema is too large: it ${error.message}`);
    if (error instanceof SyntaxError) throw new SchemaError("The schema is not valid JSON");
    throw error;
  }
}

function toViolation(failure: Failure): Violation {
  let path = "";
  let current = failure;
  for (; "inner" in current; current = current.inner) path += pointerStep(current.member);
  return { path, message: current.message };
}
