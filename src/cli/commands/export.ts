/** `export`: the keys of one moment as JSON Lines, which `import` reads back. */
import { type Command, Option } from "commander";
import { type ConcordanceClient, type Entry, type Page, RawJson } from "../../client/index.ts";
import { awaitsUpgrade } from "../../client/pages.ts";
import { compareText } from "../../namespace/grammar.ts";
import type { Invocation } from "../invocation.ts";
import { ALL, isNamespace, parseTenant } from "../namespaces.ts";
import { jsonLine } from "../output.ts";
import { changesBetween } from "../past/differences.ts";
import { MOMENT_HELP, type Moment, moment, seqOf } from "../past/moment.ts";
import { count } from "../text.ts";
import { writeWhole } from "../write-whole.ts";

const CHUNK_CHARS = 65_536;

interface ExportFlags {
  prefix?: string;
  output?: string;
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
    .description("write keys as JSON Lines")
    .argument("[namespace]", `a namespace, tenant:ID, or ${ALL}`, ALL)
    .option("--prefix <prefix>", "only keys that start with this")
    .option("--at <seq|time>", `export the past: ${MOMENT_HELP}`, moment)
    .addOption(new Option("--live", "read each page as it is by then, which needs no history").conflicts("at"))
    .option("-o, --output <file>", "write to this file, and not to standard output")
    .option("--force", "replace the file if it exists")
    .action(async (selection: string, { output: file, force, ...flags }: ExportFlags) => {
      const { output } = run;
      if (file === undefined || file === "-") {
        await exportKeys(run, { selection, ...flags }, async (text) => output.raw(text));
        return;
      }
      const keys = await run.interruptible((signal) =>
        writeWhole(file, force, (write) => exportKeys(run, { selection, ...flags, signal }, write)),
      );
      output.result({ file, keys }, `Wrote ${count(keys, "key")} to ${file}.`);
    });
}

async function exportKeys(run: Invocation, wanted: Wanted, write: (text: string) => Promise<void>): Promise<number> {
  let keys = 0;
  let chunk = "";
  for await (const { namespace, key, value, expiresAt, lease, sources } of entriesOf(run, wanted)) {
    chunk += jsonLine({ namespace, key, value, expiresAt: expiresAt ?? undefined, lease, sources });
    keys++;
    if (chunk.length < CHUNK_CHARS) continue;
    await write(chunk);
    chunk = "";
    run.output.progress(`Exported ${count(keys, "key")}…`);
  }
  await write(chunk);
  return keys;
}

async function* entriesOf({ client, output }: Invocation, wanted: Wanted): AsyncGenerator<Entry> {
  const { selection, prefix, signal } = wanted;
  let at = await seqOf(client, wanted.at);
  // Release 1.0.0 also gives its latest seq this way.
  if (!wanted.live) at ??= (await client.mget([], { signal })).seq;
  for (const namespace of isNamespace(selection) ? [selection] : await namespacesSince(client, wanted, at)) {
    for (let start: string | null | undefined; start !== null; ) {
      try {
        const page: Page = await client.page(namespace, { prefix, start, at, signal, schema: RawJson });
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
async function namespacesSince(
  client: ConcordanceClient,
  { selection, signal }: Wanted,
  seq: number | undefined,
): Promise<string[]> {
  const tenant = selection === ALL ? undefined : parseTenant(selection);
  const names = new Set<string>();
  for await (const { namespace } of client.namespaces({ tenant, signal })) names.add(namespace);
  if (seq === undefined) return [...names];
  const { seq: listedBy } = await client.mget([], { signal });
  // A seq that is ahead of the cluster is refused only by a read, and there may be no namespace to read.
  if (seq > listedBy) await client.mget([], { at: seq, signal });
  const scope = { namespace: tenant && selection };
  for await (const { namespace } of changesBetween(client, scope, seq, listedBy)) names.add(namespace);
  return [...names].sort(compareText);
}
