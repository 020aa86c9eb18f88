/** `backup`, and the two commands that found a new cluster in a stopped node's directory: `restore` and `recover`. */
import { createReadStream, createWriteStream, statSync } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { type Command, Option } from "commander";
import type { ConcordanceClient } from "../../client/index.ts";
import { messageOf } from "../../errors.ts";
import type { Feature } from "../../features/feature.ts";
import { count } from "../../plural.ts";
import type { BackupSummary, Refounded } from "../../server/refound.ts";
import { HOME, nodeIdProblem } from "../../settings/values.ts";
import { holdsData } from "../../storage/data-dir.ts";
import { otherOwnerOf } from "../../storage/replacement.ts";
import { CliError } from "../exit.ts";
import { type Invocation, unlessStopped } from "../invocation.ts";
import { jsonLine } from "../output.ts";
import { isPipe, isStandardOutput, readPipe, temporaryFile, writePipe } from "../pipes.ts";
import { formatBytes, formatTime } from "../text.ts";
import { writeWhole } from "../write-whole.ts";

interface RefoundFlags {
  dataDir?: string;
  nodeId?: string;
  shard?: string;
  force?: boolean;
  yes?: boolean;
}

/** Gives the server's features, whose tables and commands a backup or a data directory holds. */
export type LoadFeatures = () => Promise<Feature[]>;

/** The server's code is loaded only when one of these commands runs, so that the others start sooner. */
const loadRefound = () => import("../../server/refound.ts");
const loadSets = () => import("../backup-set.ts");

export function addBackupCommands(program: Command, run: Invocation, loadFeatures: LoadFeatures): void {
  program
    .command("backup <file>")
    .description("save a consistent copy of the running cluster, and check it; - is standard output")
    .option("--force", "replace the file if it exists")
    .addOption(new Option("--all", "save every shard into a new directory of that name").conflicts("force"))
    .action((file: string, { force, all }: { force?: boolean; all?: boolean }) =>
      run.interruptible(async (stop) => {
        const features = await loadFeatures();
        await (all ? backUpAll(run, features, file, stop) : backUp(run, features, file, force, stop));
      }),
    );
  program
    .command("restore <file>")
    .description("found a new one-node cluster from a backup, or from each in a directory; - is standard input")
    .option("--shard <name>", "of such a directory, restore only this shard")
    .option("--data-dir <directory>", "the new node's data directory (CONCORDANCE_DATA_DIR)")
    .option("--node-id <id>", "the new node's id (CONCORDANCE_NODE_ID; else the one it is first started with)")
    .option("--force", "replace what the directory holds, without asking")
    .option("-y, --yes", "the same as --force")
    .action(async (file: string, flags: RefoundFlags) => {
      const isSet = flags.shard !== undefined || statSync(file, { throwIfNoEntry: false })?.isDirectory();
      await (isSet ? restoreSet : restore)(run, await loadFeatures(), file, flags);
    });
  program
    .command("recover")
    .description("turn the stopped survivor of a lost quorum into a one-node cluster")
    .option("--data-dir <directory>", "the survivor's data directory (CONCORDANCE_DATA_DIR)")
    .option("-y, --yes", "accept what may be lost, without asking")
    .option("--force", "the same as --yes")
    .action(async (flags: RefoundFlags) => recover(run, await loadFeatures(), flags));
}

async function backUp(
  run: Invocation,
  features: Feature[],
  file: string,
  force: boolean | undefined,
  signal: AbortSignal,
): Promise<void> {
  const { output, terminal } = run;
  const toOutput = isStandardOutput(file);
  if (toOutput && terminal.columns !== undefined)
    throw new CliError("badInput", "A backup is not text. Send it to a file or a pipe.");
  // The check needs a file, so a pipe gets the copy from a temporary one, and gets nothing of a copy that is damaged.
  using spool = isPipe(file) ? temporaryFile() : undefined;
  const backup = await download(run, features, { file: spool?.path ?? file, force, signal });
  if (spool) {
    await unlessStopped(signal, writePipe(file, createReadStream(spool.path), terminal)).catch((error: unknown) => {
      throw new CliError("failed", `The backup was not all written. ${messageOf(error)}`);
    });
  }
  const place = toOutput ? "standard output" : file;
  if (!toOutput) output.result({ file, ...backup }, describeSaved(backup, place));
  else if (output.isJson) terminal.err(jsonLine({ file, ...backup }));
  else output.note(describeSaved(backup, place));
  if (backup.shard && !output.isJson) output.note(`That is only the shard ${backup.shard}. --all saves every shard.`);
}

