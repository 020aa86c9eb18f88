/** The command `queue`, which sets queues up, sends to them, and takes, settles and inspects their messages. */
import { type Command, Option } from "commander";
import {
  type Delivery,
  type NewMessage,
  type Params,
  type QueuedMessage,
  type QueueInfo,
  RawJson,
  type Result,
} from "../../client/index.ts";
import { count } from "../../plural.ts";
import { atLeast, delayMs, durationMs, integer, orNone } from "../arguments.ts";
import { CliError, EXIT } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { type Columns, compactJson } from "../output.ts";
import { type PayloadFlags, takingPayloads, writePayloads } from "../payloads.ts";
import { type Cell, formatBytes, formatDuration, formatTime } from "../text.ts";
import { addCollectionCommands, type Collection, kept, putCommand, show } from "./collections.ts";
import { addWorkCommand } from "./forward.ts";
import { signed } from "./write.ts";

type State = NonNullable<Params<"queue/peek">["state"]>;
const STATES: State[] = ["ready", "delayed", "inFlight", "dead"];

interface PutFlags extends Partial<Record<"visibility" | "maxAttempts" | "backoff" | "maxMessages", number | "none">> {
  actor: string;
  source?: string;
  after?: number;
}

interface SendFlags extends PayloadFlags {
  actor: string;
  delay?: number;
  priority?: number;
}

interface NackFlags {
  delay?: number;
  error?: string;
  dead?: boolean;
  unattempted?: boolean;
}

const QUEUES: Collection<QueueInfo> = {
  noun: "queue",
  plural: "queues",
  methods: (client) => client.queues,
  columns: {
    READY: ({ ready }) => ready,
    DELAYED: ({ delayed }) => delayed,
    "IN FLIGHT": ({ inFlight }) => inFlight,
    DEAD: ({ dead }) => dead,
    OLDEST: oldest,
    SOURCE: ({ source }) => source?.stream,
  },
  fields: (queue) => ({
    Ready: queue.ready,
    Delayed: queue.delayed,
    "In flight": queue.inFlight,
    Dead: queue.dead,
    Oldest: oldest(queue),
    Size: formatBytes(queue.bytes),
    Visibility: formatDuration(queue.visibilityMs),
    "Max attempts": queue.maxAttempts,
    Backoff: formatDuration(queue.backoffMs),
    "Max messages": queue.maxMessages,
    Source: queue.source?.stream,
  }),
  contents: ({ ready, delayed, inFlight, dead }) => count(ready + delayed + inFlight + dead, "message"),
};

function oldest({ ready, delayed, inFlight, oldestAgeMs }: QueueInfo): Cell {
  return ready + delayed + inFlight > 0 ? `${Math.round(oldestAgeMs / 1000)}s` : null;
}

export function addQueueCommands(program: Command, run: Invocation): void {
  const queue = program.command("queue").description("send to queues, and receive, settle and inspect their messages");
  putCommand(queue, "queue")
    .option("--visibility <duration>", "how long a delivery lasts", orNone(durationMs))
    .option("--max-attempts <count>", "how often a message is tried before it is dead", orNone(atLeast(1)))
    .option("--backoff <duration>", "the delay after a first failure, which then doubles", orNone(delayMs))
    .option("--max-messages <count>", "refuse a send past this many", orNone(atLeast(1)))
    .option("--source <stream>", "get each record of this stream in its namespace")
    .option("--after <offset>", "with --source: begin after this record, and not at the oldest", atLeast(0))
    .action((namespace: string, name: string, flags: PutFlags) => put(run, namespace, name, flags));
  addCollectionCommands(queue, run, QUEUES);
  signed(takingPayloads(queue.command("send <namespace> <name>"), "message"))
    .description("send a value, or each line of standard input")
    .option("--delay <duration>", "hold it back for this long", delayMs)
    .option("--priority <number>", "higher goes first; 0 unless given", integer)
    .action((namespace: string, name: string, typed: string | undefined, flags: SendFlags) =>
      send(run, namespace, name, typed, flags),
    );
  addDeliveryCommands(queue, run);
  addWorkCommand(queue, run);
  addUpkeepCommands(queue, run);
}

