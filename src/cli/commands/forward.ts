/** `forward` and `queue work`: deliver a queue to a webhook, to NATS JetStream or to a command. */
import { readFileSync } from "node:fs";
import { type Command, InvalidArgumentError, Option } from "commander";
import { messageOf } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { atLeast, durationMs } from "../arguments.ts";
import { CliError } from "../exit.ts";
import { captureChanges } from "../forward/changes.ts";
import type { Destination, QueueName } from "../forward/destination.ts";
import { LINE_FORMATS, Program, type ProgramSettings } from "../forward/program.ts";
import { relay } from "../forward/relay.ts";
import { MAKE_SECRET, signingKeys, Webhook } from "../forward/webhook.ts";
import type { GlobalFlags, Invocation } from "../invocation.ts";

/** Bun has no more requests under way than this. Further ones would wait in it while their time ran out. */
const MOST_CONCURRENCY = 256;
const KEEP_MS = 3_600_000;
/** EX_TEMPFAIL, in sysexits.h. */
const TRY_LATER = 75;

interface ForwardFlags extends GlobalFlags {
  to?: string;
  secret?: string;
  unsigned?: boolean;
  concurrency: number;
  changes?: boolean;
  capture?: string;
  prefix?: string;
  snapshot?: boolean;
  keep?: number;
}

interface WorkFlags extends GlobalFlags, ProgramSettings {
  concurrency: number;
  batch: number;
  timeLimit?: number;
}

export function addForwardCommand(program: Command, run: Invocation): void {
  program
    .command("forward <namespace> <queue>")
    .summary("deliver a queue to a webhook or to NATS JetStream")
    .description(
      "Deliver a queue's messages until stopped, in order for each key, and acknowledge those that the far side confirms. " +
        "An outage uses up no attempts. --timeout is also the deadline of each attempt.",
    )
    .option("--to <url>", "http(s)://…, or nats://host[:port]/subject, or that with tls:// (CONCORDANCE_FORWARD_TO)")
    .option("--secret <secret>", "whsec_… to sign webhooks with (CONCORDANCE_WEBHOOK_SECRET, or …_FILE)")
    .addOption(new Option("--unsigned", "send webhooks without a signature").conflicts("secret"))
    .option("--concurrency <n>", "how many messages are under way at once", between(1, MOST_CONCURRENCY), 8)
    .option("--changes", "first set the queue up to get every change of the namespace's keys")
    .option("--capture <namespace>", "with --changes: those of another namespace, or of all of tenant:ID")
    .option("--prefix <prefix>", "with --changes: only the keys that start with this")
    .option("--snapshot", "with --changes: begin with the keys that exist")
    .option(
      "--keep <duration>",
      "with --changes: how long the stream keeps delivered changes (default: 1h)",
      durationMs,
    )
    .action((namespace: string, name: string, _flags: unknown, command: Command) =>
      forward(run, { namespace, name }, command.optsWithGlobals()),
    );
}

/** Adds `work` to the `queue` group. */
export function addWorkCommand(group: Command, run: Invocation): void {
  const format = new Option("--format <format>", "each line: the value; the key, a tab and the value; or the message");
  group
    .command("work <namespace> <queue> <command...>")
    .usage("[options] <namespace> <queue> -- <command...>")
    .summary("run a command for a queue's messages")
    .description(
      "Run a command with messages on its standard input, one on each line, again and again until stopped. Exit 0 " +
        "acknowledges them. Once stopped, it gives a running command until --timeout to finish.",
    )
    .option("--batch <n>", "the most messages for one run", between(1, LIMITS.messagesPerWrite), 1)
    .addOption(format.choices(Object.keys(LINE_FORMATS)).default("value"))
    .option("--concurrency <n>", "how many commands run at once", between(1, MOST_CONCURRENCY), 1)
    .option("--time-limit <duration>", "end a run that takes longer, and count it as failed", durationMs)
    .option("--outage-code <code>", "the exit code that uses up no attempt", between(1, 255), TRY_LATER)
    .action(async (namespace: string, name: string, words: string[], _flags: unknown, command: Command) => {
      // Without the separator, a flag meant for the command could be taken for one of ours.
      if (run.argv.at(-words.length - 1) !== "--")
        throw new CliError("badInput", "Put -- before the command: concordance queue work NAMESPACE QUEUE -- COMMAND.");
      const flags = command.optsWithGlobals<WorkFlags>();
      const { concurrency, batch, timeLimit: attemptMs, timeout: drainMs } = flags;
      const destination = new Program(words, flags, run.terminal);
      await relay(run, { namespace, name }, destination, { concurrency, batch, attemptMs, drainMs });
    });
}

async function forward(run: Invocation, queue: QueueName, flags: ForwardFlags): Promise<void> {
  const { concurrency, timeout, changes, capture: namespace = queue.namespace, prefix, snapshot } = flags;
  const stray = (["capture", "prefix", "snapshot", "keep"] as const).find((flag) => flags[flag] !== undefined);
  if (stray && !changes) throw new CliError("badInput", `--${stray} goes with --changes.`);
  await using destination = await destinationOf(run, queue, flags);
  if (changes)
    await captureChanges(run, queue, { capture: { namespace, prefix, snapshot }, maxAgeMs: flags.keep ?? KEEP_MS });
  await relay(run, queue, destination, { concurrency, batch: 1, attemptMs: timeout, drainMs: timeout });
}

/** No error repeats the URL, which may hold a password. */
async function destinationOf(run: Invocation, queue: QueueName, flags: ForwardFlags): Promise<Destination> {
  const url = URL.parse(flags.to ?? run.terminal.env.CONCORDANCE_FORWARD_TO ?? "");
  if (url?.protocol === "http:" || url?.protocol === "https:")
    return new Webhook(url, queue, flags.unsigned ? [] : signingKeys(secretOf(run, flags)));
  if (url?.protocol !== "nats:" && url?.protocol !== "tls:")
    throw new CliError("badInput", "--to needs a valid URL that starts with http://, https://, nats:// or tls://.");
  if (flags.secret !== undefined)
    throw new CliError("badInput", "--secret signs webhooks, and NATS has no use for it.");
  const { JetStream } = await import("../forward/nats.ts");
  return new JetStream(url, queue, flags.timeout);
}

function secretOf({ terminal: { env } }: Invocation, flags: ForwardFlags): string {
  const [secret, file] = [flags.secret ?? env.CONCORDANCE_WEBHOOK_SECRET, env.CONCORDANCE_WEBHOOK_SECRET_FILE];
  if (secret) return secret;
  if (!file) {
    const ways = "Give one with --secret or CONCORDANCE_WEBHOOK_SECRET, or pass --unsigned.";
    throw new CliError("badInput", `Webhooks are signed with a secret. ${ways} To make one: ${MAKE_SECRET}`);
  }
  try {
    return readFileSync(file, "utf8");
  } catch (error) {
    throw new CliError("badInput", `Cannot read CONCORDANCE_WEBHOOK_SECRET_FILE: ${messageOf(error)}`);
  }
}

function between(least: number, most: number): (text: string) => number {
  return (text) => {
    const number = atLeast(least)(text);
    if (number > most) throw new InvalidArgumentError(`Expected ${most} or less.`);
    return number;
  };
}