async function backUpAll(run: Invocation, features: Feature[], directory: string, stop: AbortSignal): Promise<void> {
  const { fileOf, saveSet } = await loadSets();
  if (isStandardOutput(directory)) throw new CliError("badInput", "--all needs a directory, not standard output.");
  const shards = await saveSet(run, directory, stop, (client, file, signal) =>
    download(run, features, { client, file, signal }),
  );
  if (run.output.isJson) run.output.json({ directory, shards });
  else for (const shard of shards) run.output.line(describeSaved(shard, fileOf(directory, shard.name)));
}

async function download(
  run: Invocation,
  features: Feature[],
  wanted: { file: string; force?: boolean; signal: AbortSignal; client?: ConcordanceClient },
): Promise<BackupSummary & { bytes: number }> {
  const { inspectBackup } = await loadRefound();
  const { output } = run;
  const { file, force, signal, client = run.client } = wanted;
  return await writeWhole(file, force, async (write, partial) => {
    let bytes = 0;
    for await (const chunk of await output.during("The node is making a copy", client.backup({ signal }))) {
      await write(chunk);
      bytes += chunk.length;
      output.progress(`Received ${formatBytes(bytes)}…`);
    }
    return { bytes, ...(await output.during("Checking the copy", inspectBackup(partial, features))) };
  });
}

function describeSaved({ keys, seq, bytes }: BackupSummary & { bytes: number }, place: string): string {
  return `Saved ${count(keys, "key")} as of seq ${seq} to ${place} (${formatBytes(bytes)}).`;
}

/** Each shard gets a directory of its name, unless only one is wanted. Nothing is written before all have been checked. */
async function restoreSet(run: Invocation, features: Feature[], directory: string, flags: RefoundFlags): Promise<void> {
  const [{ inspectBackup }, { fileOf, readSet }] = await Promise.all([loadRefound(), loadSets()]);
  const all = readSet(directory);
  const root = dataDirOf(run, flags);
  const chosen = all.filter(({ name }) => name === (flags.shard ?? name));
  if (chosen.length === 0)
    throw new CliError("badInput", `${directory} has no shard ${flags.shard}, only ${all.map(({ name }) => name)}.`);
  for (const { name, clusterId, index } of chosen) {
    const file = fileOf(directory, name);
    const found = await run.output.during(`Checking ${file}`, inspectBackup(file, features));
    if (found.clusterId !== clusterId || found.index !== index)
      throw new CliError("badInput", `${file} is not the backup that was saved with this set.`);
  }
  for (const { name } of chosen) {
    const dataDir = flags.shard === undefined ? join(root, name) : root;
    await restore(run, features, fileOf(directory, name), { ...flags, dataDir });
  }
}

