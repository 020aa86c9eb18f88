/** The command `kind`, which manages the rules that matching keys must follow. */
import type { Command } from "commander";
import { type Kind, RawJson } from "../../client/index.ts";
import { count } from "../../plural.ts";
import { parseFile } from "../input-file.ts";
import type { Invocation } from "../invocation.ts";
import { type Columns, compactJson } from "../output.ts";
import { jsonDocument } from "../values.ts";

interface KindFlags {
  keyPrefix?: string;
  schema?: string;
  skipUnchanged?: boolean;
  assertFormats?: boolean;
}

const AS_STORED = { schema: RawJson };

const COLUMNS: Columns<Kind> = {
  KIND: ({ name }) => name,
  NAMESPACES: ({ namespace }) => namespace,
  "KEY PREFIX": ({ keyPrefix }) => keyPrefix || null,
  "SKIP UNCHANGED": ({ skipUnchanged }) => (skipUnchanged ? "yes" : "no"),
  VERSION: ({ version }) => version,
  SCHEMA: ({ schema }) => (compactJson(schema) === "null" ? null : compactJson(schema)),
};

export function addKindCommands(program: Command, run: Invocation): void {
  const kind = program.command("kind").description("manage kinds: schemas that matching keys must fit");
  kind
    .command("list")
    .alias("ls")
    .description("list kinds")
    .action(async () =>
      run.output.list((await run.client.call("kind/list", {}, AS_STORED)).items, COLUMNS, "No kinds."),
    );
  kind
    .command("get <name>")
    .description("show a kind and its schema")
    .action((name: string) => show(run, name));
  kind
    .command("set <name> <namespace>")
    .description("register or replace a kind; * in the namespace stands for any part of a segment")
    .option("--key-prefix <prefix>", "only keys that start with this")
    .option("--schema <file>", "a JSON Schema file, or - for standard input")
    .option("--assert-formats", "enforce the schema's format keywords")
    .option("--skip-unchanged", "writing what is already stored makes no version and no change")
    .action((name: string, namespace: string, flags: KindFlags) => register(run, name, namespace, flags));
  kind
    .command("del <name>")
    .aliases(["delete", "rm"])
    .description("delete a kind; its keys stay")
    .action(async (name: string) => {
      const result = await run.client.kinds.delete(name);
      run.output.result(result, result.deleted ? `Deleted kind ${name}.` : `There was no kind "${name}" to delete.`);
    });
}

async function show({ client, output }: Invocation, name: string): Promise<void> {
  const kind = await client.call("kind/get", { name }, AS_STORED);
  output.details(kind, {
    Kind: kind.name,
    Namespaces: kind.namespace,
    "Key prefix": kind.keyPrefix || null,
    "Skip unchanged": kind.skipUnchanged ? "yes" : "no",
    "Assert formats": kind.assertFormats && "yes",
    Version: kind.version,
  });
  if (output.isJson || compactJson(kind.schema) === "null") return;
  output.line("");
  output.value(kind.schema);
}

async function register(run: Invocation, name: string, namespace: string, flags: KindFlags): Promise<void> {
  const { client, output, terminal } = run;
  const schema = flags.schema === undefined ? undefined : await parseFile(flags.schema, terminal, jsonDocument);
  const kind = await output.during("Checking stored keys", client.kinds.put(name, { ...flags, namespace, schema }));
  output.result(
    { ...kind, schema: schema ?? null },
    `Kind ${name} is ${kind.changed ? "now" : "unchanged,"} at version ${kind.version}.`,
  );
  if (output.isJson || kind.violationCount === 0) return;
  output.line(`Not fitting it, and left untouched: ${count(kind.violationCount, "stored key")}.`);
  output.table(kind.violations, {
    NAMESPACE: (violation) => violation.namespace,
    KEY: ({ key }) => key,
    PATH: ({ path }) => path || null,
    PROBLEM: ({ message }) => message,
  });
}
