/** The commands that read keys: `get` and `ls`. */
import { type Command, Option } from "commander";
import { bytesOfJson, type Entry, RawJson } from "../../client/index.ts";
import { itemsOfOneMoment } from "../../client/pages.ts";
import { compareText } from "../../namespace/grammar.ts";
import { count } from "../../plural.ts";
import { atLeast } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { MOMENT_HELP, type Moment, moment, seqOf } from "../moment.ts";
import { isNamespace, parseTenant } from "../namespaces.ts";
import { type Columns, compactJson } from "../output.ts";
import { formatTime } from "../text.ts";

interface ReadFlags {
  local?: boolean;
  consistency?: "linearizable" | "quorum" | "local";
  long?: boolean;
  raw?: boolean;
  at?: Moment;
}

interface ListFlags extends ReadFlags {
  prefix?: string;
  delimiter?: string;
  limit?: number;
  keysOnly?: boolean;
}

/** A folder has only a key. */
type Listed = Partial<Entry> & { key: string };

const LOCAL = "read the node's own copy: it may be stale, but needs no leader";

function consistencyOption(): Option {
  const help = "in an eventual namespace, quorum asks a majority, and linearizable leaves out pending writes";
  return new Option("--consistency <level>", help).choices(["linearizable", "quorum", "local"]).conflicts("local");
}

const DETAILS: Columns<Listed> = {
  SEQ: ({ seq }) => seq,
  UPDATED: ({ updatedAt }) => formatTime(updatedAt),
  BY: ({ updatedBy }) => updatedBy,
  EXPIRES: ({ expiresAt }) => formatTime(expiresAt),
  LEASE: ({ lease }) => lease,
  SOURCES: ({ sources }) => sources?.join(","),
};

export function addReadCommands(program: Command, run: Invocation): void {
  program
    .command("get <namespace> <key>")
    .description("print a key's value; a string comes without quotes")
    .option("-l, --long", "show its version, author, expiry, lease and sources too")
    .addOption(new Option("--raw", "print the bytes that were stored, and no line end").conflicts("long"))
    .option("--local", LOCAL)
    .addOption(consistencyOption())
    .option("--at <seq|time>", `read the past: ${MOMENT_HELP}`, moment)
    .action((namespace: string, key: string, flags: ReadFlags) => get(run, namespace, key, flags));

  program
    .command("ls [namespace]")
    .alias("list")
    .description("list a namespace's keys, or the namespaces of tenant:ID or of all tenants")
    .option("--prefix <prefix>", "only keys that start with this")
    .option("-d, --delimiter <text>", "roll keys that hold this after the prefix up into folders")
    .option("--limit <count>", "stop after this many", atLeast(1))
    .option("--keys-only", "print the names alone")
    .option("-l, --long", "show authors, expiries, leases and sources too")
    .option("--local", LOCAL)
    .addOption(consistencyOption())
    .option("--at <seq|time>", `read the past: ${MOMENT_HELP}`, moment)
    .action((namespace: string | undefined, flags: ListFlags) =>
      namespace && isNamespace(namespace) ? listKeys(run, namespace, flags) : listNamespaces(run, namespace, flags),
    );
}

async function get({ client, output }: Invocation, namespace: string, key: string, flags: ReadFlags): Promise<void> {
  if (flags.raw && output.isJson) throw new CliError("badInput", "Give either --raw or --json.");
  const at = flags.at && (await seqOf(client, flags.at, namespace));
  const entry = await client.get(namespace, key, {
    at,
    consistency: flags.local ? "local" : flags.consistency,
    schema: RawJson,
  });
  if (!entry)
    throw new CliError(
      "notFound",
      `${at === undefined ? "There is" : `At seq ${at} there was`} no key "${key}" in ${namespace}.`,
    );
  if (flags.raw) return await output.bytes(bytesOfJson(entry.value.text));
  if (!output.isJson && !flags.long) return output.value(entry.value);
  output.details(entry, {
    Namespace: entry.namespace,
    Key: entry.key,
    Version: entry.pending ? "pending" : entry.version,
    Seq: entry.seq,
    Stamp: entry.stamp,
    Updated: `${formatTime(entry.updatedAt)} by ${entry.updatedBy}`,
    Expires: formatTime(entry.expiresAt),
    Lease: entry.lease,
    Sources: entry.sources?.join(", "),
    Value: compactJson(entry.value),
  });
}

async function listKeys(run: Invocation, namespace: string, flags: ListFlags): Promise<void> {
  const { client, output } = run;
  const { prefix, delimiter, limit, keysOnly, long, local } = flags;
  const options = {
    prefix,
    delimiter,
    keysOnly,
    at: flags.at && (await seqOf(client, flags.at, namespace)),
    limit: limit && Math.min(limit, 1000),
    consistency: local ? ("local" as const) : flags.consistency,
  };
  const all = itemsOfOneMoment<Listed, typeof options>(async (paged) => {
    const page = await client.call("kv/list", { namespace, ...paged }, { schema: RawJson });
    if (!page.folders?.length) return page;
    const folders: Listed[] = page.folders.map((key) => ({ key }));
    return { ...page, items: folders.concat(page.items).sort((a, b) => compareText(a.key, b.key)) };
  }, options);
  const entries = await take<Listed>(run, all, limit);
  if (output.isJson && delimiter !== undefined) {
    const { items = [], folders = [] } = Object.groupBy(entries, ({ namespace }) => (namespace ? "items" : "folders"));
    return output.json({ items, folders: folders.map(({ key }) => key) });
  }
  if (keysOnly && !long && !output.isJson) {
    for (const { key } of entries) output.line(key);
    return;
  }
  const columns: Columns<Listed> = {
    KEY: ({ key }) => key,
    VERSION: ({ version, pending }) => (pending ? "pending" : version),
    ...(long && DETAILS),
  };
  if (!keysOnly) columns.VALUE = ({ value }) => (value === undefined ? "(folder)" : compactJson(value));
  output.list(entries, columns, `No keys in ${namespace}${prefix ? ` start with "${prefix}"` : ""}.`);
}

async function listNamespaces(run: Invocation, name: string | undefined, flags: ListFlags): Promise<void> {
  if ((flags.prefix ?? flags.delimiter ?? flags.consistency) !== undefined || flags.local || flags.at) {
    throw new CliError(
      "badInput",
      "--prefix, --delimiter, --local, --consistency and --at need a namespace, such as tenant:acme/settings.",
    );
  }
  const tenant = name === undefined ? undefined : parseTenant(name);
  const items = await take(run, run.client.namespaces({ tenant }), flags.limit);
  const columns: Columns<(typeof items)[number]> = {
    NAMESPACE: ({ namespace }) => namespace,
    KEYS: ({ keys }) => keys,
  };
  if (items.some(({ mode }) => mode)) columns.MODE = ({ mode }) => mode ?? "strong";
  if (flags.keysOnly && !run.output.isJson) for (const { namespace } of items) run.output.line(namespace);
  else run.output.list(items, columns, "No namespaces.");
}

async function take<Item>({ output }: Invocation, all: AsyncIterable<Item>, limit = Infinity): Promise<Item[]> {
  const items: Item[] = [];
  for await (const item of all) {
    if (items.push(item) >= limit) break;
    if (items.length % 1000 === 0) output.progress(`Read ${count(items.length, "name")}…`);
  }
  return items;
}
