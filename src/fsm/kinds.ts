/** Kinds: rules for the keys that match a pattern, enforced on the result of every write. */
import { z } from "zod";
import { ApiError, invalid, tooLarge } from "../errors.ts";
import { sameValue } from "../json/tree.ts";
import { LIMITS } from "../limits.ts";
import { segmentsOf } from "../namespace/grammar.ts";
import { type CompiledSchema, compileSchema, newBudget, SchemaError } from "../schema/index.ts";
import type { KvStore } from "../storage/kv-store.ts";
import * as arg from "./arguments.ts";
import { type Address, type Context, type Family, handler } from "./command.ts";
import type { Draft, Keyspace } from "./keyspace.ts";

const definitionSchema = z.strictObject({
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

export class Kinds implements Family {
  readonly tables = `
    CREATE TABLE IF NOT EXISTS kinds (
      name TEXT PRIMARY KEY, namespace TEXT NOT NULL, key_prefix TEXT NOT NULL, skip_unchanged INTEGER NOT NULL,
      version INTEGER NOT NULL, schema TEXT
    );`;
  readonly put = handler({
    type: "kind/put",
    since: 1,
    args: definitionSchema,
    run: (definition): Kind & { changed: boolean } => {
      const { name, namespace, keyPrefix, schema, skipUnchanged } = definition;
      const old = this.get(name)?.kind;
      const sameKeys = old?.namespace === namespace && old.keyPrefix === keyPrefix;
      // Compiling comes first, because it bounds the size of what is compared.
      if (schema !== null) compile(schema);
      if (sameKeys && old.skipUnchanged === skipUnchanged && sameValue(old.schema ?? "", schema ?? "")) {
        return { ...old, changed: false };
      }
      if (!old && this.#rules.length >= LIMITS.kinds) throw tooLarge("The list of kinds", LIMITS.kinds, "kinds");
      const version = (old?.version ?? 0) + 1;
      const sql = "INSERT OR REPLACE INTO kinds VALUES (?, ?, ?, ?, ?, ?)";
      this.#store.run(sql, name, namespace, keyPrefix, skipUnchanged, version, schema);
      this.#refresh(name);
      return { ...definition, version, changed: true };
    },
  });
  readonly delete = handler({
    type: "kind/delete",
    since: 1,
    args: z.object({ name: arg.id }),
    run: ({ name }) => {
      const deleted = this.#store.run("DELETE FROM kinds WHERE name = ?", name) > 0;
      this.#refresh(name);
      return { deleted };
    },
  });
  readonly handlers = [this.put, this.delete];
  readonly #store: KvStore;
  #rules: KindRule[] = [];

  constructor(store: KvStore, keys: Keyspace) {
    this.#store = store;
    keys.rules.push({
      skipsUnchanged: (address) => this.#matching(address).some((rule) => rule.kind.skipUnchanged),
      before: (previous, next, context) => {
        const onlySourcesChange = next?.value === previous?.value && next?.sources !== previous?.sources;
        if (next && !onlySourcesChange) this.#enforce(next, context);
      },
    });
  }

  reload(): void {
    this.#rules = [];
    this.#refresh(undefined);
  }

  get(name: string): KindRule | undefined {
    return this.#rules.find((rule) => rule.kind.name === name);
  }

  list(): Kind[] {
    return this.#rules.map((rule) => rule.kind);
  }

  /** Reads the kinds again, keeping the compiled schemas of all but the one that changed. */
  #refresh(changed: string | undefined): void {
    const sql = `SELECT name, namespace, key_prefix AS keyPrefix, schema, skip_unchanged AS skipUnchanged, version
      FROM kinds WHERE name = ?`;
    this.#rules = this.#store.all<{ name: string }>("SELECT name FROM kinds ORDER BY name").map(({ name }) => {
      const kept = name === changed ? undefined : this.get(name);
      if (kept) return kept;
      const kind = this.#store.get<Kind>(sql, name) as Kind;
      return new KindRule({ ...kind, skipUnchanged: Boolean(kind.skipUnchanged) });
    });
  }

  #matching({ namespace, key }: Address): KindRule[] {
    if (this.#rules.length === 0) return this.#rules;
    const segments = segmentsOf(namespace);
    return this.#rules.filter((rule) => key.startsWith(rule.kind.keyPrefix) && rule.covers(segments));
  }

  #enforce(draft: Draft, context: Context): void {
    for (const { kind, schema } of this.#matching(draft)) {
      const budget = { steps: context.budgets.schemaSteps ?? newBudget().steps };
      const violation = schema?.check(draft.value, budget);
      context.budgets.schemaSteps = budget.steps;
      if (!violation) continue;
      const { path, message } = violation;
      const cause = `The value does not fit the kind "${kind.name}": ${path === "" ? "it" : path} ${message}.`;
      throw new ApiError("schema_violation", cause, { kind: kind.name, path });
    }
  }
}
