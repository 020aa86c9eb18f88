/** What more shards give, what a relayed call costs, and what a move does to its tenant and to the others. */
import { type LocalNode, until } from "../../../test/support/local-cluster.ts";
import { LocalShards } from "../../../test/support/local-shards.ts";
import { openMany } from "../clients/client.ts";
import { RpcClient } from "../clients/rpc-client.ts";
import { Dataset, STANDARD_KEYS } from "../dataset.ts";
import { Load, type LoadResult, mergeFailures } from "../load.ts";
import { count, megabytes, microseconds, milliseconds, rate, seconds, times } from "../markdown.ts";
import { type BenchOptions, sized } from "../options.ts";
import { capProcessor } from "../processor-cap.ts";
import { type Measurement, measureInTurns } from "../rounds.ts";
import type { Replicas } from "../store.ts";
import { anonymousBytes } from "../usage.ts";
import { bulkLoad } from "./bulk-load.ts";
import { answered, type Finding, type Scenario } from "./scenario.ts";

const SCALING = { share: 0.25, inFlight: 128, targets: { 1: undefined, 2: 1.8, 4: 3.4 } };
const MOVE = { small: 100_000, large: 1_000_000, inFlight: 4, pauseMs: 1000, limitMs: 900_000, memory: 1.1 };

const namespaceOf = (tenant: string): string => `tenant:${tenant}/data`;

function write(client: RpcClient, dataset: Dataset, tenant: string): Promise<unknown> {
  const at = dataset.pick();
  const address = `"namespace":"${namespaceOf(tenant)}","key":"${dataset.key(at)}"`;
  return client.call("kv/set", `{${address},"value":"${dataset.value(at)}"}`);
}

/** Each shard has a tenant of its own name, which holds the dataset. */
class Sharded implements Replicas, AsyncDisposable {
  readonly shards: LocalShards;
  readonly names: string[];
  readonly dataset: Dataset;

  private constructor(shards: LocalShards, dataset: Dataset) {
    [this.shards, this.names, this.dataset] = [shards, [...shards.clusters.keys()], dataset];
  }

  static async start(total: number, nodes: number, options: BenchOptions): Promise<Sharded> {
    const names = Array.from({ length: total }, (_, at) => (at === 0 ? "home" : `shard${at + 1}`));
    const flags = ["--follower-writes", "forward", ...options.tuning.nodeFlags];
    const shards = await LocalShards.start(Object.fromEntries(names.map((name) => [name, nodes])), { flags });
    const sharded = new Sharded(shards, new Dataset(sized(STANDARD_KEYS, options)));
    for (const name of names) await sharded.fill(name, name, sharded.dataset.keys);
    return sharded;
  }

  get members(): LocalNode[] {
    return this.shards.nodes;
  }

  leader(): Promise<LocalNode> {
    return this.shards.home.leader();
  }

  async term(): Promise<number> {
    const terms = this.names.map(async (name) => (await (await this.shards.of(name).leader()).status()).term as number);
    return (await Promise.all(terms)).reduce((sum, term) => sum + term);
  }

  /** To each shard's leader. */
  connect(): Promise<RpcClient[] & Disposable> {
    const open = async (at: number): Promise<RpcClient> =>
      RpcClient.open((await this.shards.of(this.names[at] as string).leader()).port);
    return openMany(this.names.length, open);
  }

  async fill(tenant: string, shard: string, keys: number): Promise<void> {
    await this.shards.move(tenant, shard);
    using client = await RpcClient.open((await this.shards.of(shard).leader()).port);
    await bulkLoad(client, this.dataset, { from: 0, to: keys, namespace: namespaceOf(tenant) });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shards.stop();
  }
}

const scaling: Scenario = {
  name: "shard-scaling",
  summary: `Writes to shards of one node, each held to ${SCALING.share} of a core, with ${SCALING.inFlight} in flight on each`,
  async run(options) {
    await using held = new AsyncDisposableStack();
    const contestants = [];
    for (const total of Object.keys(SCALING.targets).map(Number)) {
      const store = held.use(await Sharded.start(total, 1, options));
      const clients = held.use(await store.connect());
      const start = (): Load =>
        Load.closed(total * SCALING.inFlight, (slot) =>
          write(clients[slot % total] as RpcClient, store.dataset, store.names[slot % total] as string),
        );
      // The compiler would take most of a capped process's share for a long time.
      await start().stopAfter(total * options.roundMs);
      contestants.push({ store, start });
    }
    for (const { store } of contestants) for (const node of store.members) held.use(capProcessor(node, SCALING.share));
    const measurements = await measureInTurns(contestants, options);
    const findings = Object.entries(SCALING.targets).map(([total, target], at): Finding => {
      const { perSecond, serversUs } = measurements[at] as Measurement;
      const ratio = perSecond / (measurements[0] as Measurement).perSecond;
      return {
        what: total === "1" ? "One cluster" : `${total} shards`,
        measured: `${rate(perSecond)}, ${times(ratio)}; ${microseconds(serversUs)} of CPU a write`,
        claim: target === undefined ? undefined : { text: `at least ${target}×`, met: ratio >= target },
      };
    });
    return [...findings, answered(measurements)];
  },
};

