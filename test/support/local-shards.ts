/** Runs several shards of real nodes on loopback. */
import { LocalCluster, type LocalNode, type NodeOptions, until } from "./local-cluster.ts";

export class LocalShards implements AsyncDisposable {
  readonly clusters = new Map<string, LocalCluster>();
  readonly #options: NodeOptions;

  constructor(home: LocalCluster, options: NodeOptions = {}) {
    this.clusters.set("home", home);
    this.#options = options;
  }

  /** `sizes` has each shard's number of nodes, home's first. */
  static async start(sizes: Record<string, number>, options: NodeOptions = {}): Promise<LocalShards> {
    const shards = new LocalShards(new LocalCluster(sizes.home ?? 1, options), options);
    try {
      for (const [name, size] of Object.entries(sizes)) if (name !== "home") shards.layOut(name, size);
      await Promise.all(shards.nodes.map((node) => node.start()));
      await shards.ready();
      return shards;
    } catch (error) {
      await shards.stop();
      throw error;
    }
  }

  get home(): LocalCluster {
    return this.of("home");
  }

  get nodes(): LocalNode[] {
    return [...this.clusters.values()].flatMap(({ nodes }) => nodes);
  }

  of(name: string): LocalCluster {
    return this.clusters.get(name) as LocalCluster;
  }

  /** A shard's first node. */
  node(name: string): LocalNode {
    return this.of(name).nodes[0] as LocalNode;
  }

  flagsOf(name: string): string[] {
    return ["--shard", name, "--home", this.home.nodes.map(({ address }) => address).join(",")];
  }

  /** Starts none of its nodes. */
  layOut(name: string, size: number, options = this.#options): LocalCluster {
    const cluster = new LocalCluster(size, { ...options, flags: [...this.flagsOf(name), ...(options.flags ?? [])] });
    this.clusters.set(name, cluster);
    return cluster;
  }

  async add(name: string, size = 1): Promise<LocalCluster> {
    const cluster = this.layOut(name, size);
    await Promise.all(cluster.nodes.map((node) => node.start()));
    await cluster.ready();
    return cluster;
  }

  async ready(): Promise<void> {
    await Promise.all(this.clusters.values().map((cluster) => cluster.ready()));
  }

  /** Asks for a move, and waits until the tenant is there. */
  async move(tenant: string, shard: string, timeoutMs?: number): Promise<void> {
    const { status, text } = await this.#any.request("POST", `/tenants/${encodeURIComponent(tenant)}/move`, { shard });
    if (status !== 200) throw new Error(`The move was refused: ${text}`);
    const { shard: reached, moveFailure } = await this.settled(tenant, timeoutMs);
    if (reached !== shard) throw new Error(`${tenant} is on ${reached}, and not on ${shard}: ${moveFailure}`);
  }

  /** The tenant, once home has no move of it. */
  settled(tenant: string, timeoutMs?: number) {
    const shown = async () => {
      const moves = await this.#any.request("GET", `/moves?start=${encodeURIComponent(tenant)}&limit=1`);
      if (moves.status !== 200 || moves.body.items[0]?.tenant === tenant) throw new Error(moves.text);
      const { status, body } = await this.#any.request("GET", `/tenants/${encodeURIComponent(tenant)}`);
      return status === 200 && body;
    };
    return until(`the move of ${tenant} to end`, shown, timeoutMs);
  }

  async stop(): Promise<void> {
    await Promise.all(this.clusters.values().map((cluster) => cluster.stop()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  get #any(): LocalNode {
    return this.nodes.find(({ running }) => running) as LocalNode;
  }
}
