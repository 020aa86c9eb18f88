/** The command line's entry point. */
import { Command, CommanderError, Option } from "commander";
import { ConcordanceError } from "../client/index.ts";
import { messageOf } from "../errors.ts";
import { nodeFlagsHelp } from "../settings/flags.ts";
import { RELEASE } from "../versions.ts";
import { durationMs } from "./arguments.ts";
import { addBackupCommands, type LoadFeatures } from "./commands/backup.ts";
import { addBatchCommand } from "./commands/batch.ts";
import { addChangeCommands } from "./commands/changes.ts";
import { addClusterCommands } from "./commands/cluster.ts";
import { addExportCommand } from "./commands/export.ts";
import { addForwardCommand } from "./commands/forward.ts";
import { addImportCommand } from "./commands/import.ts";
import { addKindCommands } from "./commands/kinds.ts";
import { addLeaseCommands } from "./commands/leases.ts";
import { addLockCommand } from "./commands/lock.ts";
import { addLockPlaceCommands } from "./commands/lock-places.ts";
import { addModeCommands } from "./commands/modes.ts";
import { addPastCommands } from "./commands/past.ts";
import { addQueueCommands } from "./commands/queues.ts";
import { addReadCommands } from "./commands/read.ts";
import { addSeriesCommands } from "./commands/series.ts";
import { addShardCommands } from "./commands/shards.ts";
import { addStreamCommands } from "./commands/streams.ts";
import { addTenantCommands } from "./commands/tenants.ts";
import { addTokenCommands } from "./commands/tokens.ts";
import { addWriteCommands } from "./commands/write.ts";
import { DEFAULT_URL, givenKey } from "./connect.ts";
import { CliError, EXIT, errorBody, exitCodeOf } from "./exit.ts";
import { type GlobalFlags, Invocation } from "./invocation.ts";
import { jsonLine } from "./output.ts";
import { OutputClosed, processTerminal, type Terminal } from "./terminal.ts";
import { formatTable, printableLines } from "./text.ts";

const COMMAND_GROUPS = {
  "Keys:": [
    addReadCommands,
    addWriteCommands,
    addBatchCommand,
    addChangeCommands,
    addPastCommands,
    addExportCommand,
    addImportCommand,
  ],
  "Streams, queues and series:": [addStreamCommands, addQueueCommands, addSeriesCommands],
  "Other systems:": [addForwardCommand],
  "Coordination:": [addLockCommand, addLockPlaceCommands, addLeaseCommands],
  "Tenants and rules:": [addTenantCommands, addTokenCommands, addKindCommands, addModeCommands],
  "Cluster:": [addClusterCommands, addShardCommands, addBackupCommands],
};

const EXAMPLES = `Examples:
  concordance                                        start a node on 127.0.0.1:4100
  concordance set tenant:acme/settings theme dark
  concordance get tenant:acme/settings theme
  concordance watch tenant:acme
  concordance import tenant:acme/settings .env --dry-run
`;

/** Runs one command, given the arguments after the program's name, and gives the exit code. */
export async function runCli(
  argv: string[],
  loadFeatures: LoadFeatures,
  terminal: Terminal = processTerminal(),
): Promise<number> {
  const program = declareProgram(terminal);
  using invocation = new Invocation(argv, terminal, () => program.opts<GlobalFlags>());
  for (const [heading, group] of Object.entries(COMMAND_GROUPS)) {
    program.commandsGroup(heading);
    for (const add of group) add(program, invocation, loadFeatures);
  }
  program.commandsGroup("Help:").helpCommand("help [command]", "show a command's arguments and flags");
  guardAgainstDoingNothing(program);
  try {
    // The short forms count only alone, so that a value such as -v cannot turn a write into a success that did nothing.
    if (/^-[vV]$/.test(argv.join(" ")) || asksForVersion(program, argv)) terminal.out(`${RELEASE}\n`);
    else await program.parseAsync(argv, { from: "user" });
    return invocation.exitCode;
  } catch (error) {
    if (error instanceof OutputClosed) return 0;
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT.badInput.code;
    report(error, invocation, program.opts());
    return exitCodeOf(error);
  }
}

/** Whether `--version` comes with no command. */
function asksForVersion(program: Command, argv: string[]): boolean {
  const names = [...program.commands.flatMap((command) => [command.name(), ...command.aliases()]), "help"];
  return (
    argv.includes("--version") &&
    argv[0]?.startsWith("-") === true &&
    !argv.some((argument) => names.includes(argument))
  );
}

