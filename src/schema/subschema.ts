/** One compiled schema object, and how a value is run through it. */
import type { Json, JsonDocument } from "./json-document.ts";
import { LimitReached, SCHEMA_LIMITS, spend } from "./limits.ts";

/**
 * Why a value failed: a message, or the member in which it failed with the failure there. Most messages are built when
 * the schema is compiled, so that failing is cheap.
 */
export type Failure = { message: string } | { member: string | number; inner: Failure };

/** The members of the current value that some keyword has looked at. Kept only for `unevaluated*`. */
type Evaluated = Set<string | number>;

export interface Run {
  document: JsonDocument;
  depth: number;
}

export type Check<Value = Json> = (value: Value, run: Run, evaluated: Evaluated | undefined) => Failure | undefined;

export class Subschema {
  /** Where it is in the schema, as a URI fragment. */
  readonly location: string;
  readonly checks: Check[] = [];
  /** The subschemas that check the same value as this one, not a member of it. A cycle of these would never end. */
  readonly inPlace: Subschema[] = [];
  tracksEvaluated = false;

  constructor(location: string) {
    this.location = location;
  }

  /** Adds to `evaluated` only if the value passes. */
  check(value: Json, run: Run, evaluated?: Evaluated): Failure | undefined {
    const { checks } = this;
    const own: Evaluated | undefined = evaluated !== undefined || this.tracksEvaluated ? new Set() : undefined;
    spend(run.document.budget, (own ? 16 : 2) + 2 * checks.length);
    if (++run.depth > SCHEMA_LIMITS.checkDepth) {
      throw new LimitReached(`goes through more than ${SCHEMA_LIMITS.checkDepth} nested subschemas`);
    }
    let failure: Failure | undefined;
    for (let at = 0; at < checks.length && !failure; at++) failure = (checks[at] as Check)(value, run, own);
    run.depth--;
    if (failure || !own || !evaluated) return failure;
    for (const member of own) markEvaluated(evaluated, member, run);
    return undefined;
  }

  checkMember(member: string | number, value: Json, run: Run, evaluated: Evaluated | undefined): Failure | undefined {
    const inner = this.check(value, run);
    if (inner) return { member, inner };
    if (evaluated) markEvaluated(evaluated, member, run);
    return undefined;
  }
}

function markEvaluated(evaluated: Evaluated, member: string | number, run: Run): void {
  spend(run.document.budget, 12);
  evaluated.add(member);
}

export function pointerStep(member: string | number): string {
  return `/${`${member}`.replaceAll("~", "~0").replaceAll("/", "~1")}`;
}