function addDeliveryCommands(queue: Command, run: Invocation): void {
  queue
    .command("receive <namespace> <name>")
    .description("take messages, and print each with the receipt that settles it")
    .option("--count <count>", "the most to take", atLeast(1), 1)
    .option("--wait <duration>", "wait this long for one, up to 60s", delayMs)
    .option("--visibility <duration>", "how long they stay hidden, in place of the queue's setting", durationMs)
    .action(async (namespace: string, name: string, flags: { count: number; wait?: number; visibility?: number }) => {
      const options = { count: flags.count, wait: flags.wait, visibilityMs: flags.visibility, schema: RawJson };
      const { messages } = await run.interruptible((signal) =>
        run.client.queues.receive(namespace, name, { ...options, signal }),
      );
      run.output.list(
        messages,
        columnsFor<Delivery>(messages, { RECEIPT: ({ receipt }) => receipt }),
        "No message is ready.",
      );
    });
  queue
    .command("ack <namespace> <name> <receipts...>")
    .description("say that messages have been dealt with, which deletes them")
    .action(async (namespace: string, name: string, receipts: string[]) =>
      settled(run, "Acknowledged", await run.client.queues.ack(namespace, name, receipts)),
    );
  queue
    .command("nack <namespace> <name> <receipts...>")
    .description("give messages back, to be tried again")
    .option("--delay <duration>", "in place of the queue's backoff", delayMs)
    .option("--error <text>", "why they failed")
    .addOption(new Option("--dead", "make them dead at once").conflicts(["delay", "unattempted"]))
    .option("--unattempted", "they were not tried, so the attempt does not count")
    .action(async (namespace: string, name: string, receipts: string[], { delay, ...flags }: NackFlags) =>
      settled(run, "Gave back", await run.client.queues.nack(namespace, name, receipts, { ...flags, delayMs: delay })),
    );
  queue
    .command("extend <namespace> <name> <receipts...>")
    .description("keep messages hidden for longer")
    .requiredOption("--visibility <duration>", "how long, from now", delayMs)
    .action(async (namespace: string, name: string, receipts: string[], flags: { visibility: number }) =>
      settled(
        run,
        "Extended",
        await run.client.queues.extend(namespace, name, receipts, { visibilityMs: flags.visibility }),
      ),
    );
}

function addUpkeepCommands(queue: Command, run: Invocation): void {
  const stateOption = (): Option => new Option("--state <state>", "only messages in this state").choices(STATES);
  queue
    .command("peek <namespace> <name>")
    .description("list messages without taking them")
    .addOption(stateOption().default("ready"))
    .option("--limit <count>", "how many to list", atLeast(1), 100)
    .action((namespace: string, name: string, flags: { state: State; limit: number }) =>
      peek(run, namespace, name, flags),
    );
  queue
    .command("redrive <namespace> <name>")
    .argument("[ids...]", "only these", (text: string, earlier: number[] = []) => [...earlier, atLeast(1)(text)])
    .description("make dead messages ready again")
    .action(async (namespace: string, name: string, ids: number[]) => {
      const redriving = run.client.queues.redrive(namespace, name, { ids: ids.length > 0 ? ids : undefined });
      const result = await run.output.during("Redriving", redriving);
      run.output.result(result, `Made ${count(result.count, "dead message")} ready again.`);
    });
  queue
    .command("purge <namespace> <name>")
    .description("delete its messages")
    .addOption(stateOption())
    .option("-y, --yes", "do not ask")
    .action(async (namespace: string, name: string, { state, yes }: { state?: State; yes?: boolean }) => {
      if (!yes) await run.confirm(`Delete every ${state ? `${state} ` : ""}message in the queue ${name}?`, "--yes");
      const result = await run.output.during("Deleting", run.client.queues.purge(namespace, name, { state }));
      run.output.result(result, `Deleted ${count(result.count, "message")}.`);
    });
}

