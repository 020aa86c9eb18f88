/** `import`: checks all of a file, compares it with what is stored, and only then writes. Or copies from Redis. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { namespaceProblem, topicProblem } from "../../namespace/grammar.ts";
import { count } from "../../plural.ts";
import { givenAuthority } from "../connect.ts";
import { CliError } from "../exit.ts";
import { compare, type ImportStep } from "../import/compare.ts";
import { FORMATS, type FormatOptions } from "../import/formats.ts";
import { type PlaceOptions, placeItems } from "../import/place.ts";
import { ImportWriter } from "../import/write.ts";
import { atLine, parseFile } from "../input-file.ts";
import type { GlobalFlags, Invocation } from "../invocation.ts";
import { ALL, isNamespace } from "../namespaces.ts";
import type { Columns } from "../output.ts";
import { signed } from "./write.ts";

interface ImportFlags extends FormatOptions, PlaceOptions {
  dryRun?: boolean;
  skipExisting?: boolean;
  actor: string;
}

/** Also a URL that is mistyped or of another scheme, whose password an error about a missing file would print. */
const LOOKS_LIKE_URL = /^\s*(rediss?:\/|[a-z][\w+.-]+:\/\/)/i;
const FILE_FLAGS = ["format", "encoding", "flatten", "parseJson", "emptyValues", "keepLeased"];

const REDIS_HELP = `
From Redis:
  concordance import tenant:acme/redis redis://[[USER]:PASSWORD@]HOST[:PORT][/DB]

  Copies strings and hashes with their expiry, and counts the keys of other types. rediss:// uses TLS. Set REDISCLI_AUTH
  to keep the password out of the process list. With --strip-prefix, only keys that have the prefix are copied.`;

export function addImportCommand(program: Command, run: Invocation): void {
  signed(program.command("import"))
    .description("load keys from JSON Lines, JSON, YAML, TOML, .env, .properties, INI, CSV, etcd, Consul or Redis")
    .argument(
      "<namespace>",
      `where the keys go; an export keeps its own paths under tenant:ID, or its names with ${ALL}`,
    )
    .argument("<source>", "a file, - for standard input, or a redis:// URL")
    .option("-n, --dry-run", "check the source and show what would change, but write nothing")
    .option("--skip-existing", "leave keys that exist as they are")
    .addOption(new Option("--format <format>", "in place of what the name and content suggest").choices(FORMATS))
    .option("--encoding <name>", "for a file that is not UTF-8 or UTF-16, such as windows-1252", encoding)
    .option("--flatten <separator>", "make a key of each nested value, joining names with this")
    .option("--parse-json", "store etcd and Consul values that are JSON as JSON, and not as strings")
    .option("--empty-values", "take an etcd dump in which no key has a value")
    .option("--strip-prefix <prefix>", "take this off the start of each key")
    .option("--add-prefix <prefix>", "put this before each key")
    .option("--keep-leased", "import keys that were on a lease, as keys that never end")
    .addHelpText("after", REDIS_HELP)
    .action((target: string, source: string, flags: ImportFlags, command: Command) =>
      LOOKS_LIKE_URL.test(source) ? importRedis(run, target, source, command) : importFile(run, target, source, flags),
    );
}

async function importRedis(run: Invocation, target: string, url: string, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<ImportFlags & GlobalFlags>();
  const stray = command.options.find(
    (option) => FILE_FLAGS.includes(option.attributeName()) && option.attributeName() in flags,
  );
  if (stray) throw new CliError("badInput", `${stray.long} is for files, and does not apply to an import from Redis.`);
  if (!isNamespace(target))
    throw new CliError("badInput", "Keys from Redis go into one namespace, such as tenant:acme/redis.");
  const problem = namespaceProblem(target);
  if (problem) throw new CliError("badInput", `The namespace ${problem}.`);
  // Loaded only here, so that the other commands start sooner.
  const { RedisCopy } = await import("../import/redis/copy.ts");
  const authority = givenAuthority(flags, run.terminal.env);
  await new RedisCopy(run, target, { ...flags, timeoutMs: flags.timeout, authority }).from(url);
}

async function importFile(run: Invocation, target: string, file: string, flags: ImportFlags): Promise<void> {
  const { client, output } = run;
  const problem = target !== ALL && topicProblem(target);
  if (problem) throw new CliError("badInput", `The namespace ${problem}.`);
  const warn = (line: number, message: string): void => output.note(`warning: ${atLine(file, line, message)}`);
  // The parsers are loaded only here, so that the other commands start sooner.
  const { readItems } = await import("../import/read.ts");
  const { format, keys, total } = await parseFile(file, run.terminal, (bytes) => {
    const { format, items } = readItems(file, bytes, flags, warn);
    return { format, keys: placeItems(items, target === ALL ? undefined : target, flags, warn), total: items.length };
  });
  const onProgress = (compared: number): void =>
    output.progress(`Compared ${compared} of ${count(keys.length, "key")}…`);
  const steps = await compare(client, keys, { skipExisting: flags.skipExisting, onProgress });
  const writer = new ImportWriter(run, flags, ({ line = 1 }, message) => atLine(file, line, message));
  if (!flags.dryRun) await writer.write(steps);
  else if (await writer.mayRehearse()) await writer.rehearse(steps);

  const counted = (action: ImportStep["action"]): number => steps.filter((step) => step.action === action).length;
  const [created, updated, unchanged] = [counted("create"), counted("update"), counted("unchanged")];
  const skipped = total - created - updated - unchanged;
  const summary = { format, dryRun: flags.dryRun === true, created, updated, unchanged, skipped };
  const tally = Object.entries({ new: created, changed: updated, unchanged, skipped })
    .map(([word, keys]) => count(keys, word, word))
    .join(", ");
  if (!flags.dryRun) return output.result(summary, `Imported ${count(total, "key")} as ${format}: ${tally}.`);
  if (!output.isJson && steps.length > 0) output.table(steps, planColumns(target));
  const plan = steps.map(({ action, namespace, key, value }) => ({ action, namespace, key, value }));
  output.result({ ...summary, keys: plan }, `Read ${count(total, "key")} as ${format}: ${tally}. Nothing was written.`);
}

function planColumns(target: string): Columns<ImportStep> {
  return {
    ACTION: ({ action }) => action,
    ...(!isNamespace(target) && { NAMESPACE: (step: ImportStep) => step.namespace }),
    KEY: ({ key }) => key,
    VALUE: ({ value }) => value.text,
  };
}

function encoding(name: string): string {
  try {
    return new TextDecoder(name as Bun.Encoding).encoding;
  } catch {
    throw new InvalidArgumentError("Expected an encoding such as windows-1252, latin1 or shift_jis.");
  }
}
