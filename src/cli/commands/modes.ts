/** The command `mode`, which makes namespaces eventual or strong. */
import { Argument, type Command } from "commander";
import type { Mode } from "../../client/index.ts";
import { durationMs } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { parseTenant } from "../namespaces.ts";
import type { Columns } from "../output.ts";
import { type Acks, acknowledged } from "./write.ts";

interface ModeFlags {
  acks?: Acks;
  trustTokens?: number;
  force?: boolean;
  yes?: boolean;
}

const COLUMNS: Columns<Mode> = {
  NAMESPACE: ({ namespace }) => namespace,
  MODE: ({ mode }) => mode,
  ACKS: ({ acks }) => acks,
  "TRUSTS TOKENS": ({ trustTokensMs }) => `${trustTokensMs / 1000}s`,
};

export function addModeCommands(program: Command, run: Invocation): void {
  const mode = program
    .command("mode")
    .description("manage modes: an eventual namespace takes writes on any node that is up");
  mode
    .command("list [tenant]")
    .alias("ls")
    .description("list the namespaces that are not strong, of tenant:ID or of all tenants")
    .action(async (tenant: string | undefined) => {
      const modes = await Array.fromAsync(run.client.modes.list({ tenant: tenant && parseTenant(tenant) }));
      run.output.list(modes, COLUMNS, "Every namespace is strong.");
    });
  mode
    .command("get <namespace>")
    .description("show a namespace's mode")
    .action(async (namespace: string) => {
      const found = await run.client.modes.get(namespace);
      run.output.result(found, describe(found));
    });
  acknowledged(mode.command("set <namespace>"), "for the writes that do not say; quorum unless given")
    .addArgument(new Argument("<mode>").choices(["strong", "eventual"]))
    .description("make a namespace eventual, or strong again")
    .option("--trust-tokens <duration>", "how long a node that is cut off serves tokens; 3s unless given", durationMs)
    .option("--force", "give up on members that are away, and on the writes that only they hold")
    .option("-y, --yes", "do not ask before that")
    .action((namespace: string, wanted: "strong" | "eventual", flags: ModeFlags) => set(run, namespace, wanted, flags));
}

async function set(run: Invocation, namespace: string, mode: "strong" | "eventual", flags: ModeFlags): Promise<void> {
  const { acks, trustTokens: trustTokensMs, force } = flags;
  if (mode === "strong" && (acks ?? trustTokensMs) !== undefined)
    throw new CliError("badInput", "--acks and --trust-tokens apply only to an eventual namespace.");
  if (force && mode === "strong" && !flags.yes)
    await run.confirm(`Lose the writes to ${namespace} that only members that are away hold?`, "--yes");
  const result = await run.client.modes.put(namespace, { mode, acks, trustTokensMs, force });
  run.output.result(result, describe(result));
  if (result.warning) run.output.note(`warning: ${result.warning}`);
}

function describe({ namespace, mode, acks, trustTokensMs }: Mode): string {
  if (mode === "strong") return `${namespace} is strong.`;
  if (mode === "eventual")
    return `${namespace} is eventual, with acks=${acks}. A node that is cut off trusts tokens for ${trustTokensMs / 1000}s.`;
  return `${namespace} is draining, and refuses writes until every member has handed over its pending ones.`;
}
