/** The command `series`, which sets time series up, records points and queries them. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Params, Point, SeriesInfo, SeriesLine } from "../../client/index.ts";
import { count } from "../../plural.ts";
import { atLeast, durationMs, orNone, pairs } from "../arguments.ts";
import { csvRow } from "../csv-cells.ts";
import { CliError } from "../exit.ts";
import { feed } from "../feed.ts";
import { Digits, FileError, type Located, member } from "../import/document.ts";
import type { Invocation } from "../invocation.ts";
import { jsonLines } from "../lines.ts";
import { TIME_HELP, time } from "../moment.ts";
import { fieldsOf } from "../payloads.ts";
import { formatBytes, formatTable, formatTime, printable } from "../text.ts";
import { addCollectionCommands, type Collection, kept, putCommand, show, shownDuration } from "./collections.ts";
import { signed } from "./write.ts";

type Aggregate = NonNullable<Params<"series/query">["aggregate"]>;
const AGGREGATES: Aggregate[] = ["avg", "min", "max", "sum", "count", "first", "last"];
const DELIMITERS = { csv: ",", tsv: "\t" };

interface PutFlags {
  actor: string;
  maxAge?: number | "none";
  maxTagSets?: number | "none";
}

interface RecordFlags {
  actor: string;
  file?: string;
  at?: number | string;
  tag?: Record<string, string>;
}

interface QueryFlags {
  from?: number | string;
  to?: number | string;
  tag?: Record<string, string>;
  groupBy?: string[];
  step?: number;
  aggregate?: Aggregate;
  format?: "table" | keyof typeof DELIMITERS;
  local?: boolean;
}

const SERIES: Collection<SeriesInfo> = {
  noun: "series",
  plural: "series",
  methods: (client) => client.series,
  columns: {
    POINTS: ({ points }) => points,
    "TAG SETS": ({ tagSets }) => tagSets,
    SIZE: ({ bytes }) => formatBytes(bytes),
    FROM: ({ from }) => formatTime(from),
    TO: ({ to }) => formatTime(to),
  },
  fields: (series) => ({
    Points: series.points,
    "Tag sets": series.tagSets,
    Size: formatBytes(series.bytes),
    From: formatTime(series.from),
    To: formatTime(series.to),
    "Max age": shownDuration(series.maxAgeMs),
    "Max tag sets": series.maxTagSets,
  }),
  contents: ({ points }) => count(points, "point"),
};

export function addSeriesCommands(program: Command, run: Invocation): void {
  const series = program.command("series").description("record numbers over time, and query them");
  putCommand(series, "series")
    .option("--max-age <duration>", "drop points that are older", orNone(durationMs))
    .option("--max-tag-sets <count>", "refuse new sets of tags past this many", orNone(atLeast(1)))
    .action(async (namespace: string, name: string, { actor, maxAge, maxTagSets }: PutFlags) => {
      const before = await run.client.series.get(namespace, name);
      const settings = { maxAgeMs: kept(maxAge, before?.maxAgeMs), maxTagSets: kept(maxTagSets, before?.maxTagSets) };
      show(run, SERIES, await run.client.series.put(namespace, name, { ...settings, actor }));
    });
  addCollectionCommands(series, run, SERIES);
  signed(series.command("record <namespace> <name>"))
    .description('record a number, or each line of standard input: a number, or {"value", "timestamp", "tags"}')
    .argument("[value]", "a number", finite)
    .option("-f, --file <file>", "read the lines from a file")
    .option("--at <time>", `for the one value, in place of now: ${TIME_HELP}`, time)
    .option("--tag <name=value>", "a tag of each point; may be given many times", pairs)
    .action((namespace: string, name: string, value: number | undefined, flags: RecordFlags) =>
      record(run, namespace, name, value, flags),
    );
  series
    .command("query <namespace> <name>")
    .description("print its points, or aggregates of them")
    .option("--from <time>", `from ${TIME_HELP}`, time)
    .option("--to <time>", "up to this time, which is left out", time)
    .option("--tag <name=value>", "only points with this tag; may be given many times", pairs)
    .addOption(new Option("--aggregate <how>", "merge the points").choices(AGGREGATES))
    .option("--step <duration>", "with --aggregate: in buckets of this length", durationMs)
    .option(
      "--group-by <tags>",
      "with --aggregate: keep these tags apart, separated by commas",
      (text: string, earlier: string[] = []) => [...earlier, ...text.split(",").map((tag) => tag.trim())],
    )
    .addOption(new Option("--format <format>", "table unless given").choices(["table", ...Object.keys(DELIMITERS)]))
    .option("--local", "read one node's own copy, which may be stale")
    .action((namespace: string, name: string, flags: QueryFlags) => query(run, namespace, name, flags));
}

function finite(text: string): number {
  if (/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("Expected a finite number, such as 21.5 or -3e6.");
}

async function record(
  run: Invocation,
  namespace: string,
  name: string,
  value: number | undefined,
  { actor, file, at, tag }: RecordFlags,
): Promise<void> {
  const write = async (points: Point[]): Promise<void> =>
    void (await run.client.series.record(namespace, name, points, { actor }));
  if (value !== undefined && file !== undefined) throw new CliError("badInput", "Give either a value or --file.");
  // Points with the same tags and time would replace each other.
  if (value === undefined && at !== undefined)
    throw new CliError("badInput", '--at goes with one value. Give each line its own "timestamp".');
  let written = 1;
  if (value !== undefined) await write([{ value, timestamp: at, tags: tag }]);
  else
    written = await feed(run, {
      noun: "point",
      file: file ?? "-",
      lines: jsonLines,
      itemOf: (line) => pointOf(line, tag),
      write,
    });
  run.output.result({ count: written }, `Recorded ${count(written, "point")}.`);
}

/** A line's own tags are added to the common ones. */
function pointOf(given: Located, common: Record<string, string> = {}): Point {
  if (Array.isArray(given.value))
    throw new FileError(given.line, "this is a list; give one point on each line, as jq -c '.[]' does");
  const isObject = given.value instanceof Map;
  const { timestamp } = isObject ? fieldsOf(given, ["value", "timestamp", "tags"]) : {};
  const { line, value } = (isObject && member(given, "value")) || given;
  if (!(value instanceof Digits) || !Number.isFinite(Number(value.text)))
    throw new FileError(line, "a point's value must be a finite number, without quotes");
  const own = member(given, "tags")?.value ?? new Map<string, Located>();
  if (!(own instanceof Map)) throw new FileError(given.line, '"tags" must be an object');
  const texts = Array.from(own, ([name, tag]): [string, string] => {
    if (typeof tag.value === "string") return [name, tag.value];
    throw new FileError(tag.line, `the tag ${JSON.stringify(name)} must be text, in double quotes`);
  });
  const tags = { ...common, ...Object.fromEntries(texts) };
  return { value: Number(value.text), timestamp: timestamp && JSON.parse(timestamp.text), tags };
}

