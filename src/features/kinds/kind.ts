/** One kind: which keys it covers, and the schema that their values must fit. */
import { z } from "zod";
import { invalid } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import { segmentsOf } from "../../namespace/grammar.ts";
import { type CompiledSchema, compileSchema, SchemaError } from "../../schema/index.ts";

export const definitionSchema = z.strictObject({
  name: arg.id,
  namespace: arg.namespace,
  keyPrefix: arg.words,
  /** JSON text. */
  schema: arg.json.nullable(),
  skipUnchanged: z.boolean(),
});

export type Kind = z.infer<typeof definitionSchema> & { version: number };

/** A kind, ready to be matched and checked. */
export class KindRule {
  readonly kind: Kind;
  readonly #pattern: string[];
  #compiled: CompiledSchema | undefined;

  constructor(kind: Kind) {
    this.kind = kind;
    this.#pattern = segmentsOf(kind.namespace);
  }

  get schema(): CompiledSchema | undefined {
    if (this.kind.schema !== null) this.#compiled ??= compile(this.kind.schema);
    return this.#compiled;
  }

  /** `*` stands for a whole segment, or for the id in one such as `user:*`. */
  covers(segments: string[]): boolean {
    const fits = (pattern: string, segment = ""): boolean => {
      if (pattern === "*" || pattern === segment) return true;
      return pattern.endsWith(":*") && segment.length >= pattern.length && segment.startsWith(pattern.slice(0, -1));
    };
    return (
      segments.length === this.#pattern.length && this.#pattern.every((pattern, at) => fits(pattern, segments[at]))
    );
  }
}

export function compile(schema: string): CompiledSchema {
  try {
    return compileSchema(schema);
  } catch (error) {
    throw error instanceof SchemaError ? invalid(`schema cannot be used. ${error.message}.`) : error;
  }
}