const relay: Scenario = {
  name: "shard-relay",
  summary: "Calls to the leader of a tenant's shard of three nodes, beside the same through a node of another",
  async run(options) {
    await using store = await Sharded.start(2, 3, options);
    using clients = await store.connect();
    const { dataset } = store;
    const calls = {
      Writes: (client: RpcClient) => write(client, dataset, "shard2"),
      Reads: (client: RpcClient) =>
        client.call("kv/get", { namespace: namespaceOf("shard2"), key: dataset.key(dataset.pick()) }),
    };
    const [findings, all]: [Finding[], Measurement[]] = [[], []];
    for (const [what, call] of Object.entries(calls)) {
      for (const inFlight of [1, 64]) {
        const ways = clients.map((client) => ({ store, start: () => Load.closed(inFlight, () => call(client)) }));
        const [relayed, direct] = (await measureInTurns(ways, options)) as [Measurement, Measurement];
        const [figure, show] = inFlight === 1 ? (["p50Ms", milliseconds] as const) : (["perSecond", rate] as const);
        const both = `${show(direct[figure])} direct, ${show(relayed[figure])} relayed`;
        const cpu = `CPU ${microseconds(direct.serversUs)} and ${microseconds(relayed.serversUs)}`;
        const measured = `${both}, ${times(relayed[figure] / direct[figure])}; ${cpu}`;
        findings.push({ what: `${what}, ${inFlight} in flight`, measured });
        all.push(relayed, direct);
      }
    }
    return [...findings, answered(all)];
  },
};

/** Writes to the tenant and to each shard's own while `work` lasts, and notes the most memory that any node had. */
async function during(
  store: Sharded,
  tenant: string,
  keys: number,
  work: () => Promise<unknown>,
): Promise<{ own: LoadResult; others: LoadResult[]; peakBytes: number; ms: number }> {
  using clients = await store.connect();
  const dataset = new Dataset(keys);
  const loads = [
    Load.closed(MOVE.inFlight, () => write(clients[0] as RpcClient, dataset, tenant)),
    ...clients.map((client, at) =>
      Load.closed(MOVE.inFlight, () => write(client, store.dataset, store.names[at] as string)),
    ),
  ];
  let peakBytes = 0;
  const sampling = setInterval(() => (peakBytes = Math.max(peakBytes, ...store.members.map(anonymousBytes))), 100);
  const startedAt = performance.now();
  await work().finally(() => clearInterval(sampling));
  const ms = performance.now() - startedAt;
  const [own, ...others] = (await Promise.all(loads.map((load) => load.stop()))) as [LoadResult, ...LoadResult[]];
  return { own, others, peakBytes, ms };
}

const move: Scenario = {
  name: "shard-move",
  summary: "A tenant moves between two shards of three nodes, while it and a tenant on each of them write",
  async run(options) {
    await using store = await Sharded.start(2, 3, options);
    const { shards } = store;
    const [small, large] = [sized(MOVE.small, options), sized(MOVE.large, options)];
    await store.fill("small", "home", small);
    await store.fill("large", "home", large);
    // A node that has stored little has yet to fill its caches, with or without a move.
    await store.fill("ballast", "shard2", small);
    const term = await store.term();
    const isCleared = async (): Promise<boolean> => {
      await Bun.sleep(200);
      const response = await fetch(`${shards.node("home").url}/metrics`, { headers: { authorization: "Bearer dev" } });
      return /shard_moving_tenants\{state="clearing"\} 0/.test(await response.text());
    };
    const moveAway = async (tenant: string): Promise<void> => {
      await shards.move(tenant, "shard2", MOVE.limitMs);
      await until("the source to clear its rows", isCleared, MOVE.limitMs);
    };
    const rest = (): Promise<void> => Bun.sleep(options.rounds * options.roundMs);
    await during(store, "large", large, rest);
    const calm = await during(store, "large", large, rest);
    const lesser = await during(store, "small", small, () => moveAway("small"));
    const greater = await during(store, "large", large, () => moveAway("large"));
    const others = greater.others.map(({ perSecond }, at): Finding => {
      const share = perSecond / (calm.others[at] as LoadResult).perSecond;
      return {
        what: `Another tenant's writes on the ${at === 0 ? "source" : "target"}`,
        measured: `${rate(perSecond)}, ${times(share)} of those with no move`,
        claim: { text: "half or more", met: share >= 0.5 },
      };
    });
    const failures = mergeFailures([lesser, greater].flatMap(({ own, others }) => [own, ...others]));
    return [
      { what: `Moving and clearing ${count(large)} keys`, measured: seconds(greater.ms) },
      {
        what: "Its slowest write",
        measured: milliseconds(greater.own.maxMs),
        claim: { text: "under a second", met: greater.own.maxMs < MOVE.pauseMs },
      },
      ...others,
      {
        what: `Most memory of a node, beside a move of ${count(small)} keys`,
        measured: `${megabytes(greater.peakBytes)} and ${megabytes(lesser.peakBytes)}`,
        claim: { text: `at most ${MOVE.memory}×`, met: greater.peakBytes <= MOVE.memory * lesser.peakBytes },
      },
      answered([{ failures, elections: (await store.term()) - term }]),
    ];
  },
};

export const SHARD_SCENARIOS = [scaling, relay, move];
