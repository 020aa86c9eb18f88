/** Shows that a receive is no slower for all that waits in its queue. */
import { Load } from "../load.ts";
import { count, microseconds, milliseconds, times } from "../markdown.ts";
import { sized } from "../options.ts";
import { type Contestant, type Measurement, measureInTurns, median } from "../rounds.ts";
import type { Finding, Scenario } from "../scenarios/scenario.ts";
import { exactly } from "./checks.ts";
import { ConcordanceBroker } from "./concordance-broker.ts";
import { failuresOf } from "./contest.ts";
import { fillQueue, payloadAt } from "./filling.ts";

const FEW = 1000;
const SLOWER_AT_MOST = 1.5;
const WARM_UP_IN_FLIGHT = 16;
const DAY_MS = 86_400_000;

/** Each message that it takes is acknowledged and replaced, so the queue keeps its depth. Only the receive is timed. */
class Receiver implements Contestant {
  readonly title: string;
  readonly store: Contestant["store"];
  readonly #broker: ConcordanceBroker;
  readonly #name: string;
  readonly #depth: number;
  readonly #roundsMs: number[][] = [];
  #nextId: number;

  /** The first `hidden` messages of the queue must not be given out. */
  constructor(title: string, broker: ConcordanceBroker, name: string, { hidden = 0, free = FEW }) {
    this.title = title;
    this.store = broker.cluster;
    this.#broker = broker;
    this.#name = name;
    this.#depth = hidden + free;
    this.#nextId = hidden + 1;
  }

  /** Without the warm-up. */
  get p50Ms(): number {
    return median(this.#roundsMs.slice(1).map(median));
  }

  readonly start = (): Load => {
    const timesMs: number[] = [];
    this.#roundsMs.push(timesMs);
    return Load.closed(1, async () => {
      const startedAt = performance.now();
      const deliveries = await this.#broker.receive(this.#name, 1);
      timesMs.push(performance.now() - startedAt);
      if (deliveries[0]?.id !== this.#nextId++) throw new Error("A receive got the wrong message");
      await Promise.all([this.#broker.ack(this.#name, deliveries), this.#broker.send(this.#name, [payloadAt(0)])]);
    });
  };

  async findings(measured: Measurement, baseline: Receiver): Promise<Finding[]> {
    const ratio = this.p50Ms / baseline.p50Ms;
    const claim = { text: `at most ${SLOWER_AT_MOST}× as slow`, met: ratio <= SLOWER_AT_MOST };
    return [
      {
        what: `${this.title}: a receive`,
        measured: `p50 ${milliseconds(this.p50Ms)}: ${times(ratio)}`,
        claim: this === baseline ? undefined : claim,
      },
      { what: `${this.title}: leader's CPU, with the ack and a send`, measured: microseconds(measured.leaderUs) },
      exactly(`${this.title}: messages afterwards`, await this.#broker.messagesIn(this.#name), this.#depth),
      ...failuresOf(this.title, measured),
    ];
  }
}

/** The cluster with the few does far less work, so without this its code would be the colder, and flatter the others. */
async function warmUp(broker: ConcordanceBroker, durationMs: number): Promise<void> {
  const cycle = async (): Promise<void> => {
    await broker.send("warm-up", [payloadAt(0)]);
    await broker.ack("warm-up", await broker.receive("warm-up", 1));
  };
  await Load.closed(WARM_UP_IN_FLIGHT, cycle).stopAfter(durationMs);
}

export const deepQueues: Scenario = {
  name: "deep-queues",
  summary: "A receive with a million messages waiting, or 100,000 held back, against one with a thousand",
  async run(options) {
    // The few have a cluster to themselves, or they would pay for the size of the others' tables too.
    await using small = await ConcordanceBroker.start(options.tuning);
    await using large = await ConcordanceBroker.start(options.tuning);
    const [many, hidden] = [sized(1_000_000, options), sized(100_000, options)];
    await fillQueue(small, "few", FEW);
    await fillQueue(large, "many", many);
    await fillQueue(large, "held", 1 + hidden, () => ({ key: "held" }));
    await large.receive("held", 1, DAY_MS);
    await fillQueue(large, "delayed", hidden, () => ({ delayMs: DAY_MS }));
    for (const name of ["held", "delayed"]) await fillQueue(large, name, FEW);
    for (const broker of [small, large]) await warmUp(broker, 2 * options.roundMs);
    const baseline = new Receiver(`${count(FEW)} waiting`, small, "few", {});
    const receivers = [
      baseline,
      new Receiver(`${count(many)} waiting`, large, "many", { free: many }),
      new Receiver(`${count(hidden)} behind a held key`, large, "held", { hidden: 1 + hidden }),
      new Receiver(`${count(hidden)} delayed`, large, "delayed", { hidden }),
    ];
    const measured = await measureInTurns(receivers, options);
    return (
      await Array.fromAsync(receivers, (each, at) => each.findings(measured[at] as Measurement, baseline))
    ).flat();
  },
};
