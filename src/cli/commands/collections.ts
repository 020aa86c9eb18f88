/** What the commands `stream`, `queue` and `series` have in common: `get`, `list`, `delete`, and the manner of `put`. */
import type { Command } from "commander";
import type { ConcordanceClient } from "../../client/index.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { isNamespace, parseTenant } from "../namespaces.ts";
import type { Columns } from "../output.ts";
import { type Cell, formatDuration, formatTime } from "../text.ts";
import { signed } from "./write.ts";

interface Info {
  namespace: string;
  name: string;
  updatedBy: string;
  updatedAt: number;
}

export interface Collection<Row extends Info> {
  noun: string;
  plural: string;
  methods(client: ConcordanceClient): {
    get(namespace: string, name: string): Promise<Row | null>;
    list(namespace?: string, options?: { tenant?: string }): AsyncIterable<Row>;
    delete(namespace: string, name: string, options: { actor: string }): Promise<{ deleted: boolean }>;
  };
  columns: Columns<Row>;
  fields(row: Row): Record<string, Cell>;
  /** What it holds, as in "3 records". */
  contents(row: Row): string;
}

export function putCommand(group: Command, noun: string): Command {
  return signed(group.command("put <namespace> <name>").alias("set")).description(
    `create a ${noun}, or change the settings that are named and keep the others; "none" lifts one`,
  );
}

/** A setting after a `put`. Undefined leaves it to the node's default. */
export function kept<T>(flag: T | "none" | undefined, before: T | null | undefined): T | undefined {
  return flag === "none" ? undefined : (flag ?? before ?? undefined);
}

export function shownDuration(ms: number | null): Cell {
  return ms === null ? null : formatDuration(ms);
}

export function show<Row extends Info>({ output }: Invocation, kind: Collection<Row>, row: Row): void {
  const updated = `${formatTime(row.updatedAt)} by ${row.updatedBy}`;
  output.details(row, { Namespace: row.namespace, Name: row.name, ...kind.fields(row), Updated: updated });
}

export function addCollectionCommands<Row extends Info>(group: Command, run: Invocation, kind: Collection<Row>): void {
  const { noun, plural } = kind;
  group
    .command("get <namespace> <name>")
    .description("show its settings and counts")
    .action(async (namespace: string, name: string) => {
      const found = await kind.methods(run.client).get(namespace, name);
      if (!found) throw new CliError("notFound", `There is no ${noun} "${name}" in ${namespace}.`);
      show(run, kind, found);
    });
  group
    .command("list [namespace]")
    .alias("ls")
    .description(`list the ${plural} of a namespace, of tenant:ID, or all`)
    .action(async (where: string | undefined) => {
      const namespace = where !== undefined && isNamespace(where) ? where : undefined;
      const tenant = where === namespace ? undefined : parseTenant(where ?? "");
      const rows = await Array.fromAsync(kind.methods(run.client).list(namespace, { tenant }));
      const place: Columns<Row> = namespace ? {} : { NAMESPACE: (row) => row.namespace };
      run.output.list(rows, { ...place, NAME: ({ name }) => name, ...kind.columns }, `No ${plural}.`);
    });
  signed(group.command("delete <namespace> <name>").aliases(["del", "rm"]))
    .description("delete it, with all that it holds")
    .option("-y, --yes", "do not ask")
    .action(async (namespace: string, name: string, { yes, actor }: { yes?: boolean; actor: string }) => {
      const methods = kind.methods(run.client);
      const found = yes ? undefined : await methods.get(namespace, name);
      if (found) await run.confirm(`Delete the ${noun} ${name}, with its ${kind.contents(found)}?`, "--yes");
      const result = found === null ? { deleted: false } : await methods.delete(namespace, name, { actor });
      run.output.result(
        result,
        result.deleted ? `Deleted the ${noun} ${name}.` : `There was no ${noun} "${name}" to delete.`,
      );
    });
}
