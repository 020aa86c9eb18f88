/** Runs three Concordance nodes on loopback, with the defaults unless the run's tuning says otherwise. */
import { LocalCluster, type LocalNode, MAIN } from "../../test/support/local-cluster.ts";
import type { Client } from "./clients/client.ts";
import { RestClient } from "./clients/rest-client.ts";
import { RpcClient } from "./clients/rpc-client.ts";
import { TypedClient } from "./clients/typed-client.ts";
import { measuringHolds } from "./holds.ts";
import type { NodeTuning } from "./options.ts";
import type { Member, Protocol, Store } from "./store.ts";

/** Load always goes to the leader. Forwarding only lets it go on after an election, so that the run can report one. */
const FLAGS = ["--follower-writes", "forward"];
const PROFILE_WRITING_MS = 60_000;

export class ConcordanceCluster implements Store {
  readonly #cluster = new LocalCluster(3);
  readonly #tuning: NodeTuning;

  constructor(tuning: NodeTuning) {
    this.#tuning = tuning;
    for (const node of this.members) this.#tune(node);
  }

  static async start(tuning: NodeTuning): Promise<ConcordanceCluster> {
    const cluster = new ConcordanceCluster(tuning);
    try {
      await Promise.all(cluster.members.map((node) => node.start()));
      await cluster.#cluster.ready();
      return cluster;
    } catch (error) {
      await cluster.#cluster.stop();
      throw error;
    }
  }

  /** As `start`, for a scenario, which reports how long the nodes' event loops were held. */
  static startMeasured(tuning: NodeTuning): Promise<ConcordanceCluster> {
    return ConcordanceCluster.start(measuringHolds(tuning));
  }

  get members(): readonly LocalNode[] {
    return this.#cluster.nodes;
  }

  /** Lays out one more node, which joins when it is started. */
  add(): LocalNode {
    const node = this.#cluster.add({ flags: ["--join", this.members.map((member) => member.address).join(",")] });
    this.#tune(node);
    return node;
  }

  leader(): Promise<LocalNode> {
    return this.#cluster.leader();
  }

  async term(): Promise<number> {
    const stopped = this.members.find((node) => !node.running);
    if (stopped) throw new Error(`${stopped.id} has stopped. It printed:\n${stopped.output.slice(-2000)}`);
    const statuses = await Promise.all(this.members.map((node) => node.status()));
    return Math.max(...statuses.map((status) => status.term));
  }

  async connect(member: Member, protocol: Protocol): Promise<Client> {
    if (protocol === "client") return new TypedClient(member.port);
    return protocol === "rest" ? RestClient.open(member.port) : RpcClient.open(member.port);
  }

  multiplexes(protocol: Protocol): boolean {
    return protocol !== "rest";
  }

  watcher(member: Member): Promise<RpcClient> {
    return RpcClient.open(member.port);
  }

  async connectToLeader(): Promise<RpcClient> {
    return RpcClient.open((await this.leader()).port);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // A profiler writes its file only when the process ends in good order.
    if (this.#tuning.runtimeFlags.length > 0 || Object.keys(this.#tuning.env).length > 0) {
      const impatience = setTimeout(() => void this.#cluster.stop(), PROFILE_WRITING_MS);
      await Promise.all(this.members.map((node) => node.kill("SIGTERM")));
      clearTimeout(impatience);
    }
    await this.#cluster.stop();
  }

  #tune(node: LocalNode): void {
    const { runtimeFlags, nodeFlags, env, main = MAIN } = this.#tuning;
    const named = (text: string): string => text.replaceAll("{node}", node.id);
    node.options = {
      command: [process.execPath, ...runtimeFlags.map(named), main],
      flags: [...(node.options.flags ?? []), ...FLAGS, ...nodeFlags.map(named)],
      env: Object.fromEntries(Object.entries(env).map(([name, value]) => [name, named(value)])),
    };
  }
}
