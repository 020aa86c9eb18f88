/** The commands `watch`, which prints changes as they happen, and `history`, which lists past ones. */
import type { Command } from "commander";
import { type Change, RawJson } from "../../client/index.ts";
import { count } from "../../plural.ts";
import { atLeast } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { isNamespace, parseTenant } from "../namespaces.ts";
import { type Columns, compactJson } from "../output.ts";
import { formatTime } from "../text.ts";

const PREVIOUS = "show the value that each change replaced too";

interface Operands {
  namespace: string;
  key: string | undefined;
}

interface WatchFlags {
  prefix?: string;
  after?: number;
  count?: number;
  previous?: boolean;
}

interface HistoryFlags {
  after?: number;
  limit: number;
  previous?: boolean;
}

export function addChangeCommands(program: Command, run: Invocation): void {
  program
    .command("watch <namespace> [key]")
    .description("print changes to a key, a namespace or tenant:ID as they happen")
    .option("--prefix <prefix>", "only keys that start with this")
    .option("--after <seq>", "start after this change, and not now", atLeast(0))
    .option("--count <count>", "stop after this many changes", atLeast(1))
    .option("--previous", PREVIOUS)
    .action((namespace: string, key: string | undefined, flags: WatchFlags) =>
      run.untilStopped((stop) => watch(run, { namespace, key }, flags, stop)),
    );

  program
    .command("history <namespace> [key]")
    .description("list the kept changes of a key, a namespace or tenant:ID")
    .option("--after <seq>", "list the first changes after this one, and not the newest", atLeast(0))
    .option("--limit <count>", "how many to list", atLeast(1), 100)
    .option("--previous", PREVIOUS)
    .action((namespace: string, key: string | undefined, flags: HistoryFlags) =>
      history(run, { namespace, key }, flags),
    );
}

async function watch(
  run: Invocation,
  { namespace, key }: Operands,
  flags: WatchFlags,
  stop: AbortSignal,
): Promise<void> {
  const { client, output } = run;
  if (key !== undefined && flags.prefix !== undefined)
    throw new CliError("badInput", "Give a key or --prefix, not both.");
  let lost = false;
  using changes = client.watch(namespace, {
    prefix: key ?? flags.prefix,
    after: flags.after,
    previous: flags.previous,
    schema: RawJson,
    onConnection(connected) {
      if (connected && lost) output.sendNote("Connected again, with nothing missed.").catch(() => {});
      lost = !connected;
    },
  });
  stop.addEventListener("abort", () => changes.close());
  await output.sendNote(`Watching ${namespace} after seq ${await changes.ready}.`);
  let left = flags.count ?? Infinity;
  for await (const change of changes) {
    if (key !== undefined && change.key !== key) continue;
    const place = change.namespace === namespace ? [] : [change.namespace];
    const words = [change.seq, formatTime(change.timestamp), change.op, ...place, change.key, shownValue(change)];
    if (change.previous) words.push(`(was ${compactJson(change.previous.value)})`);
    await output.sendResult(change, words.join("  ").trimEnd());
    if (--left === 0) return;
  }
}

async function history({ client, output }: Invocation, wanted: Operands, flags: HistoryFlags): Promise<void> {
  const { namespace, key } = wanted;
  const isTenant = !isNamespace(namespace);
  const filter = isTenant ? { tenant: parseTenant(namespace), key } : wanted;
  const wantsNewest = flags.after === undefined;
  let changes: Change[] = [];
  let seen = 0;
  let more = true;
  for (let after = flags.after; more && (wantsNewest || seen < flags.limit); ) {
    const page = await client.changes({ ...filter, after, previous: flags.previous, schema: RawJson });
    changes = [...changes, ...page.changes];
    changes = wantsNewest ? changes.slice(-flags.limit) : changes.slice(0, flags.limit);
    seen += page.changes.length;
    [after, more] = [page.lastSeq, page.hasMore];
    output.progress(`Read ${count(seen, "change")}…`);
  }
  const columns: Columns<Change> = {
    SEQ: ({ seq }) => seq,
    TIME: ({ timestamp }) => formatTime(timestamp),
    OP: ({ op }) => op,
    ...(isTenant && { NAMESPACE: (change: Change) => change.namespace }),
    ...(key === undefined && { KEY: (change: Change) => change.key }),
    VERSION: ({ version }) => version,
    BY: ({ actor }) => actor,
    ...(flags.previous && { PREVIOUS: ({ previous }: Change) => previous && compactJson(previous.value) }),
    VALUE: shownValue,
  };
  output.list(changes, columns, "The cluster keeps no such changes.");
  if (more || seen > changes.length) {
    output.note(`There are more than these ${changes.length}; raise --limit to see them.`);
  }
}

function shownValue({ op, value }: Change): string {
  return op === "set" ? compactJson(value) : "";
}
