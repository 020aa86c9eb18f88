/** Runs one nats-server on loopback, and asks its monitoring port how it is set up. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Subprocess } from "bun";
import { freePort, until } from "../../../test/support/local-cluster.ts";
import { programPath } from "../../../test/support/programs.ts";
import { spawnRival } from "../rival-process.ts";
import type { Member } from "../store.ts";

const REMEDY = "Name release 2.10 or later with --nats-server, or pass --only concordance";

/** Its version. Throws, with the remedy, where there is no such program or it cannot flush every write. */
export function natsVersion(program: string): string {
  const path = programPath(program);
  if (!path) throw new Error(`${program} was not found. ${REMEDY}`);
  const version = /nats-server: v(\S+)/.exec(Bun.spawnSync([path, "--version"]).stdout.toString())?.[1];
  if (!version) throw new Error(`${program} is not nats-server. ${REMEDY}`);
  if (Bun.semver.order(version, "2.10.0") < 0)
    throw new Error(`nats-server ${version} does not know "sync_interval: always". ${REMEDY}`);
  return version;
}

export class NatsNode implements Member {
  readonly port = freePort();
  readonly routePort = freePort();
  readonly id: string;
  process: Subprocess | undefined;
  readonly #monitorPort = freePort();
  readonly #program: string;
  readonly #directory: string;

  constructor(id: string, program: string, parent: string) {
    this.id = id;
    this.#program = programPath(program) ?? program;
    this.#directory = join(parent, id);
    mkdirSync(this.#directory);
  }

  get #configuration(): string {
    return join(this.#directory, "nats.conf");
  }

  /** For its next start. All else is left at the defaults. */
  configure(peers: readonly NatsNode[], flushes: boolean): void {
    const routes = peers.filter((peer) => peer !== this).map((peer) => `nats://127.0.0.1:${peer.routePort}`);
    const settings = {
      server_name: this.id,
      listen: `127.0.0.1:${this.port}`,
      http: `127.0.0.1:${this.#monitorPort}`,
      jetstream: { store_dir: this.#directory, sync_interval: flushes ? "always" : undefined },
      cluster: { name: "bench", listen: `127.0.0.1:${this.routePort}`, routes },
    };
    writeFileSync(this.#configuration, JSON.stringify(settings, null, 2));
  }

  async start(): Promise<void> {
    this.process = spawnRival([this.#program, "--config", this.#configuration]);
    await this.ready();
  }

  async ready(): Promise<void> {
    await until(`nats-server ${this.id}`, async () => (await this.#monitor("/healthz")).ok, 60_000);
  }

  async kill(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    this.process?.kill(signal);
    await this.process?.exited;
  }

  async requireFlushing(): Promise<void> {
    const { config } = (await (await this.#monitor("/jsz")).json()) as { config?: { sync_always?: boolean } };
    if (!config?.sync_always) throw new Error(`nats-server ${this.id} does not say that it flushes every write`);
  }

  #monitor(path: string): Promise<Response> {
    return fetch(`http://127.0.0.1:${this.#monitorPort}${path}`, { signal: AbortSignal.timeout(2000) });
  }
}
