/** A real `nats-server -js` on loopback. Guard its tests with `hasPrograms("nats-server")`. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { jetstreamManager, type StreamConfig } from "@nats-io/jetstream";
import { type ConnectionOptions, connect, type NatsConnection } from "@nats-io/transport-node";
import { freePort, until } from "./local-cluster.ts";
import { programPath } from "./programs.ts";

export interface NatsOptions {
  /** Lines for its configuration file. */
  config?: string;
  /** What a client needs under that configuration, such as a password. */
  client?: ConnectionOptions;
}

export class NatsServer implements AsyncDisposable {
  readonly port = freePort();
  readonly address = `127.0.0.1:${this.port}`;
  readonly #directory = mkdtempSync(join(tmpdir(), "concordance-nats-"));
  readonly #options: NatsOptions;
  #process: Bun.Subprocess | undefined;
  #connection: NatsConnection | undefined;

  /** Takes a port, and starts nothing. */
  constructor(options: NatsOptions = {}) {
    this.#options = options;
  }

  static async start(options?: NatsOptions): Promise<NatsServer> {
    const server = new NatsServer(options);
    await server.start();
    return server;
  }

  get connection(): NatsConnection {
    if (!this.#connection) throw new Error("nats-server is not running.");
    return this.#connection;
  }

  /** After `stop`, it comes back on the same port with its streams. */
  async start(): Promise<void> {
    const config = join(this.#directory, "nats.conf");
    writeFileSync(config, `listen: "${this.address}"\n${this.#options.config ?? ""}\n`);
    const command = [programPath("nats-server") ?? "nats-server", "-js", "-sd", this.#directory, "-c", config];
    this.#process = Bun.spawn(command, { stdio: ["ignore", "ignore", "ignore"] });
    const options = { servers: this.address, reconnect: false, ...this.#options.client };
    this.#connection = await until("nats-server to listen", () => connect(options)).catch(async (error) => {
      await this.stop();
      throw error;
    });
  }

  async stop(): Promise<void> {
    await this.#connection?.close();
    this.#connection = undefined;
    this.#process?.kill("SIGKILL");
    await this.#process?.exited;
  }

  /** Makes a stream that takes the subject of the same name. */
  async addStream(name: string, config: Partial<StreamConfig> = {}): Promise<void> {
    await (await jetstreamManager(this.connection)).streams.add({ name, subjects: [name], ...config });
  }

  /** All that a stream holds, oldest first. */
  async stored(name: string) {
    const { streams } = await jetstreamManager(this.connection);
    const { first_seq: first, messages } = (await streams.info(name)).state;
    const found = await Promise.all(
      Array.from({ length: messages }, (_, index) => streams.getMessage(name, { seq: first + index })),
    );
    return found.map((message) => ({
      body: message?.string(),
      headers: Object.fromEntries(Array.from(message?.header ?? [], ([header, values]) => [header, values.join()])),
    }));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
    rmSync(this.#directory, { recursive: true, force: true });
  }
}
