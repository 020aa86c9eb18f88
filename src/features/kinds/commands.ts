/** The table of kinds, and their enforcement on the result of every write. */
import { z } from "zod";
import { ApiError, tooLarge } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import { commonTable } from "../../fsm/cargo.ts";
import type { Address } from "../../fsm/changes.ts";
import { type Context, type Family, handler, tally } from "../../fsm/command.ts";
import { sameValue } from "../../json/tree.ts";
import { LIMITS } from "../../limits.ts";
import { segmentsOf } from "../../namespace/grammar.ts";
import { newBudget, type Violation } from "../../schema/index.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import { STRICT_KINDS_VERSION } from "../../versions.ts";
import type { Draft, WriteRule } from "../keys/keyspace.ts";
import type { Definition, Kind } from "./kind.ts";
import { compile, definitionSchema, extendedSchema, KindRule, repeatedMember } from "./kind.ts";

type Row = Omit<Kind, "skipUnchanged" | "assertFormats"> & { skipUnchanged: number; assertFormats: 1 | null };

const KINDS: TableShape<Row> = {
  name: "kinds",
  columns: {
    name: "name TEXT NOT NULL",
    namespace: "namespace TEXT NOT NULL",
    keyPrefix: "key_prefix TEXT NOT NULL",
    skipUnchanged: "skip_unchanged INTEGER NOT NULL",
    version: "version INTEGER NOT NULL",
    assertFormats: "assert_formats INTEGER",
    schema: "schema TEXT",
  },
  key: ["name"],
};

export class Kinds implements Family {
  readonly tables: Family["tables"];
  readonly common: Family["common"];
  readonly put = handler<Definition, Kind & { changed: boolean }>({
    type: "kind/put",
    since: 1,
    args: definitionSchema,
    run: (definition) => {
      const { name, namespace, keyPrefix, schema, skipUnchanged, assertFormats } = definition;
      const old = this.get(name)?.kind;
      const sameKeys = old?.namespace === namespace && old.keyPrefix === keyPrefix;
      // Compiling comes first, because it bounds the size of what is compared.
      if (schema !== null) compile(schema, assertFormats);
      const sameFlags = old?.skipUnchanged === skipUnchanged && old.assertFormats === assertFormats;
      if (sameKeys && sameFlags && sameValue(old.schema ?? "", schema ?? "")) {
        return { ...old, changed: false };
      }
      if (!old && this.#rules.length >= LIMITS.kinds) throw tooLarge("The list of kinds", LIMITS.kinds, "kinds");
      const version = (old?.version ?? 0) + 1;
      const flags = { skipUnchanged: Number(skipUnchanged), assertFormats: assertFormats ? (1 as const) : null };
      this.#kinds.put(this.#kinds.find(name), { ...definition, ...flags, version });
      this.#refresh(name);
      return { ...definition, version, changed: true };
    },
    about: () => [],
  });
  /** For a kind that release 1.0.0 would refuse. It stays out of the log until no member runs that. */
  readonly putExtended = handler({ ...this.put, type: "kind/putExtended", since: 2, args: extendedSchema });
  readonly delete = handler({
    type: "kind/delete",
    since: 1,
    args: z.object({ name: arg.id }),
    run: ({ name }) => {
      const row = this.#kinds.find(name);
      if (row) this.#kinds.delete(row);
      this.#refresh(name);
      return { deleted: row !== undefined };
    },
    about: () => [],
  });
  readonly handlers = [this.put, this.putExtended, this.delete];
  readonly rule: WriteRule = {
    skipsUnchanged: (address, context) => this.#matching(address, context).some((rule) => rule.kind.skipUnchanged),
    before: (previous, next, context) => {
      const onlySourcesChange = next?.value === previous?.value && next?.sources !== previous?.sources;
      if (next && !onlySourcesChange && !context.isAcknowledged) this.#enforce(next, context);
    },
    vet: (next, context) => this.#enforce(next, context),
  };
  readonly #kinds: Table<Row>;
  #rules: KindRule[] = [];
  #revision = 0;

  constructor(store: KvStore) {
    this.#kinds = new Table(store, KINDS);
    this.tables = [this.#kinds.layout];
    const onCopy = (name: string): void => this.#refresh(name);
    this.common = [commonTable({ table: this.#kinds, key: "name", revision: () => this.#revision, onCopy })];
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
    this.#revision++;
    this.#rules = [...this.#kinds.search("key", "ORDER BY name", [], false)].map(({ name }) => {
      const kept = name === changed ? undefined : this.get(name);
      if (kept) return kept;
      const row = this.#kinds.find(name) as Row;
      const { namespace, keyPrefix, schema, version } = row;
      const formats = row.assertFormats ? { assertFormats: true as const } : {};
      return new KindRule({
        name,
        namespace,
        keyPrefix,
        schema,
        skipUnchanged: Boolean(row.skipUnchanged),
        ...formats,
        version,
      });
    });
  }

  #matching({ namespace, key }: Address, { version }: Context): KindRule[] {
    if (this.#rules.length === 0) return this.#rules;
    const segments = segmentsOf(namespace);
    return this.#rules.filter((rule) => key.startsWith(rule.kind.keyPrefix) && rule.covers(segments, version));
  }

  #enforce(draft: Draft, context: Context): void {
    const rules = this.#matching(draft, context);
    for (const { kind, schema } of rules) {
      // All the values of one command share one budget.
      const steps = newBudget().steps - (context.tallies.schemaSteps ?? 0);
      const budget = { steps };
      const violation = schema?.check(draft.value, budget);
      tally(context, "schemaSteps", steps - budget.steps);
      if (violation) throw refusal(kind, violation);
    }
    if (!rules[0] || context.version < STRICT_KINDS_VERSION) return;
    const repeated = repeatedMember(draft.value);
    if (repeated) throw refusal(rules[0].kind, repeated);
  }
}

function refusal({ name }: Kind, { path, message }: Violation): ApiError {
  const cause = `The value does not fit the kind "${name}": ${path === "" ? "it" : path} ${message}.`;
  return new ApiError("schema_violation", cause, { kind: name, path });
}
