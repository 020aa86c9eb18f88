/** The commands `diff`, which shows what has changed since a moment, and `rollback`, which undoes that. */
import type { Command } from "commander";
import { type Comparison, compareSince, type Difference, type Selection } from "../../bulk/differences.ts";
import { Rollback, whyLeft } from "../../bulk/rollback.ts";
import type { Entry } from "../../client/index.ts";
import { topicProblem } from "../../namespace/grammar.ts";
import { count } from "../../plural.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { MOMENT_HELP, type Moment, moment, seqOf } from "../moment.ts";
import { isNamespace } from "../namespaces.ts";
import { type Columns, compactJson } from "../output.ts";
import { OutputClosed } from "../terminal.ts";
import { formatTime } from "../text.ts";
import { signed } from "./write.ts";

/** A table is as wide as its widest cell, so values are cut. `--json` gives them whole. */
const SHOWN_CHARS = 60;

interface RollbackFlags {
  to: Moment;
  prefix?: string;
  dryRun?: boolean;
  yes?: boolean;
  actor: string;
}

export function addPastCommands(program: Command, run: Invocation): void {
  program
    .command("diff <namespace>")
    .description("show what has changed in a namespace or tenant:ID since a seq or a time")
    .requiredOption("--at <seq|time>", MOMENT_HELP, moment)
    .option("--prefix <prefix>", "only keys that start with this")
    .action(async (namespace: string, { at, prefix }: { at: Moment; prefix?: string }) => {
      const comparison = await compare(run, { namespace, prefix }, at);
      if (run.output.isJson) run.output.json(comparison);
      else show(run, namespace, comparison);
    });

  signed(program.command("rollback <namespace>"))
    .description("write back what a namespace or tenant:ID held at a seq or a time")
    .requiredOption("--to <seq|time>", MOMENT_HELP, moment)
    .option("--prefix <prefix>", "only keys that start with this")
    .option("-n, --dry-run", "show what would be undone, but write nothing")
    .option("-y, --yes", "do not ask first")
    .action((namespace: string, flags: RollbackFlags) => rollBack(run, { namespace, prefix: flags.prefix }, flags));
}

async function compare(run: Invocation, selection: Selection, since: Moment): Promise<Comparison> {
  const problem = topicProblem(selection.namespace);
  if (problem) throw new CliError("badInput", `The namespace ${problem}.`);
  return compareSince(run, selection, await seqOf(run.client, since, selection.namespace));
}

async function rollBack(run: Invocation, selection: Selection, flags: RollbackFlags): Promise<void> {
  const { output } = run;
  const comparison = await compare(run, selection, flags.to);
  try {
    if (!output.isJson) show(run, selection.namespace, comparison);
  } catch (error) {
    throw error instanceof OutputClosed
      ? new CliError("failed", "Standard output is closed. Nothing was written.")
      : error;
  }
  const left = comparison.differences.flatMap((difference) => {
    const reason = whyLeft(difference);
    return reason ? [{ difference, reason }] : [];
  });
  for (const { difference, reason } of left)
    output.note(`warning: ${JSON.stringify(difference.key)} stays as it is, because ${reason}`);
  const isLeft = new Set(left.map(({ difference }) => difference));
  const differences = comparison.differences.filter((difference) => !isLeft.has(difference));
  const rollback = new Rollback(run, selection, { ...comparison, differences }, flags.actor);
  const [keys, { length: batches }] = [count(differences.length, "key"), rollback.batches];
  const writes = !flags.dryRun && batches > 0;
  if (writes && !flags.yes) {
    const steps = batches > 1 ? ` It takes ${batches} batches, and readers will see the states in between.` : "";
    await run.confirm(`Roll ${keys} in ${selection.namespace} back to seq ${comparison.from}?${steps}`, "--yes");
  }
  const warning = writes && (await rollback.write());
  if (warning) output.note(`warning: ${warning}`);
  const summary = { written: writes ? differences.length : 0, skipped: left.length, seq: rollback.seq };
  const done = `Rolled ${keys} back to seq ${comparison.from}. To undo that, roll back to ${comparison.to}.`;
  output.result({ ...comparison, ...summary }, writes ? done : "Nothing was written.");
}

function show({ output }: Invocation, namespace: string, { from, differences }: Comparison): void {
  const columns: Columns<Difference> = {
    CHANGE: ({ change }) => change,
    ...(!isNamespace(namespace) && { NAMESPACE: (difference: Difference) => difference.namespace }),
    KEY: ({ key }) => key,
    BY: ({ after }) => after?.updatedBy,
    THEN: ({ before, after }) => shown(before, after),
    NOW: ({ before, after }) => shown(after, before),
  };
  output.list(differences, columns, `Nothing in ${namespace} differs from seq ${from}.`);
}

/** A long value is shown from near where it begins to differ from the other. */
function shown(entry: Entry | null, other: Entry | null): string | undefined {
  if (!entry) return undefined;
  const [text, otherText] = [compactJson(entry.value), other ? compactJson(other.value) : ""];
  let same = 0;
  while (same < text.length && text[same] === otherText[same]) same++;
  const isLong = Math.max(text.length, otherText.length) > SHOWN_CHARS && text !== otherText;
  const start = isLong && same > SHOWN_CHARS / 2 ? same - SHOWN_CHARS / 3 : 0;
  const part = text.slice(start, start + SHOWN_CHARS).toWellFormed();
  return [
    `${start > 0 ? "…" : ""}${part}${start + SHOWN_CHARS < text.length ? "…" : ""}`,
    ...(entry.expiresAt === null ? [] : [`until ${formatTime(entry.expiresAt)}`]),
    ...(entry.lease ? [`on lease ${entry.lease}`] : []),
    ...(entry.sources ? [`from ${entry.sources.join(",")}`] : []),
  ].join(" ");
}
