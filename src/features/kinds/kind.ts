/** One kind: which keys it covers, and the schema that their values must fit. */
import { z } from "zod";
import { invalid } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import { findDuplicate } from "../../json/duplicates.ts";
import { segmentsOf } from "../../namespace/grammar.ts";
import { matcherOf, matchesWholeSegments } from "../../namespace/pattern.ts";
import { type CompiledSchema, compileSchema, pointerStep, SchemaError, type Violation } from "../../schema/index.ts";
import { COMMAND_VERSION, STRICT_KINDS_VERSION } from "../../versions.ts";

export const definitionSchema = z.strictObject({
  name: arg.id,
  namespace: arg.namespace,
  keyPrefix: arg.words,
  /** JSON text. */
  schema: arg.json.nullable(),
  skipUnchanged: z.boolean(),
});

export const extendedSchema = definitionSchema.extend({ assertFormats: z.literal(true).optional() });

export type Definition = z.infer<typeof extendedSchema>;
export type Kind = Definition & { version: number };

/** A kind, ready to be matched and checked. */
export class KindRule {
  readonly kind: Kind;
  readonly #pattern: string[];
  readonly #matches: (segments: string[]) => boolean;
  #compiled: CompiledSchema | undefined;

  constructor(kind: Kind) {
    this.kind = kind;
    this.#pattern = segmentsOf(kind.namespace);
    this.#matches = matcherOf(this.#pattern);
  }

  get schema(): CompiledSchema | undefined {
    if (this.kind.schema !== null) this.#compiled ??= compile(this.kind.schema, this.kind.assertFormats);
    return this.#compiled;
  }

  covers(segments: string[], version = COMMAND_VERSION): boolean {
    return version >= STRICT_KINDS_VERSION ? this.#matches(segments) : matchesWholeSegments(this.#pattern, segments);
  }
}

/** No kind allows this: a schema would see only the last of the two, and a reader might see the first. */
export function repeatedMember(value: string): Violation | undefined {
  const path = findDuplicate(value);
  return path && { path: path.map(pointerStep).join(""), message: "is a duplicate member; give it only once" };
}

export function compile(schema: string, assertFormats = false): CompiledSchema {
  try {
    return compileSchema(schema, { assertFormats });
  } catch (error) {
    throw error instanceof SchemaError ? invalid(`schema cannot be used. ${error.message}.`) : error;
  }
}
