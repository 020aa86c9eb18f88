/** The commands that write one key, or delete many. */
import { type Command, Option } from "commander";
import { type Entry, RawJson } from "../../client/index.ts";
import { count } from "../../plural.ts";
import { atLeast, durationMs, instant, integer } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { jsonDocument, readValue, takingBytes, takingValue, type ValueFlags } from "../values.ts";

export type Acks = "one" | "quorum" | "all";

interface WriteFlags {
  actor: string;
  cas?: number;
  ifSeq?: number;
}

interface SetFlags extends WriteFlags, ValueFlags {
  acks?: Acks;
  ttl?: number;
  expiresAt?: number | string;
  lease?: string;
}

type DeleteFlags = WriteFlags & { acks?: Acks; prefix?: string; yes?: boolean };
type SourceFlags = ValueFlags & { actor: string; source: string };

/** Adds --actor to a command that writes. */
export function signed(command: Command): Command {
  return command.option("--actor <name>", "who to record as the author", "cli");
}

export function acknowledged(
  command: Command,
  help = "in an eventual namespace: how many members must have it",
): Command {
  return command.addOption(new Option("--acks <level>", help).choices(["one", "quorum", "all"]));
}

/** Adds --actor, and the flags that make a write depend on the key's version or seq. */
function conditional(command: Command): Command {
  return signed(command)
    .option("--cas <version>", "only if the key has this version; 0 if it must not exist", atLeast(0))
    .option("--if-seq <seq>", "only if the key has this seq", atLeast(0));
}

function conditions({ actor, cas, ifSeq }: WriteFlags): WriteFlags {
  return { actor, cas, ifSeq };
}

export function addWriteCommands(program: Command, run: Invocation): void {
  acknowledged(conditional(takingBytes(program.command("set <namespace> <key>"))))
    .description("write a key")
    .addOption(new Option("--ttl <duration>", "expire after this long").argParser(durationMs).conflicts("expiresAt"))
    .option("--expires-at <time>", "expire then: ISO 8601 with a zone, or epoch milliseconds", instant)
    .addOption(new Option("--lease <id>", "end with this lease").conflicts(["ttl", "expiresAt"]))
    .action(async (namespace: string, key: string, typed: string | undefined, flags: SetFlags) => {
      const options = { ...conditions(flags), ttlMs: flags.ttl, expiresAt: flags.expiresAt, lease: flags.lease };
      const value = await readValue(typed, flags, run.terminal);
      written(
        run,
        await run.client.set<unknown>(namespace, key, value, { ...options, acks: flags.acks, schema: RawJson }),
      );
    });

  acknowledged(conditional(program.command("del <namespace> [key]").aliases(["delete", "rm"])))
    .description("delete a key, or all with a prefix")
    .addOption(
      new Option("--prefix <prefix>", 'delete all that start with this; "" is all').conflicts(["cas", "ifSeq"]),
    )
    .option("-y, --yes", "do not ask before deleting by prefix")
    .action((namespace: string, key: string | undefined, flags: DeleteFlags) => remove(run, namespace, key, flags));

  conditional(takingValue(program.command("patch <namespace> <key>")))
    .description("merge a JSON merge patch into a key; null removes a member")
    .action(async (namespace: string, key: string, typed: string | undefined, flags: WriteFlags & ValueFlags) => {
      const patch = await readValue(typed, flags, run.terminal, jsonDocument);
      written(run, await run.client.patch(namespace, key, patch, { ...conditions(flags), schema: RawJson }));
    });

  conditional(program.command("increment <namespace> <key>"))
    .description("add to an integer, and print the result")
    .option("--by <amount>", "how much to add; may be negative", integer, 1)
    .action(async (namespace: string, key: string, flags: WriteFlags & { by: number }) => {
      const entry = await run.client.increment(namespace, key, { ...conditions(flags), by: flags.by });
      run.output.result(entry, String(entry.value));
    });

  addSourceCommands(program, run);
}

function addSourceCommands(program: Command, run: Invocation): void {
  signed(takingBytes(program.command("assert <namespace> <key>")))
    .description("write a key for one source; it lives until every source retracts it")
    .requiredOption("--source <name>", "who asserts it")
    .action(async (namespace: string, key: string, typed: string | undefined, flags: SourceFlags) => {
      const value = await readValue(typed, flags, run.terminal);
      const { source, actor } = flags;
      written(run, await run.client.call("kv/assert", { namespace, key, value, source, actor }, { schema: RawJson }));
    });

  signed(program.command("retract <namespace> <key>"))
    .description("take a source off a key; the last one deletes it")
    .requiredOption("--source <name>", "who retracts it")
    .action(async (namespace: string, key: string, { source, actor }: SourceFlags) => {
      const result = await run.client.retract(namespace, key, source, { actor });
      const sentence = result.deleted ? `Deleted ${key} with its last source.` : `${source} no longer asserts ${key}.`;
      run.output.result(result, sentence);
    });
}

function written({ output }: Invocation, entry: Entry): void {
  const sources = entry.sources ? `, asserted by ${entry.sources.join(", ")}` : "";
  const place = entry.pending ? `has the stamp ${entry.stamp}` : `is at version ${entry.version} (seq ${entry.seq})`;
  output.result(entry, `${entry.key} ${place}${sources}.`);
}

async function remove(run: Invocation, namespace: string, key: string | undefined, flags: DeleteFlags): Promise<void> {
  const { client, output } = run;
  const { prefix, actor, acks } = flags;
  if (key !== undefined && prefix === undefined) {
    const result = await client.delete(namespace, key, { ...conditions(flags), acks });
    return output.result(result, result.deleted ? `Deleted ${key}.` : `There was no key "${key}" to delete.`);
  }
  if (key !== undefined || prefix === undefined) throw new CliError("badInput", "Give either a key or --prefix.");
  const which = prefix === "" ? "" : ` that starts with "${prefix}"`;
  if (!flags.yes) await run.confirm(`Delete every key in ${namespace}${which}?`, "--yes");
  const result = await output.during("Deleting", client.deletePrefix(namespace, prefix, { actor, acks }));
  output.result(result, `Deleted ${count(result.deleted, "key")}.`);
}
