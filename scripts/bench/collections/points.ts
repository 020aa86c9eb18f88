/** Shows how fast points are recorded, and that a query's time grows in step with the points that it covers. */
import { Load } from "../load.ts";
import { count, milliseconds, rate, times } from "../markdown.ts";
import { sized } from "../options.ts";
import { type Contestant, type Measurement, measureInTurns } from "../rounds.ts";
import type { Scenario } from "../scenarios/scenario.ts";
import { exactly } from "./checks.ts";
import { ConcordanceBroker } from "./concordance-broker.ts";
import { failuresOf, pace } from "./contest.ts";
import { CALL_ITEMS, itemsAt } from "./filling.ts";
import { type Answer, Fleet, HOUR_MS, isLine } from "./fleet.ts";

const IN_FLIGHT = 8;
const POINTS_PER_SECOND = 200_000;
const QUERY_LIMIT_MS = 1000;
const MULTIPLE = 4;
/** Time that grew with the square of the points would be 16 times as long. */
const SLOWER_AT_MOST = 1.5 * MULTIPLE;

function recorder(broker: ConcordanceBroker, hosts: number) {
  const [fleet, name, title] = [new Fleet(hosts), `hosts-${hosts}`, `${count(hosts)} tag sets`];
  let [sent, confirmed] = [0, 0];
  const record = async (): Promise<void> => {
    const points = itemsAt(sent, CALL_ITEMS, fleet.pointAt);
    sent += CALL_ITEMS;
    await broker.record(name, points);
    confirmed += CALL_ITEMS;
  };
  return {
    store: broker.cluster,
    start: () => Load.closed(IN_FLIGHT, record),
    async findings(measured: Measurement) {
      const perSecond = measured.perSecond * CALL_ITEMS;
      const claim = { text: rate(POINTS_PER_SECOND), met: perSecond >= POINTS_PER_SECOND };
      return [
        ...pace(title, measured, CALL_ITEMS).map((finding, at) => (at === 0 ? { ...finding, claim } : finding)),
        exactly(`${title}, points stored`, await broker.pointsIn(name), confirmed),
      ];
    },
  };
}

export const recording: Scenario = {
  name: "recording",
  summary: `Points recorded, ${count(CALL_ITEMS)} to a call and ${IN_FLIGHT} calls in flight, each with three tags`,
  async run(options) {
    await using broker = await ConcordanceBroker.start(options.tuning);
    const recorders = [recorder(broker, 100), recorder(broker, 1000)];
    const measured = await measureInTurns(recorders, options);
    return (await Array.fromAsync(recorders, (each, at) => each.findings(measured[at] as Measurement))).flat();
  },
};

async function averager(broker: ConcordanceBroker, hosts: number, total: number): Promise<Contestant> {
  const [fleet, name] = [new Fleet(hosts), `hosts-${hosts}-points-${total}`];
  await fleet.fill(broker, name, total);
  const expected = fleet.hourlyAverages(total);
  const query = async (): Promise<void> => {
    const answer = await broker.call<Answer>("series/query", name, { aggregate: "avg", stepMs: HOUR_MS });
    if (!isLine(answer, expected)) throw new Error("The averages are wrong");
  };
  return { store: broker.cluster, start: () => Load.closed(1, query) };
}

export const averages: Scenario = {
  name: "averages",
  summary: "Hourly averages over a million points and over a quarter as many, with every answer checked",
  async run(options) {
    await using broker = await ConcordanceBroker.start(options.tuning);
    const fewer = sized(1_000_000 / MULTIPLE, options);
    const more = MULTIPLE * fewer;
    const averagers = [
      await averager(broker, 100, fewer),
      await averager(broker, 100, more),
      await averager(broker, 1000, more),
    ];
    const [quarter, whole, wide] = (await measureInTurns(averagers, options)) as [
      Measurement,
      Measurement,
      Measurement,
    ];
    const timed = (what: string, measured: Measurement) => [
      {
        what,
        measured: `p50 ${milliseconds(measured.p50Ms)}, p99 ${milliseconds(measured.p99Ms)}`,
        claim: { text: `under ${milliseconds(QUERY_LIMIT_MS)}`, met: measured.p50Ms < QUERY_LIMIT_MS },
      },
      ...failuresOf(what, measured),
    ];
    const growth = whole.p50Ms / quarter.p50Ms;
    return [
      ...timed(`${count(fewer)} points, 100 tag sets`, quarter),
      ...timed(`${count(more)} points, 100 tag sets`, whole),
      ...timed(`${count(more)} points, 1,000 tag sets`, wide),
      {
        what: `Time for ${MULTIPLE} times the points`,
        measured: times(growth),
        claim: { text: `at most ${SLOWER_AT_MOST}×`, met: growth <= SLOWER_AT_MOST },
      },
    ];
  },
};
