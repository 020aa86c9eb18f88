/** On a shard other than home: the commands by which it becomes one, and keeps its copy of what home has. */
import { z } from "zod";
import { ApiError } from "../../../errors.ts";
import * as arg from "../../../fsm/arguments.ts";
import type { AnyRow, CommonTable } from "../../../fsm/cargo.ts";
import { handler } from "../../../fsm/command.ts";
import { LIMITS } from "../../../limits.ts";
import { checksumRow, hashText, toHex } from "../../../storage/checksum.ts";
import type { Value } from "../../../storage/table-sql.ts";
import { entryArg } from "./directory.ts";
import { claimArg, shardArg, since } from "./self.ts";
import type { Tables } from "./transitions.ts";

export const COPIED_PER_ENTRY = 500;

/** What has changed in the directory above the revision `after`, up to `through`. */
export const deltaArg = z.object({
  realm: arg.name,
  after: arg.count,
  through: arg.count,
  shards: z
    .array(entryArg)
    .max(2 * LIMITS.shards)
    .optional(),
  placements: z.array(claimArg.extend({ revision: arg.count })).max(COPIED_PER_ENTRY),
});
export type Delta = z.infer<typeof deltaArg>;

/** The checksums of the common tables' rows, each under the JSON of its table and key, and a hash of them all. */
export interface Digest {
  hash: string;
  rows: Record<string, number>;
}

export class Copying {
  readonly become = handler({
    type: "shard/become",
    since,
    args: z.object({ name: shardArg }),
    run: ({ name }) => {
      const { self, rows, engine, holdings } = this.#tables;
      if (self.facts) return null;
      if (engine.history.seq > 0 || rows.all.some((cargo) => rows.nextTenant(cargo, null) !== undefined))
        throw new ApiError("conflict", "This cluster has data of its own. A new shard needs empty data directories.");
      self.update({ name, realm: null, lineage: self.clusterId, sureUnder: null, revision: 0, shardsRevision: 0 });
      holdings.onChange(undefined);
      return null;
    },
  });
  readonly retire = handler({
    type: "shard/retire",
    since,
    args: z.object({ reason: arg.words }),
    run: ({ reason }) => {
      const { self, holdings } = this.#tables;
      if (!self.isHome) self.update({ retired: reason });
      holdings.onChange(undefined);
      return null;
    },
  });
  readonly copy = handler({
    type: "shard/copy",
    since,
    args: deltaArg,
    run: ({ realm, after, through, shards, placements }) => {
      const { self, directory } = this.#tables;
      if (self.isHome || self.facts?.revision !== after) return null;
      for (const entry of shards ?? []) directory.copyEntry(entry);
      for (const placement of placements) directory.copyPlacement(placement, placement.revision);
      self.update({ realm, revision: through });
      return null;
    },
  });
  /** Replaces one row of a common table by home's, or removes it. */
  readonly share = handler({
    type: "shard/share",
    since,
    args: z.object({ name: arg.words, values: z.array(z.union([z.string(), z.number(), z.null()])).nullable() }),
    run: ({ name, values }) => {
      const { common, key } = this.#locate(name);
      const { table } = common;
      const old = table.find(key);
      if (values && values.length !== table.layout.fields.length)
        throw new ApiError("conflict", `Home's table ${table.layout.name} has another shape. Upgrade both shards.`);
      if (values)
        table.put(old, Object.fromEntries(table.layout.fields.map((field, at) => [field, values[at]])) as AnyRow);
      else if (old) table.delete(old);
      common.onCopy(key);
      return null;
    },
  });
  /** It changes nothing. Like any command, it checks its token and counts towards its tenant's rate. */
  readonly pass = handler({ type: "shard/pass", since, args: z.object({}), run: () => null });
  readonly handlers = [this.become, this.retire, this.copy, this.share, this.pass];
  readonly #tables: Tables;
  #digest: { revisions: string; digest: Digest } | undefined;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  get digest(): Digest {
    const revisions = this.#common.map(({ revision }) => revision()).join();
    if (this.#digest?.revisions !== revisions) {
      const rows: Digest["rows"] = {};
      for (const { table, key } of this.#common) {
        for (const row of table.search("key", `ORDER BY ${table.layout.columnsOf([key])}`, []))
          rows[JSON.stringify([table.layout.name, row[key]])] = checksumRow(
            table.layout.fields.map((field) => row[field]),
          );
      }
      this.#digest = { revisions, digest: { rows, hash: toHex(hashText(JSON.stringify(rows))) } };
    }
    return this.#digest.digest;
  }

  /** Of the row that a digest has under this name. */
  valuesOf(name: string): Value[] | null {
    const { common, key } = this.#locate(name);
    const row = common.table.find(key);
    return row ? common.table.layout.fields.map((field) => row[field] as Value) : null;
  }

  get #common(): CommonTable[] {
    return this.#tables.engine.families.flatMap(({ common = [] }) => common);
  }

  #locate(name: string): { common: CommonTable; key: string } {
    const common = this.#common.find(({ table }) => name.startsWith(`[${JSON.stringify(table.layout.name)},`));
    if (!common) throw new ApiError("conflict", `No table here holds ${name}. Upgrade both shards.`);
    return { common, key: JSON.parse(name)[1] };
  }
}