/** A command that was given work to do must not exit with 0 because some word was taken for a request for help. */
function guardAgainstDoingNothing(program: Command): void {
  program.hook("preSubcommand", (_, command) => {
    if (!program.opts().version && !program.args.some((argument) => argument.startsWith("--version="))) return;
    const hasCas = command.options.some(({ long }) => long === "--cas");
    const meant = hasCas
      ? "To write only if the key has a version, use --cas."
      : "For the program's, run concordance --version.";
    const past = command.options.some(({ long }) => long === "--at") ? " To read the past, use --at with a seq." : "";
    throw new CliError("badInput", `${command.name()} has no --version, and did nothing. ${meant}${past}`);
  });
  const refuseHelp = (command: Command): void => {
    command.on("afterHelp", ({ error }: { error: boolean }) => {
      const words = command.args.filter((argument) => !/^(-h|--help)$/.test(argument));
      const isGroup = command.commands.length > 0;
      // A group's help may come with one command's name, and the program's with a node's flags.
      if (error || words.length <= Number(isGroup) || (isGroup && /^(help$|-)/.test(words[0] ?? ""))) return;
      throw new CliError(
        "badInput",
        "Help was asked for, so nothing was done. To pass -h as a value, put -- before it.",
      );
    });
    command.commands.forEach(refuseHelp);
  };
  refuseHelp(program);
}

function declareProgram(terminal: Terminal): Command {
  const timeout = new Option("--timeout <duration>", "how long each call keeps trying").argParser(durationMs);
  const helpWidth = (): number => Math.min(terminal.columns ?? 120, 120);
  return new Command("concordance")
    .description("A replicated key-value store for configuration and coordination. With no command, starts a node.")
    .usage("[node flags]\n       concordance <command> [options]")
    .option("--url <urls>", `nodes to talk to, separated by commas (CONCORDANCE_URL; ${DEFAULT_URL})`)
    .option("--api-key <key>", "API key, agent key or token (CONCORDANCE_API_KEY, or …_FILE; dev)")
    .addOption(new Option("--api-key-file <file>", "read that from a file").conflicts("apiKey"))
    .option("--tls-ca <file>", "certificate authority to trust (CONCORDANCE_TLS_CA)")
    .addOption(timeout.default(10_000, "10s"))
    .option("--json", "print JSON, for scripts")
    .option("--version", "show the version")
    .helpOption("-h, --help", "show help")
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => `${command.name()} ${operandsOf(command)}` })
    .configureOutput({
      writeOut: terminal.out,
      writeErr: (text) => terminal.err(printableLines(text)),
      // What follows a mistyped flag may be a secret.
      outputError: (text, write) => write(text.replace(/^(error: unknown option '[^=']*)=.*'/s, "$1'")),
      getOutHelpWidth: helpWidth,
      getErrHelpWidth: helpWidth,
    })
    .showHelpAfterError("(add --help for usage)")
    .addHelpText("after", () => `\n${EXAMPLES}\n${exitCodesHelp()}\nNode flags:\n${nodeFlagsHelp().trimEnd()}`)
    .exitOverride();
}

function operandsOf(command: Command): string {
  if (command.commands.length > 0) return command.commands.map((child) => child.name()).join("|");
  return command.usage().replace("[options]", "").trim();
}

function exitCodesHelp(): string {
  return `Exit codes:\n${formatTable(Object.values(EXIT).map(({ code, meaning }) => ["", code, meaning]))}`;
}

function report(error: unknown, { output, terminal }: Invocation, flags: GlobalFlags): void {
  output.endProgress();
  if (output.isJson) {
    terminal.err(jsonLine(errorBody(error)));
    return;
  }
  output.note(`error: ${messageOf(error)}`);
  const code = error instanceof ConcordanceError ? error.code : undefined;
  if (code === "unauthorized" && givenKey(flags, terminal.env) === undefined) {
    output.note("Set CONCORDANCE_API_KEY to the cluster's API key, or to a token.");
  } else if (code === "unavailable" && !flags.url && !terminal.env.CONCORDANCE_URL) {
    output.note("Start a node with `concordance`, or name the cluster with --url or CONCORDANCE_URL.");
  }
}
