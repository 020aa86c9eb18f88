/** Gives Concordance and JetStream the same work in alternating rounds: appends, a work queue, and catching up. */
import { until } from "../../../test/support/local-cluster.ts";
import { Load } from "../load.ts";
import { count } from "../markdown.ts";
import { type BenchOptions, sized } from "../options.ts";
import { type Contestant, measureInTurns } from "../rounds.ts";
import type { Finding, Scenario } from "../scenarios/scenario.ts";
import type { Broker } from "./broker.ts";
import { exactly, Ledger, Reading } from "./checks.ts";
import { ConcordanceBroker } from "./concordance-broker.ts";
import { contest } from "./contest.ts";
import { fill, itemsAt, valueAt } from "./filling.ts";
import { JetStreamBroker } from "./jetstream-broker.ts";

const APPENDS_IN_FLIGHT = 64;
const WORKERS = 16;

interface Entrant extends Contestant {
  /** Once all rounds are over. */
  check(title: string): Promise<Finding[]>;
}

interface Race {
  title: string;
  /** The records or messages in one operation. */
  items: number;
  target: number;
  enter(broker: Broker): Promise<Entrant>;
}

async function race(
  races: Race[],
  options: BenchOptions,
  preload?: (broker: Broker) => Promise<void>,
): Promise<Finding[]> {
  await using ours = await ConcordanceBroker.start(options.tuning);
  await using theirs = options.natsServer ? await JetStreamBroker.start(options.natsServer, !preload) : undefined;
  const brokers: Broker[] = theirs ? [ours, theirs] : [ours];
  for (const broker of brokers) await preload?.(broker);
  const findings: Finding[] = [];
  for (const { title, items, target, enter } of races) {
    options.progress(title);
    const entrants = await Array.fromAsync(brokers, enter);
    findings.push(...contest(title, await measureInTurns(entrants, options), items, target));
    for (const [at, { check }] of entrants.entries()) findings.push(...(await check(`${title}: ${brokers[at]?.name}`)));
  }
  return findings;
}

async function appending(broker: Broker, batch: number): Promise<Entrant> {
  const stream = await broker.stream(`appends-${batch}`);
  let [sent, confirmed] = [0, 0];
  const append = async (): Promise<void> => {
    sent += batch;
    await stream.append(itemsAt(sent, batch, valueAt));
    confirmed += batch;
  };
  return {
    store: stream.replicas,
    start: () => Load.closed(APPENDS_IN_FLIGHT, append),
    check: async (title) => [exactly(`${title}, records stored`, await stream.size(), confirmed)],
  };
}

/** A worker sends as many as it then receives, so that there is always work and never a backlog. */
async function working(broker: Broker, batch: number): Promise<Entrant> {
  const queue = await broker.queue(`work-${batch}`);
  const ledger = new Ledger();
  let sent = 0;
  const work = async (): Promise<void> => {
    sent += batch;
    const values = itemsAt(sent, batch, valueAt);
    for (const [at, id] of (await queue.send(values)).entries()) ledger.sent(id, values[at] as string);
    for (let left = batch; left > 0; ) {
      const { messages, ack } = await queue.receive(left);
      await ack();
      for (const { id, value } of messages) ledger.acked(id, value);
      left -= messages.length;
    }
  };
  const check = async (title: string): Promise<Finding[]> => {
    // JetStream removes a message some time after it has confirmed the ack. Running out of time shows in the count.
    await until("an empty queue", async () => (await queue.size()) === 0).catch(() => {});
    return [ledger.finding(`${title}, acknowledged`), exactly(`${title}, left`, await queue.size(), 0)];
  };
  return { store: queue.replicas, start: () => Load.closed(WORKERS, work), check };
}

async function catchingUp(broker: Broker, total: number): Promise<Entrant> {
  const stream = await broker.stream("history");
  let complete = 0;
  const readAll = async (): Promise<void> => {
    const reading = new Reading(total);
    await stream.read(reading.take);
    reading.requireComplete();
    complete++;
  };
  const check = async (title: string): Promise<Finding[]> => [
    exactly(`${title}, records stored`, await stream.size(), total),
    {
      what: `${title}, readings of all in order`,
      measured: count(complete),
      claim: { text: "some", met: complete > 0 },
    },
  ];
  return { store: stream.replicas, start: () => Load.closed(1, readAll), check };
}

function inBatches(batches: number[], entrant: (broker: Broker, batch: number) => Promise<Entrant>): Race[] {
  return batches.map((items) => ({
    title: `${items} to a call`,
    items,
    target: 1.5,
    enter: (broker) => entrant(broker, items),
  }));
}

export const BESIDE_JETSTREAM: readonly Scenario[] = [
  {
    name: "appends",
    summary: `Records appended, ${APPENDS_IN_FLIGHT} calls in flight, beside JetStream, where a call is a group of publishes`,
    run: (options) => race(inBatches([1, 100], appending), options),
  },
  {
    name: "work-queue",
    summary: `Messages that ${WORKERS} workers send, receive and acknowledge, beside a JetStream work queue`,
    run: (options) => race(inBatches([1, 10], working), options),
  },
  {
    name: "catch-up",
    summary: "A million records read in order from the start, beside a JetStream consumer in memory without acks",
    run(options) {
      const total = sized(1_000_000, options);
      const enter = (broker: Broker): Promise<Entrant> => catchingUp(broker, total);
      return race([{ title: `${count(total)} records`, items: total, target: 1, enter }], options, async (broker) => {
        await fill({ to: total }, valueAt, (await broker.stream("history")).append);
      });
    },
  },
];
