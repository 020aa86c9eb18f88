/** Somebody who has saved the blocks of recipes-http.md as files and runs them, with a tenant and a token of their own. */
import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Subprocess } from "bun";
import { freePort, type LocalNode, until } from "../support/local-cluster.ts";
import { blocksOf, readPage } from "./pages.ts";

const PAGE = readPage("docs/recipes-http.md");
const FILE_NAME = /^# (\w+\.\w+)\n/;

export const LANGUAGES = {
  sh: { program: "sh", extension: "sh" },
  python: { program: "python3", extension: "py" },
};
export type Language = keyof typeof LANGUAGES;

/** The blocks that are commands to type, and not files to save. */
export const COMMANDS = blocksOf(PAGE, "sh").filter((code) => !FILE_NAME.test(code));

/** Sees a request before the node does. It may hold it up, or answer in the node's place. */
type Meddler = (path: string) => Response | undefined | Promise<Response | undefined>;

export class Reader implements AsyncDisposable {
  readonly tenant: string;
  readonly #language: Language;
  readonly #node: LocalNode;
  readonly #directory: string;
  readonly #cleanup = new AsyncDisposableStack();
  #token = "";

  private constructor(language: Language, tenant: string, node: LocalNode) {
    this.tenant = tenant;
    this.#language = language;
    this.#node = node;
    this.#directory = join(node.dataDir, "..", tenant);
  }

  static async start(language: Language, node: LocalNode): Promise<Reader> {
    const reader = new Reader(language, `t${crypto.randomUUID().slice(0, 8)}`, node);
    mkdirSync(reader.#directory);
    for (const code of blocksOf(PAGE, language)) {
      const name = code.match(FILE_NAME)?.[1];
      if (name) writeFileSync(join(reader.#directory, name), reader.adapt(code));
    }
    reader.#token = (await reader.call("POST", "/tokens", { tenant: reader.tenant, access: "write" })).token;
    return reader;
  }

  adapt(code: string): string {
    return code.replaceAll("acme", this.tenant).replaceAll("http://127.0.0.1:4100", this.#node.url);
  }

  /** Calls the node with the API key. Write the tenant as `acme`. */
  async call(method: string, path: string, body?: unknown) {
    const forward = method === "GET" ? "" : "?forward=true";
    const adapted = body && JSON.parse(this.adapt(JSON.stringify(body)));
    const answer = await this.#node.request(method, this.adapt(path) + forward, adapted);
    if (answer.status !== 200) throw new Error(`${method} ${path}: ${answer.text}`);
    return answer.body;
  }

  /** Starts a recipe. All append to one file, which therefore shows who printed first. */
  run(recipe: string, args: string[] = [], env: Record<string, string> = {}): Subprocess {
    const { program, extension } = LANGUAGES[this.#language];
    const [stdout, stderr] = ["out", "err"].map((name) => openSync(join(this.#directory, name), "a"));
    const child = Bun.spawn([program, join(this.#directory, `${recipe}.${extension}`), ...args], {
      env: {
        ...process.env,
        no_proxy: "127.0.0.1",
        // Without it, Python ends a line in a second write, which another process can get ahead of.
        PYTHONUNBUFFERED: "",
        CONCORDANCE_URL: this.#node.url,
        CONCORDANCE_API_KEY: this.#token,
        TTL_MS: "2000",
        ...env,
      },
      stdio: ["ignore", stdout, stderr],
      detached: true,
    });
    for (const descriptor of [stdout, stderr]) closeSync(descriptor);
    const reap = (): void => killGroup(child);
    process.on("exit", reap);
    this.#cleanup.defer(async () => {
      process.off("exit", reap);
      reap();
      await child.exited;
    });
    return child;
  }

  /** The URL of a way to the node that passes `meddle`. */
  relay(meddle: Meddler): string {
    const server = Bun.serve({
      hostname: "127.0.0.1",
      port: freePort(),
      idleTimeout: 0,
      fetch: async (request) => {
        const { pathname, search } = new URL(request.url);
        const { method, headers } = request;
        const body = (await request.text()) || undefined;
        const answer = await meddle(pathname);
        return (
          answer ?? (await fetch(this.#node.url + pathname + search, { method, headers, body, redirect: "manual" }))
        );
      },
      error: () => new Response(null, { status: 502 }),
    });
    this.#cleanup.defer(() => void server.stop(true));
    return server.url.origin;
  }

  get lines(): string[] {
    return readFileSync(join(this.#directory, "out"), "utf8").split("\n").slice(0, -1);
  }

  get errors(): string {
    return readFileSync(join(this.#directory, "err"), "utf8");
  }

  /** Like `until`, but a failure shows what the recipes have printed. */
  until<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    return until(what, probe).catch((error) => {
      throw new Error(`${error.message}. The recipes printed:\n${this.lines.join("\n")}\n${this.errors}`);
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#cleanup.disposeAsync();
  }
}

/** A shell's `curl` and `sleep` go with it. */
export function killGroup(child: Subprocess): void {
  if (child.exitCode !== null || child.signalCode !== null) return;
  try {
    process.kill(-child.pid, "SIGKILL");
  } catch {
    // It has just ended by itself.
  }
}
