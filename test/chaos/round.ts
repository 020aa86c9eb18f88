/** One stretch of a run: clients and watchers at work, then a calm phase in which the store's own account is read. */
import {
  type Change,
  covers,
  type Entry,
  type FinalState,
  type History,
  NAMESPACES,
  TENANT,
  toChange,
  toEntry,
  type Verdict,
  type Workload,
} from "../history/index.ts";
import type { LocalNode } from "../support/local-cluster.ts";
import type { Random } from "../support/random.ts";
import { Load } from "./load.ts";
import type { Testbed } from "./testbed.ts";
import { Watcher } from "./watcher.ts";

/** Nodes keep a tombstone for an hour; this leaves a margin. */
const TOMBSTONES_SAFE_MS = 50 * 60_000;

export class Round {
  readonly load: Load;
  readonly #testbed: Testbed;
  readonly #workload: Workload;
  readonly #random: Random;
  readonly #previous: Verdict;
  readonly #watchers: Watcher[];
  readonly #log: Change[] = [];
  readonly #finalStates: FinalState[] = [];

  constructor(testbed: Testbed, workload: Workload, random: Random, rate: number, previous: Verdict) {
    this.#testbed = testbed;
    this.#workload = workload;
    this.#random = random;
    this.#previous = previous;
    this.load = new Load(testbed, workload, random.fork(), rate);
    const topics = [TENANT, TENANT, ...NAMESPACES];
    this.#watchers = topics.map((topic) => new Watcher(testbed, random.fork(), topic, previous.baseline.seq));
  }

  /** What has been recorded so far. It is complete once `calmDown` has returned. */
  get history(): History {
    const { baseline, unresolved } = this.#previous;
    return {
      baseline,
      operations: [...unresolved, ...this.load.operations],
      log: this.#log,
      watches: this.#watchers.flatMap((watcher) => watcher.watches),
      finalStates: this.#finalStates,
      versionsMayRestart: performance.now() > TOMBSTONES_SAFE_MS,
    };
  }

  /** With no fault in force, the cluster must become whole and every watcher must catch up. */
  async calmDown(): Promise<void> {
    const testbed = this.#testbed;
    await this.load.stop();
    await testbed.settle();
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
    await Promise.all([this.load.stop(), ...this.#watchers.map((watcher) => watcher.stop())]);
  }

  async #readState(node: LocalNode): Promise<FinalState> {
    const keys = this.#workload.addresses;
    const { items, seq } = await this.#read<{ items: (Entry | null)[]; seq: number }>(node, "POST", "/mget", { keys });
    return { name: node.id, seq, items: items.flatMap((item) => (item ? toEntry(item) : [])) };
  }

  async #readLog(node: LocalNode): Promise<void> {
    for (let hasMore = true; hasMore; ) {
      const after = this.#log.at(-1)?.seq ?? this.#previous.baseline.seq;
      const page = await this.#read<{ changes: Change[]; hasMore: boolean }>(node, "GET", `/changes?after=${after}`);
      this.#log.push(...page.changes.map(toChange));
      hasMore = page.hasMore;
    }
  }

  #read<T>(node: LocalNode, method: string, path: string, body?: unknown): Promise<NonNullable<T>> {
    return this.#testbed.until(`${method} ${path} on ${node.id}`, async () => {
      const reply = await this.#testbed.request(node, method, path, body);
      if (reply.status !== 200) throw new Error(reply.text);
      return reply.body as T;
    });
  }
}
