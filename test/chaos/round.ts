/** One stretch of a run: clients and watchers at work, then a calm phase in which the store's own account is read. */
import {
  type Change,
  covers,
  type Entry,
  type FinalState,
  type History,
  NAMESPACES,
  REDIS_COUNTER,
  type RedisWorkload,
  TENANT,
  toChange,
  toEntry,
  type Verdict,
  type Workload,
  withForeignWrites,
  withRedisAuthors,
} from "../history/index.ts";
import { COUNTER, type Holdings, type TrafficHistory } from "../history/traffic/index.ts";
import type { LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import { EVENTUAL_KEYS, EVENTUAL_NAMESPACE, EventualLoad } from "./eventual-load.ts";
import { readHoldings } from "./holdings.ts";
import { Load } from "./load.ts";
import { RedisLoad } from "./redis-load.ts";
import type { Testbed } from "./testbed.ts";
import { RealTraffic } from "./traffic.ts";
import { Watcher } from "./watcher.ts";

/** Nodes keep a tombstone for an hour; this leaves a margin. */
const TOMBSTONES_SAFE_MS = 50 * 60_000;
/** Errands of Redis clients, for each operation on keys. An errand makes about two calls. */
const REDIS_ERRANDS_PER_OPERATION = 1 / 5;

/** They last through the run, since they hand out its unique ids. */
export interface Workloads {
  keys: Workload;
  redis: RedisWorkload;
}

export class Round {
  readonly load: Load;
  readonly redis: RedisLoad;
  readonly flow: RealTraffic;
  readonly eventual: EventualLoad;
  readonly #testbed: Testbed;
  readonly #workload: Workload;
  readonly #random: Random;
  readonly #previous: Verdict;
  readonly #watchers: Watcher[];
  readonly #log: Change[] = [];
  readonly #finalStates: FinalState[] = [];
  readonly #holdings: Holdings[] = [];

  constructor(testbed: Testbed, workloads: Workloads, random: Random, rate: number, previous: Verdict) {
    this.#testbed = testbed;
    this.#workload = workloads.keys;
    this.#random = random;
    this.#previous = previous;
    this.load = new Load(testbed, workloads.keys, random.fork(), rate);
    this.redis = new RedisLoad(testbed, workloads.redis, random.fork(), rate * REDIS_ERRANDS_PER_OPERATION);
    this.flow = new RealTraffic(testbed, random.fork(), previous.baseline.seq);
    this.eventual = new EventualLoad(testbed, random.fork());
    const topics = [TENANT, TENANT, ...NAMESPACES];
    this.#watchers = topics.map((topic) => new Watcher(testbed, random.fork(), topic, previous.baseline.seq));
  }

  /** What has been recorded so far. It is complete once `calmDown` has returned. */
  get history(): History {
    const { baseline, unresolved } = this.#previous;
    const history = {
      baseline,
      operations: [...unresolved, ...this.load.operations, ...this.redis.operations, ...this.redis.increments],
      log: this.#log,
      watches: this.#watchers.flatMap((watcher) => watcher.watches),
      finalStates: this.#finalStates,
      versionsMayRestart: performance.now() > TOMBSTONES_SAFE_MS,
    };
    return withRedisAuthors(withForeignWrites(history, [COUNTER.namespace, EVENTUAL_NAMESPACE]));
  }

  /** Likewise for its streams and queues. */
  get trafficHistory(): TrafficHistory {
    const { plan, calls, startSeq } = this.flow.traffic;
    return { plan, calls, startSeq, log: this.#log, holdings: this.#holdings };
  }

  /** With no fault in force, the cluster must become whole and every watcher must catch up. */
  async calmDown(): Promise<void> {
    const testbed = this.#testbed;
    await this.#stopClients();
    await testbed.settle();
    await this.flow.drain();
    await this.eventual.drain();
    const { plan } = this.flow.traffic;
    this.#holdings.push(...(await Promise.all(testbed.members.map((node) => readHoldings(testbed, node, plan)))));
    for (const node of testbed.members) this.#finalStates.push(await this.#readState(node));
    const source = this.#random.pick(testbed.members);
    await this.#readLog(source);
    for (const watcher of this.#watchers) {
      const due = this.#log.findLast((change) => covers(watcher.topic, change))?.seq ?? 0;
      await testbed.until(`a watcher of ${watcher.topic} to reach seq ${due}`, () => watcher.cursor >= due);
    }
    await this.stop();
    // A write of unknown outcome may have applied meanwhile, and been sent to a watcher.
    await this.#readLog(source);
  }

  async stop(): Promise<void> {
    await Promise.all([this.#stopClients(), ...this.#watchers.map((watcher) => watcher.stop())]);
  }

  async #stopClients(): Promise<void> {
    await Promise.all([this.load.stop(), this.redis.stop(), this.flow.stop(), this.eventual.stop()]);
  }

  async #readState(node: LocalNode): Promise<FinalState> {
    const keys = [...this.#workload.addresses, REDIS_COUNTER, COUNTER, ...EVENTUAL_KEYS];
    const { items, seq } = await this.#testbed.answer<{ items: (Entry | null)[]; seq: number }>(node, "POST", "/mget", {
      keys,
      consistency: "linearizable",
    });
    return { name: node.id, seq, items: items.flatMap((item) => (item ? toEntry(item) : [])) };
  }

  async #readLog(node: LocalNode): Promise<void> {
    for (let hasMore = true; hasMore; ) {
      const after = this.#log.at(-1)?.seq ?? this.#previous.baseline.seq;
      const page = await this.#testbed.answer<{ changes: Change[]; hasMore: boolean }>(
        node,
        "GET",
        `/changes?after=${after}`,
      );
      this.#log.push(...page.changes.map(toChange));
      hasMore = page.hasMore;
    }
  }
}