async function restore(run: Invocation, features: Feature[], source: string, flags: RefoundFlags): Promise<void> {
  const { inspectBackup, restoreBackup } = await loadRefound();
  const { output, terminal } = run;
  const dataDir = dataDirOf(run, flags);
  const nodeId = flags.nodeId ?? (terminal.env.CONCORDANCE_NODE_ID || undefined);
  const problem = nodeId !== undefined && nodeIdProblem(nodeId);
  if (problem) throw new CliError("badInput", `--node-id ${problem}.`);
  using spool = isPipe(source) ? temporaryFile() : undefined;
  const [file, name] = [spool?.path ?? source, source === "-" ? "Standard input" : source];
  if (spool)
    await run.interruptible((stop) =>
      unlessStopped(stop, pipeline(readPipe(source, terminal), createWriteStream(file))),
    );
  const onMigration = (copied: number, rows: number): void =>
    output.progress(`Migrating from format 1: ${copied.toLocaleString("en-US")} of ${count(rows, "row")}…`);
  const checking = inspectBackup(file, features, onMigration).catch((error: unknown) => {
    if (error instanceof Error) error.message = error.message.replaceAll(file, name);
    throw error;
  });
  const { clusterId, keys, seq, time } = await output.during("Checking the backup", checking);
  output.note(`${name} holds ${count(keys, "key")} of cluster ${clusterId}, as of seq ${seq} (${formatTime(time)}).`);
  output.note("Whatever was written after that is not in it, and a token revoked since then works again.");
  warnOfOwner(run, dataDir);
  const agreed = flags.force === true || flags.yes === true;
  const occupied = holdsData(dataDir);
  if (occupied && !agreed) await run.confirm(`${dataDir} holds a node's data. Replace it for good?`, "--force");
  const onMoved = (path: string): void => output.note(`The node needs the name of the backup, which is now ${path}.`);
  const restoring = restoreBackup({ file, dataDir, nodeId, force: agreed || occupied, onMoved, onMigration }, features);
  founded(run, dataDir, await output.during("Restoring", restoring));
}

async function recover(run: Invocation, features: Feature[], flags: RefoundFlags): Promise<void> {
  const { planRecovery, recoverNode } = await loadRefound();
  const { output } = run;
  const dataDir = dataDirOf(run, flags);
  warnOfOwner(run, dataDir);
  const { nodeId, clusterId, members, appliedIndex, lastIndex, lastWriteAt } = await planRecovery(dataDir, features);
  const others = members.filter((member) => member !== nodeId);
  const lastWrite = lastWriteAt ? `, written at ${formatTime(lastWriteAt)}` : "";
  output.note(
    `${nodeId || "This node"} is a member of cluster ${clusterId}. Its log ends at index ${lastIndex}${lastWrite}.`,
  );
  output.note("Recovery makes it the only member of a new cluster:");
  output.note("- Writes that the other members acknowledged, and that never reached this node, are lost.");
  if (lastIndex > appliedIndex) {
    const entries = count(lastIndex - appliedIndex, "log entry", "log entries");
    output.note(`- What it has not yet applied (${entries}) is applied, even if it was never acknowledged.`);
  }
  if (others.length > 0) output.note(`- ${others.join(", ")} can join again only with an empty data directory.`);
  output.note("If a majority of the members can still be started, start them instead: nothing is lost then.");
  if (!flags.yes && !flags.force) await run.confirm(`Recover ${dataDir}?`, "--yes");
  founded(run, dataDir, await output.during("Recovering", recoverNode(dataDir, features)));
}

function warnOfOwner({ output }: Invocation, dataDir: string): void {
  const owner = otherOwnerOf(dataDir);
  if (owner === undefined) return;
  output.note(
    `Warning: another user (uid ${owner}) owns ${dataDir}, and will not be able to read the files that this writes. ` +
      `If the node runs as that user, follow with: chown -R ${owner} ${shellWord(dataDir)}`,
  );
}

/** The node's default of ./data is too easy to meet by accident for a command that replaces data. */
function dataDirOf({ terminal }: Invocation, flags: RefoundFlags): string {
  const dataDir = flags.dataDir ?? terminal.env.CONCORDANCE_DATA_DIR;
  if (dataDir) return dataDir;
  throw new CliError("badInput", "Name the node's data directory with --data-dir.");
}

function founded({ output }: Invocation, dataDir: string, cluster: Refounded): void {
  const { clusterId, nodeId, keys, shard = HOME } = cluster;
  output.result(cluster, `${dataDir} now holds the only member of cluster ${clusterId}, with ${count(keys, "key")}.`);
  if (output.isJson) return;
  const flags = [...(nodeId ? ["--node-id", nodeId] : []), "--data-dir", dataDir];
  const asShard = shard === HOME ? "" : ` --shard ${shard} --home ADDRESS`;
  output.line(`Start it with: concordance ${flags.map(shellWord).join(" ")}${asShard}`);
  if (cluster.shard)
    output.note(`Once it replaces the shard ${shard}, wipe that one's old nodes. They would serve while home is away.`);
}

function shellWord(text: string): string {
  return /^[\w./:@=+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
