/** `redis-benchmark` on one Redis that flushes every write, on one node and on three, and the same work over JSON-RPC. */
import { API_KEY, LocalCluster, type LocalNode, MAIN } from "../../test/support/local-cluster.ts";
import { programPath } from "../../test/support/programs.ts";
import { RedisServer } from "../../test/support/redis-server.ts";
import { RESP_FLAGS, respPortOf } from "../../test/support/resp.ts";
import { type Client, openMany } from "./clients/client.ts";
import { RpcClient } from "./clients/rpc-client.ts";
import { STANDARD_KEYS, VALUE_BYTES } from "./dataset.ts";
import { Load } from "./load.ts";
import { count, failureList, rate, times } from "./markdown.ts";
import { type BenchOptions, sized } from "./options.ts";
import { median } from "./rounds.ts";
import type { Finding, Scenario } from "./scenarios/scenario.ts";

const CONNECTIONS = 50;
const TARGETS = { SET: 0.6, GET: 0.7 };
/** redis-benchmark runs for a number of requests. The first run finds how many fill a round. */
const FIRST_REQUESTS = 20_000;
/** Lets one server finish what it has put off before the next one's round. */
const SETTLE_MS = 300;

interface Work {
  command: keyof typeof TARGETS;
  depth: number;
  keys: number;
  valueBytes: number;
}

/** Does the work for about one round, and gives its rate. `lastRate` is that of its round before. */
type Side = (work: Work, lastRate: number | undefined) => Promise<number>;

function overResp(port: number, options: BenchOptions): Side {
  return async ({ command, depth, keys, valueBytes }, lastRate) => {
    const requests = Math.ceil(lastRate ? (lastRate * options.roundMs) / 1000 : sized(FIRST_REQUESTS, options));
    const flags = { h: "127.0.0.1", p: port, a: API_KEY, c: CONNECTIONS, t: command, P: depth, d: valueBytes };
    const all = { ...flags, n: Math.max(requests, CONNECTIONS * depth), ...(keys > 1 && { r: keys }) };
    const argv = Object.entries(all).flatMap(([flag, value]) => [`-${flag}`, `${value}`]);
    const { stdout, stderr } = await Bun.$`${programPath("redis-benchmark")} --csv ${argv}`.quiet().nothrow();
    const perSecond = Number(/^"[GS]ET","([\d.]+)"/m.exec(`${stdout}`)?.[1]);
    if (Number.isNaN(perSecond) || stderr.length > 0) throw new Error(`redis-benchmark printed: ${stderr}${stdout}`);
    return perSecond;
  };
}

function overRpc(clients: Client[], options: BenchOptions): Side {
  return async ({ command, depth, keys, valueBytes }) => {
    const value = "x".repeat(valueBytes);
    const keyAt = (position: number): string => `key:${valueBytes}:${position}`;
    const clientAt = (slot: number): Client => clients[slot % clients.length] as Client;
    if (command === "GET") {
      for (let start = 0; start < keys; start += 500) {
        const some = Array.from({ length: Math.min(500, keys - start) }, (_, at) => start + at);
        await Promise.all(some.map((position) => clientAt(position).put(keyAt(position), value)));
      }
    }
    const send = (slot: number): Promise<unknown> => {
      const key = keyAt(Math.floor(Math.random() * keys));
      return command === "SET" ? clientAt(slot).put(key, value) : clientAt(slot).get(key, "linearizable", value);
    };
    const { perSecond, failures } = await Load.closed(CONNECTIONS * depth, send).stopAfter(options.roundMs);
    if (failures.size > 0) throw new Error(`JSON-RPC calls failed: ${failureList(failures)}`);
    return perSecond;
  };
}

/** Each side's rates, in rounds that alternate, after two to warm up. */
async function ratesOf(sides: Side[], work: Work, options: BenchOptions): Promise<number[][]> {
  const rates = sides.map((): number[] => []);
  for (let round = 0; round < options.rounds + 2; round++) {
    for (const [at, side] of sides.entries()) {
      await Bun.sleep(Math.min(SETTLE_MS, options.roundMs));
      rates[at]?.push(await side(work, rates[at].at(-1)));
    }
  }
  return rates.map((each) => each.slice(2));
}

function findingsOf({ command, depth, keys, valueBytes }: Work, rates: number[][]): Finding[] {
  const title = `${command}, ${count(keys)} × ${valueBytes} bytes, ${depth} at a time`;
  const [redis = 0, one = 0, three = 0, rpc = 0] = rates.map(median);
  const names = ["Redis", "one node", "three nodes", "one node over JSON-RPC"];
  const ratio = (what: string, value: number, target: number): Finding => ({
    what: `${title}: ${what}`,
    measured: times(value),
    claim: { text: `${target}×`, met: value >= target },
  });
  return [
    ...rates.map((each, at) => ({
      what: `${title}: ${names[at]}`,
      measured: `${rate(median(each))} (${count(Math.min(...each))}–${count(Math.max(...each))})`,
    })),
    ratio("one node to Redis", one / redis, TARGETS[command]),
    ratio("one node to JSON-RPC", one / rpc, 1),
    { what: `${title}: three nodes to Redis`, measured: times(three / redis) },
  ];
}

function startNodes(size: number, { tuning }: BenchOptions): Promise<LocalCluster> {
  const command = [process.execPath, ...tuning.runtimeFlags, MAIN];
  return LocalCluster.start(size, { command, flags: [...RESP_FLAGS, ...tuning.nodeFlags], env: tuning.env });
}

export const besideRedis: Scenario = {
  name: "redis",
  summary: `redis-benchmark with ${CONNECTIONS} connections, beside one Redis with appendfsync always`,
  async run(options) {
    if (!programPath("redis-server") || !programPath("redis-benchmark"))
      throw new Error("This needs redis-server and redis-benchmark on the PATH");
    await using redis = await RedisServer.start([
      "--appendonly",
      "yes",
      "--appendfsync",
      "always",
      "--requirepass",
      API_KEY,
    ]);
    await using one = await startNodes(1, options);
    await using three = await startNodes(3, options);
    const [node, leader] = [one.nodes[0] as LocalNode, await three.leader()];
    using clients = await openMany(CONNECTIONS, () => RpcClient.open(node.port));
    const ports = [redis.port, await respPortOf(node), await respPortOf(leader)];
    const sides = [...ports.map((port) => overResp(port, options)), overRpc(clients, options)];
    const { term } = await leader.status();
    const findings: Finding[] = [];
    // The first is what redis-benchmark does unless it is told otherwise.
    for (const data of [
      { keys: 1, valueBytes: 3 },
      { keys: sized(STANDARD_KEYS, options), valueBytes: VALUE_BYTES },
    ]) {
      for (const command of ["SET", "GET"] as const) {
        for (const depth of [1, 16]) {
          const work = { command, depth, ...data };
          options.progress(`redis: ${JSON.stringify(work)}`);
          findings.push(...findingsOf(work, await ratesOf(sides, work, options)));
        }
      }
    }
    const elections = (await leader.status()).term - term;
    return [
      ...findings,
      { what: "Elections", measured: `${elections}`, claim: { text: "none", met: elections === 0 } },
    ];
  },
};
