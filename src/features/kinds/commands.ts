/** The table of kinds, and their enforcement on the result of every write. */
import { z } from "zod";
import { ApiError, tooLarge } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Address } from "../../fsm/changes.ts";
import { type Context, type Family, handler, tally } from "../../fsm/command.ts";
import { sameValue } from "../../json/tree.ts";
import { LIMITS } from "../../limits.ts";
import { segmentsOf } from "../../namespace/grammar.ts";
import { newBudget } from "../../schema/index.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { Table } from "../../storage/table.ts";
import type { TableShape } from "../../storage/table-sql.ts";
import type { Draft, WriteRule } from "../keys/keyspace.ts";
import type { Kind } from "./kind.ts";
import { compile, definitionSchema, KindRule } from "./kind.ts";

type Row = Omit<Kind, "skipUnchanged"> & { skipUnchanged: number };

const KINDS: TableShape<Row> = {
  name: "kinds",
  columns: {
    name: "name TEXT NOT NULL",
    namespace: "namespace TEXT NOT NULL",
    keyPrefix: "key_prefix TEXT NOT NULL",
    skipUnchanged: "skip_unchanged INTEGER NOT NULL",
    version: "version INTEGER NOT NULL",
    schema: "schema TEXT",
  },
  key: ["name"],
};

export class Kinds implements Family {
  readonly tables: Family["tables"];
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
      this.#kinds.put(this.#kinds.find(name), { ...definition, skipUnchanged: Number(skipUnchanged), version });
      this.#refresh(name);
      return { ...definition, version, changed: true };
    },
  });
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
  });
  readonly handlers = [this.put, this.delete];
  readonly rule: WriteRule = {
    skipsUnchanged: (address) => this.#matching(address).some((rule) => rule.kind.skipUnchanged),
    before: (previous, next, context) => {
      const onlySourcesChange = next?.value === previous?.value && next?.sources !== previous?.sources;
      if (next && !onlySourcesChange) this.#enforce(next, context);
    },
  };
  readonly #kinds: Table<Row>;
  #rules: KindRule[] = [];

  constructor(store: KvStore) {
    this.#kinds = new Table(store, KINDS);
    this.tables = [this.#kinds.layout];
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
    this.#rules = [...this.#kinds.search("key", "ORDER BY name", [], false)].map(({ name }) => {
      const kept = name === changed ? undefined : this.get(name);
      if (kept) return kept;
      const { namespace, keyPrefix, schema, skipUnchanged, version } = this.#kinds.find(name) as Row;
      return new KindRule({ name, namespace, keyPrefix, schema, skipUnchanged: Boolean(skipUnchanged), version });
    });
  }

  #matching({ namespace, key }: Address): KindRule[] {
    if (this.#rules.length === 0) return this.#rules;
    const segments = segmentsOf(namespace);
    return this.#rules.filter((rule) => key.startsWith(rule.kind.keyPrefix) && rule.covers(segments));
  }

  #enforce(draft: Draft, context: Context): void {
    for (const { kind, schema } of this.#matching(draft)) {
      // All the values of one command share one budget.
      const steps = newBudget().steps - (context.tallies.schemaSteps ?? 0);
      const budget = { steps };
      const violation = schema?.check(draft.value, budget);
      tally(context, "schemaSteps", steps - budget.steps);
      if (!violation) continue;
      const { path, message } = violation;
      const cause = `The value does not fit the kind "${kind.name}": ${path === "" ? "it" : path} ${message}.`;
      throw new ApiError("schema_violation", cause, { kind: kind.name, path });
    }
  }
}
