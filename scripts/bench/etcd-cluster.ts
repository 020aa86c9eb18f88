/** Runs three etcd nodes on loopback, with etcd's defaults unless flags say otherwise. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Subprocess } from "bun";
import { freePort, until } from "../../test/support/local-cluster.ts";
import { EtcdClient } from "./clients/etcd-client.ts";
import { spawnRival } from "./rival-process.ts";
import type { Member, Store } from "./store.ts";

/** etcd draws each timeout between one and two times this, which makes it Concordance's 150 to 300 ms. */
export const SHORT_TIMEOUTS = ["--election-timeout", "150", "--heartbeat-interval", "30"];

/** The installed etcd's version. Throws, with the remedy, where there is none. */
export function etcdVersion(): string {
  if (!Bun.which("etcd")) {
    throw new Error("etcd is not on PATH. Install it (on Debian: apt install etcd-server), or pass --only concordance");
  }
  const { stdout } = Bun.spawnSync(["etcd", "--version"]);
  return /Version: (\S+)/.exec(stdout.toString())?.[1] ?? "of unknown version";
}

class EtcdNode implements Member {
  readonly port = freePort();
  readonly peerUrl = `http://127.0.0.1:${freePort()}`;
  readonly id: string;
  flags: string[] = [];
  process: Subprocess | undefined;

  constructor(id: string) {
    this.id = id;
  }

  get #url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  async start(): Promise<void> {
    const clients = ["--listen-client-urls", this.#url, "--advertise-client-urls", this.#url];
    const peers = ["--listen-peer-urls", this.peerUrl, "--initial-advertise-peer-urls", this.peerUrl];
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("ETCD_")));
    this.process = spawnRival(["etcd", "--name", this.id, ...clients, ...peers, ...this.flags], env);
    await this.ready();
  }

  async ready(): Promise<void> {
    await until(`etcd node ${this.id}`, async () => (await this.#fetch("/health")).ok);
  }

  async kill(): Promise<void> {
    this.process?.kill("SIGKILL");
    await this.process?.exited;
  }

  async status(): Promise<{ leads: boolean; term: number }> {
    const response = await this.#fetch("/v3/maintenance/status", { method: "POST", body: "{}" });
    const status = (await response.json()) as { header: { member_id: string }; leader: string; raftTerm: string };
    return { leads: status.leader === status.header.member_id, term: Number(status.raftTerm) };
  }

  #fetch(path: string, init: RequestInit = {}): Promise<Response> {
    return fetch(this.#url + path, { ...init, signal: AbortSignal.timeout(2000) });
  }
}

export class EtcdCluster implements Store {
  readonly members = ["e1", "e2", "e3"].map((id) => new EtcdNode(id));
  readonly #directory = mkdtempSync(join(tmpdir(), "concordance-etcd-"));

  static async start(flags: string[] = []): Promise<EtcdCluster> {
    const cluster = new EtcdCluster();
    const all = cluster.members.map((node) => `${node.id}=${node.peerUrl}`).join(",");
    for (const node of cluster.members) {
      node.flags = ["--data-dir", join(cluster.#directory, node.id), "--initial-cluster", all, ...flags];
    }
    try {
      await Promise.all(cluster.members.map((node) => node.start()));
      return cluster;
    } catch (error) {
      await cluster[Symbol.asyncDispose]();
      throw error;
    }
  }

  leader(): Promise<Member> {
    return until("an etcd leader", async () => {
      for (const node of this.members) if ((await node.status()).leads) return node;
    });
  }

  connect(member: Member): Promise<EtcdClient> {
    return EtcdClient.open(member.port);
  }

  multiplexes(): boolean {
    return true;
  }

  watcher(member: Member): Promise<EtcdClient> {
    return EtcdClient.open(member.port);
  }

  async term(): Promise<number> {
    const statuses = await Promise.all(this.members.map((node) => node.status()));
    return Math.max(...statuses.map((status) => status.term));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.members.map((node) => node.kill()));
    rmSync(this.#directory, { recursive: true, force: true });
  }
}