async function query(
  { client, output }: Invocation,
  namespace: string,
  name: string,
  flags: QueryFlags,
): Promise<void> {
  const { from, to, tag: tags, groupBy, step: stepMs, aggregate, format = "table" } = flags;
  if (output.isJson && flags.format) throw new CliError("badInput", "Give either --json or --format.");
  if (!aggregate && (stepMs || groupBy))
    throw new CliError("badInput", `--step and --group-by need --aggregate: ${AGGREGATES.join(", ")}.`);
  const consistency = flags.local ? "local" : undefined;
  const answer = await client.series.query(namespace, name, {
    from,
    to,
    tags,
    groupBy,
    stepMs,
    aggregate,
    consistency,
  });
  if (output.isJson) return output.json(answer);
  const { names, rows } = tableOf(answer.series);
  if (format === "table") {
    if (rows.length === 0) output.note("No points.");
    else output.raw(formatTable([["TIME", ...names, "VALUE"], ...rows]));
    return;
  }
  for (const row of [["time", ...names, "value"], ...rows]) {
    const cells = row.map((cell = "") => (typeof cell === "string" ? printable(cell) : cell));
    output.raw(csvRow(cells, DELIMITERS[format]));
  }
}

/** A row for each point: its time, a cell for each tag's name, and its value. */
function tableOf(lines: SeriesLine[]): { names: string[]; rows: (string | number | undefined)[][] } {
  const names = [...new Set(lines.flatMap(({ tags }) => Object.keys(tags)))].sort();
  const rows = lines.flatMap(({ tags, points }) => {
    const cells = names.map((name) => (Object.hasOwn(tags, name) ? tags[name] : undefined));
    return points.map(([timestamp, value]) => [new Date(timestamp).toISOString(), ...cells, value]);
  });
  // No two columns may have one heading.
  return { names: names.map((name) => (/^(tag:)*(time|value)$/i.test(name) ? `tag:${name}` : name)), rows };
}
