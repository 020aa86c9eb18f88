/** `export`: the keys of one moment as JSON Lines, CSV or TSV, which `import` reads back. */
import { type Command, Option } from "commander";
import { changesBetween } from "../../bulk/differences.ts";
import { hasCode } from "../../client/errors.ts";
import { type ConcordanceClient, type Entry, type Page, RawJson } from "../../client/index.ts";
import { awaitsUpgrade } from "../../client/pages.ts";
import { compareText } from "../../namespace/grammar.ts";
import { count } from "../../plural.ts";
import { CSV_COLUMNS, cellsOf, csvRow } from "../csv-cells.ts";
import { CliError } from "../exit.ts";
import { type Invocation, unlessStopped } from "../invocation.ts";
import { MOMENT_HELP, type Moment, moment, seqOf } from "../moment.ts";
import { ALL, isNamespace, parseTenant, tenantIn } from "../namespaces.ts";
import { jsonLine } from "../output.ts";
import { isPipe, isStandardOutput, writePipe } from "../pipes.ts";
import { writeWhole } from "../write-whole.ts";

const CHUNK_CHARS = 65_536;
const FORMATS = ["jsonl", "csv", "tsv"] as const;
type Format = (typeof FORMATS)[number];

interface ExportFlags {
  prefix?: string;
  output?: string;
  format?: Format;
  force?: boolean;
  at?: Moment;
  live?: boolean;
}

interface Wanted {
  selection: string;
  prefix?: string;
  at?: Moment;
  live?: boolean;
  signal?: AbortSignal;
}

export function addExportCommand(program: Command, run: Invocation): void {
  program
    .command("export")
    .description("write keys as JSON Lines, CSV or TSV")
    .argument("[namespace]", `a namespace, tenant:ID, or ${ALL}`, ALL)
    .option("--prefix <prefix>", "only keys that start with this")
    .option("--at <seq|time>", `export the past: ${MOMENT_HELP}`, moment)
    .addOption(new Option("--live", "read each page as it is by then, which needs no history").conflicts("at"))
    .option("-o, --output <file>", "write to this file, and not to standard output")
    .addOption(new Option("--format <format>", "jsonl, unless the file's name ends in .csv or .tsv").choices(FORMATS))
    .option("--force", "replace the file if it exists")
    .action((selection: string, flags: ExportFlags) => exportKeys(run, selection, flags));
}

async function exportKeys(run: Invocation, selection: string, flags: ExportFlags): Promise<void> {
  const { output, terminal } = run;
  const { output: file = "-", format = FORMATS.find((name) => file.toLowerCase().endsWith(`.${name}`)) ?? "jsonl" } =
    flags;
  const delimiter = format === "tsv" ? "\t" : ",";
  let keys = 0;
  async function* chunks(signal?: AbortSignal): AsyncGenerator<string> {
    let chunk = format === "jsonl" ? "" : csvRow(CSV_COLUMNS, delimiter);
    for await (const entry of entriesOf(run, { selection, ...flags, signal })) {
      const { namespace, key, value, expiresAt, lease, sources } = entry;
      if (format !== "jsonl") chunk += csvRow(cellsOf(entry), delimiter);
      else chunk += jsonLine({ namespace, key, value, expiresAt: expiresAt ?? undefined, lease, sources });
      keys++;
      if (chunk.length < CHUNK_CHARS) continue;
      yield chunk;
      chunk = "";
      output.progress(`Exported ${count(keys, "key")}…`);
    }
    yield chunk;
  }
  if (isStandardOutput(file)) {
    for await (const chunk of chunks()) output.raw(chunk);
    return;
  }
  await run.interruptible((signal) =>
    isPipe(file)
      ? unlessStopped(signal, writePipe(file, chunks(signal), terminal))
      : writeWhole(file, flags.force, async (write) => {
          for await (const chunk of chunks(signal)) await write(chunk);
        }),
  );
  output.result({ file, keys }, `Wrote ${count(keys, "key")} to ${file}.`);
}

/** Each shard has seqs of its own, so with several each tenant is read at its own moment. */
async function* entriesOf(run: Invocation, wanted: Wanted): AsyncGenerator<Entry<RawJson>> {
  const { client } = run;
  const { selection, at, signal } = wanted;
  if (selection !== ALL || !(await hasShards(client, signal))) return yield* entriesOfShard(run, wanted);
  if (at) throw new CliError("badInput", "Each shard has a past of its own, so --at needs a namespace or tenant:ID.");
  const tenants = new Set<string | undefined>();
  for await (const { namespace } of client.namespaces({ signal })) tenants.add(tenantIn(namespace));
  for (const tenant of tenants) yield* entriesOfShard(run, { ...wanted, selection: `tenant:${tenant}` });
}

/** A token may not ask, and reaches only one shard. Release 1.0.0 has none. */
function hasShards(client: ConcordanceClient, signal: AbortSignal | undefined): Promise<boolean> {
  return client.shards.list({ signal }).then(
    (shards) => shards.length > 1,
    (error: unknown) => (hasCode(error, "forbidden", "not_found") ? false : Promise.reject(error)),
  );
}

/** Release 1.0.0 has no route for it. */
async function latestSeq(client: ConcordanceClient, { selection, signal }: Wanted): Promise<number> {
  try {
    return await client.seq({ tenant: tenantIn(selection), signal });
  } catch (error) {
    if (!hasCode(error, "not_found")) throw error;
    return (await client.mget([], { signal })).seq;
  }
}

async function* entriesOfShard({ client, output }: Invocation, wanted: Wanted): AsyncGenerator<Entry<RawJson>> {
  const { selection, prefix, signal } = wanted;
  let at = wanted.at && (await seqOf(client, wanted.at, selection));
  if (!wanted.live) at ??= await latestSeq(client, wanted);
  for (const namespace of isNamespace(selection) ? [selection] : await namespacesSince(client, wanted, at)) {
    for (let start: string | null | undefined; start !== null; ) {
      try {
        const page: Page<RawJson> = await client.page(namespace, { prefix, start, at, signal, schema: RawJson });
        yield* page.items;
        start = page.nextKey;
      } catch (error) {
        if (wanted.at || at === undefined || !awaitsUpgrade(error)) throw error;
        output.note("warning: until every member is upgraded from 1.0.0, an export is not of one moment");
        at = undefined;
      }
    }
  }
}

/** Those that hold keys now, and those that may have been emptied after `seq`. */
async function namespacesSince(client: ConcordanceClient, wanted: Wanted, seq: number | undefined): Promise<string[]> {
  const { selection, signal } = wanted;
  const tenant = selection === ALL ? undefined : parseTenant(selection);
  const names = new Set<string>();
  for await (const { namespace } of client.namespaces({ tenant, signal })) names.add(namespace);
  if (seq === undefined) return [...names];
  const listedBy = await latestSeq(client, wanted);
  // A seq that is ahead of the cluster is refused only by a read, and there may be no namespace to read.
  if (seq > listedBy) await client.mget([], { at: seq, tenant, signal });
  const scope = { namespace: tenant && selection };
  for await (const { namespace } of changesBetween(client, scope, seq, listedBy)) names.add(namespace);
  return [...names].sort(compareText);
}
