/** `export`: keys as JSON Lines, which `import` reads back. */
import type { Command } from "commander";
import { RawJson } from "../../client/index.ts";
import type { Invocation } from "../invocation.ts";
import { ALL, isNamespace, parseTenant } from "../namespaces.ts";
import { jsonLine } from "../output.ts";
import { count } from "../text.ts";
import { writeWhole } from "../write-whole.ts";

const CHUNK_CHARS = 65_536;

interface ExportFlags {
  prefix?: string;
  output?: string;
  force?: boolean;
}

export function addExportCommand(program: Command, run: Invocation): void {
  program
    .command("export")
    .description("write keys as JSON Lines")
    .argument("[namespace]", `a namespace, tenant:ID, or ${ALL}`, ALL)
    .option("--prefix <prefix>", "only keys that start with this")
    .option("-o, --output <file>", "write to this file, and not to standard output")
    .option("--force", "replace the file if it exists")
    .action(async (selection: string, { prefix, output: file, force }: ExportFlags) => {
      const { output } = run;
      if (file === undefined || file === "-") {
        await exportKeys(run, { selection, prefix }, async (text) => output.raw(text));
        return;
      }
      const keys = await run.interruptible((signal) =>
        writeWhole(file, force, (write) => exportKeys(run, { selection, prefix, signal }, write)),
      );
      output.result({ file, keys }, `Wrote ${count(keys, "key")} to ${file}.`);
    });
}

async function exportKeys(
  { client, output }: Invocation,
  { selection, prefix, signal }: { selection: string; prefix?: string; signal?: AbortSignal },
  write: (text: string) => Promise<void>,
): Promise<number> {
  const namespaces = isNamespace(selection)
    ? [{ namespace: selection }]
    : client.namespaces({ tenant: selection === ALL ? undefined : parseTenant(selection), signal });
  let keys = 0;
  let chunk = "";
  for await (const { namespace } of namespaces) {
    for await (const entry of client.list(namespace, { prefix, signal, schema: RawJson })) {
      const { key, value, expiresAt, lease, sources } = entry;
      chunk += jsonLine({ namespace, key, value, expiresAt: expiresAt ?? undefined, lease, sources });
      keys++;
      if (chunk.length < CHUNK_CHARS) continue;
      await write(chunk);
      chunk = "";
      output.progress(`Exported ${count(keys, "key")}…`);
    }
  }
  await write(chunk);
  return keys;
}
