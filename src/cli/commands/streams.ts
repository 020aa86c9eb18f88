/** The command `stream`, which sets streams up, appends to them and reads them. */
import { type Command, Option } from "commander";
import { RawJson, type StreamInfo } from "../../client/index.ts";
import { count } from "../../plural.ts";
import { atLeast, byteSize, durationMs, orNone } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { TIME_HELP, time } from "../moment.ts";
import { compactJson } from "../output.ts";
import { type PayloadFlags, takingPayloads, writePayloads } from "../payloads.ts";
import { formatBytes, formatTime } from "../text.ts";
import { addCollectionCommands, type Collection, kept, putCommand, show, shownDuration } from "./collections.ts";
import { signed } from "./write.ts";

interface PutFlags extends Partial<Record<"maxAge" | "maxRecords" | "maxBytes", number | "none">> {
  actor: string;
  capture?: string;
  prefix?: string;
  snapshot?: boolean;
}

interface AppendFlags extends PayloadFlags {
  actor: string;
  ifLast?: number;
}

interface ReadFlags {
  after?: number;
  since?: number | string;
  count?: number;
  follow?: boolean;
  local?: boolean;
}

const STREAMS: Collection<StreamInfo> = {
  noun: "stream",
  plural: "streams",
  methods: (client) => client.streams,
  columns: {
    RECORDS: ({ records }) => records,
    FIRST: ({ records, firstOffset }) => (records > 0 ? firstOffset : null),
    LAST: ({ lastOffset }) => lastOffset,
    SIZE: ({ bytes }) => formatBytes(bytes),
    CAPTURE: ({ capture }) => capture?.namespace,
  },
  fields: (stream) => ({
    Records: stream.records,
    "First offset": stream.records > 0 ? stream.firstOffset : null,
    "Last offset": stream.lastOffset,
    Size: formatBytes(stream.bytes),
    "Max age": shownDuration(stream.maxAgeMs),
    "Max records": stream.maxRecords,
    "Max size": stream.maxBytes === null ? null : formatBytes(stream.maxBytes),
    Capture: stream.capture?.namespace,
    Prefix: stream.capture?.prefix,
    Snapshot: stream.snapshotting ? "under way" : null,
  }),
  contents: ({ records }) => count(records, "record"),
};

export function addStreamCommands(program: Command, run: Invocation): void {
  const stream = program.command("stream").description("append to streams of records, and read or follow them");
  putCommand(stream, "stream")
    .option("--max-age <duration>", "drop records that are older", orNone(durationMs))
    .option("--max-records <count>", "keep only this many", orNone(atLeast(1)))
    .option("--max-bytes <size>", "keep only this much, such as 10MiB", orNone(byteSize))
    .option("--capture <namespace>", "append every change to the keys of a namespace, or of tenant:ID")
    .option("--prefix <prefix>", "with --capture: only keys that start with this")
    .option("--snapshot", "with --capture: first append the keys that exist")
    .action((namespace: string, name: string, flags: PutFlags) => put(run, namespace, name, flags));
  addCollectionCommands(stream, run, STREAMS);
  signed(takingPayloads(stream.command("append <namespace> <name>"), "record"))
    .description("append a value, or each line of standard input")
    .option("--if-last <offset>", "only if the stream ends here; 0 if it must have had no record", atLeast(0))
    .action((namespace: string, name: string, typed: string | undefined, flags: AppendFlags) =>
      append(run, namespace, name, typed, flags),
    );
  stream
    .command("read <namespace> <name>")
    .description("print its records, from the oldest")
    .addOption(new Option("--after <offset>", "start after this record").argParser(atLeast(0)).conflicts("since"))
    .option("--since <time>", `start at ${TIME_HELP}`, time)
    .option("--count <count>", "stop after this many records", atLeast(1))
    .option("-f, --follow", "go on to print new records as they come")
    .option("--local", "read one node's own copy, which may be stale")
    .action((namespace: string, name: string, flags: ReadFlags) =>
      flags.follow
        ? run.untilStopped((stop) => read(run, namespace, name, flags, stop))
        : read(run, namespace, name, flags),
    );
  signed(stream.command("trim <namespace> <name>"))
    .description("drop its oldest records, apart from those that a queue has yet to finish")
    .requiredOption("--through <offset>", "the last record to drop", atLeast(0))
    .action(async (namespace: string, name: string, flags: { through: number; actor: string }) =>
      show(run, STREAMS, await run.client.streams.trim(namespace, name, flags)),
    );
}

async function put(run: Invocation, namespace: string, name: string, flags: PutFlags): Promise<void> {
  const { streams } = run.client;
  const { actor, capture, prefix, snapshot } = flags;
  const captures = capture !== undefined && capture !== "none";
  if (!captures && (prefix !== undefined || snapshot))
    throw new CliError("badInput", "--prefix and --snapshot go with --capture and a namespace.");
  const before = await streams.get(namespace, name);
  const stored = await streams.put(namespace, name, {
    actor,
    maxAgeMs: kept(flags.maxAge, before?.maxAgeMs),
    maxRecords: kept(flags.maxRecords, before?.maxRecords),
    maxBytes: kept(flags.maxBytes, before?.maxBytes),
    capture: kept(captures ? { namespace: capture, prefix, snapshot } : capture, before?.capture),
  });
  show(run, STREAMS, stored);
}

async function append(
  run: Invocation,
  namespace: string,
  name: string,
  typed: string | undefined,
  flags: AppendFlags,
): Promise<void> {
  const range: { first: number | null; last: number | null } = { first: null, last: null };
  const written = await writePayloads(run, {
    noun: "record",
    typed,
    flags,
    async write(records) {
      // The condition is carried from batch to batch, so that no other writer's records come between them.
      const ifLast = flags.ifLast === undefined ? undefined : (range.last ?? flags.ifLast);
      const { first, last } = await run.client.streams.append(namespace, name, records, { ifLast, actor: flags.actor });
      [range.first, range.last] = [range.first ?? first, last];
    },
  });
  const where =
    written === 0 ? "" : written === 1 ? `, at offset ${range.last}` : `, from offset ${range.first} to ${range.last}`;
  run.output.result({ ...range, count: written }, `Appended ${count(written, "record")}${where}.`);
}

async function read(
  { client, output }: Invocation,
  namespace: string,
  name: string,
  flags: ReadFlags,
  signal?: AbortSignal,
): Promise<void> {
  let left = flags.count ?? Infinity;
  const [limit, consistency] = [Math.min(left, 1000), flags.local ? ("local" as const) : undefined];
  const options = { after: flags.after, since: flags.since, limit, consistency, signal, schema: RawJson };
  let news = `Following ${name}.`;
  const onConnection = (connected: boolean): void => {
    output.sendNote(connected ? news : "No node answers. Still trying…").catch(() => {});
    news = "Connected again, with nothing missed.";
  };
  const records = flags.follow
    ? client.streams.follow(namespace, name, { ...options, onConnection })
    : client.streams.records(namespace, name, options);
  for await (const record of records) {
    const words = [record.offset, formatTime(record.timestamp), record.key ?? "-", compactJson(record.value)];
    if (Object.keys(record.headers).length > 0) words.push(`(headers ${compactJson(record.headers)})`);
    // Only a command that must hear Ctrl-C while it waits for its reader needs the slower way to write.
    if (flags.follow) await output.sendResult(record, words.join("  "));
    else output.result(record, words.join("  "));
    if (--left === 0) return;
  }
}