async function put(run: Invocation, namespace: string, name: string, flags: PutFlags): Promise<void> {
  const { queues } = run.client;
  const { actor, source, after } = flags;
  const hasSource = source !== undefined && source !== "none";
  if (!hasSource && after !== undefined) throw new CliError("badInput", "--after goes with --source and a stream.");
  const before = await queues.get(namespace, name);
  const stored = await queues.put(namespace, name, {
    actor,
    visibilityMs: kept(flags.visibility, before?.visibilityMs),
    maxAttempts: kept(flags.maxAttempts, before?.maxAttempts),
    backoffMs: kept(flags.backoff, before?.backoffMs),
    maxMessages: kept(flags.maxMessages, before?.maxMessages),
    source: kept(hasSource ? { stream: source, after } : source, before?.source),
  });
  show(run, QUEUES, stored);
}

async function send(
  run: Invocation,
  namespace: string,
  name: string,
  typed: string | undefined,
  flags: SendFlags,
): Promise<void> {
  const { client, output } = run;
  const ids: number[] = [];
  const written = await writePayloads<NewMessage>(run, {
    noun: "message",
    typed,
    flags,
    further: { delayMs: flags.delay, priority: flags.priority },
    async write(messages) {
      const sent = await client.queues.send(namespace, name, messages, { actor: flags.actor });
      // A pipe may never end, so its ids are not kept unless they will be printed.
      if (output.isJson || ids.length === 0) ids.push(...sent.ids);
    },
  });
  output.result({ ids }, written === 1 ? `Sent message ${ids[0]}.` : `Sent ${count(written, "message")}.`);
}

async function peek(
  { client, output }: Invocation,
  namespace: string,
  name: string,
  { state, limit }: { state: State; limit: number },
): Promise<void> {
  const found: QueuedMessage[] = [];
  const options = { state, limit: Math.min(limit + 1, 1000), schema: RawJson };
  for await (const message of client.queues.messages(namespace, name, options)) if (found.push(message) > limit) break;
  const messages = found.slice(0, limit);
  const further: Columns<QueuedMessage> = {
    ...(messages.some(({ priority }) => priority !== 0) && { PRIORITY: ({ priority }) => priority }),
    ...(messages.some(({ until }) => until) && { UNTIL: ({ until }) => formatTime(until) }),
    ...(messages.some(({ error }) => error) && { ERROR: ({ error }) => error && shortened(error) }),
  };
  output.list(messages, columnsFor(messages, further), `No ${state} messages.`);
  if (found.length > limit) output.note(`There are more than these ${limit}; raise --limit to see them.`);
}

/** An error may be pages long. All of it is in the JSON. */
function shortened(text: string): string {
  const characters = [...text];
  return characters.length > 80 ? `${characters.slice(0, 79).join("")}…` : text;
}

function columnsFor<Row extends Omit<Delivery, "receipt">>(messages: Row[], further: Columns<Row>): Columns<Row> {
  const hasHeaders = messages.some(({ headers }) => Object.keys(headers).length > 0);
  return {
    ID: ({ id }) => id,
    SENT: ({ sentAt }) => formatTime(sentAt),
    ATTEMPTS: ({ attempts }) => attempts,
    KEY: ({ key }) => key,
    ...further,
    ...(hasHeaders && { HEADERS: ({ headers }: Row) => compactJson(headers) }),
    VALUE: ({ value }) => compactJson(value),
  };
}

function settled(run: Invocation, verb: string, result: Result<"queue/ack">): void {
  run.output.result(result, `${verb} ${count(result.done, "message")}.`);
  if (result.stale.length === 0) return;
  run.exitCode = EXIT.conflict.code;
  if (!run.output.isJson)
    run.output.note(`Stale, since the message was settled or given out again: ${result.stale.join(" ")}`);
}
