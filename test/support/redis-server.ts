/** A real `redis-server` on loopback. Guard its tests with `hasPrograms("redis-server")`. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort, until } from "./local-cluster.ts";
import { programPath } from "./programs.ts";

export class RedisServer implements AsyncDisposable {
  readonly port = freePort();
  readonly url = `redis://127.0.0.1:${this.port}`;
  readonly #directory = mkdtempSync(join(tmpdir(), "concordance-redis-"));
  readonly process: Bun.Subprocess<"ignore", "pipe", "ignore">;
  #output = "";

  private constructor(flags: string[]) {
    const own = ["--bind", "127.0.0.1", "--port", `${this.port}`, "--dir", this.#directory, "--save", ""];
    this.process = Bun.spawn([programPath("redis-server") ?? "redis-server", ...own, ...flags], {
      stdio: ["ignore", "pipe", "ignore"],
    });
    void this.#collect();
  }

  /** `flags` are Redis's own, such as `--requirepass`. */
  static async start(flags: string[] = []): Promise<RedisServer> {
    const server = new RedisServer(flags);
    await until("redis-server to listen", () => server.#output.includes("Ready to accept")).catch(async (error) => {
      await server.stop();
      throw new Error(`${error.message}. It printed:\n${server.#output}`);
    });
    return server;
  }

  async stop(): Promise<void> {
    this.process.kill("SIGKILL");
    await this.process.exited;
    rmSync(this.#directory, { recursive: true, force: true });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #collect(): Promise<void> {
    for await (const chunk of this.process.stdout) this.#output += Buffer.from(chunk).toString();
  }
}
