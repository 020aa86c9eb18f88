/** The cluster with a million keys, which is loaded once for all the scenarios that need it. */
import { ConcordanceCluster } from "../concordance-cluster.ts";
import { Dataset } from "../dataset.ts";
import { count, seconds } from "../markdown.ts";
import { type BenchOptions, sized } from "../options.ts";
import { bulkLoad } from "./bulk-load.ts";

export class LargeCluster implements AsyncDisposable {
  readonly dataset = new Dataset(0);
  readonly fullKeys: number;
  readonly #options: BenchOptions;
  #cluster: ConcordanceCluster | undefined;

  constructor(options: BenchOptions) {
    this.#options = options;
    this.fullKeys = sized(1_000_000, options);
  }

  /** Starts the cluster if need be, and adds keys until it holds this many. */
  async growTo(keys: number): Promise<ConcordanceCluster> {
    this.#cluster ??= await ConcordanceCluster.startMeasured(this.#options.tuning);
    if (keys <= this.dataset.keys) return this.#cluster;
    using client = await this.#cluster.connectToLeader();
    const startedAt = performance.now();
    await bulkLoad(client, this.dataset, { from: this.dataset.keys, to: keys });
    this.dataset.keys = keys;
    this.#options.progress(`Grew to ${count(keys)} keys in ${seconds(performance.now() - startedAt)}`);
    return this.#cluster;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#cluster?.[Symbol.asyncDispose]();
  }
}
