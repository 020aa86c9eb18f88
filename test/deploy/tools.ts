/** Runs the programs that stand around a cluster, on configurations taken from the manual. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Subprocess } from "bun";
import { until } from "../support/local-cluster.ts";
import { programPath } from "../support/programs.ts";

export const ROOT = join(import.meta.dir, "../..");

export function pageOf(name: string): string {
  return readFileSync(join(ROOT, `docs/${name}.md`), "utf8");
}

/** The page's first code block in this language, or a later one. */
export function blockOf(page: string, language: string, position = 0): string {
  const block = [...pageOf(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\`$`, "gms"))][position]?.[1];
  if (!block) throw new Error(`docs/${page}.md has no ${language} block`);
  return block;
}

/** Throws if there is nothing to replace, so that an edit of the manual cannot leave one of its addresses in use. */
export function replaced(text: string, replacements: Record<string, string>): string {
  return Object.entries(replacements).reduce((result, [from, to]) => {
    if (!result.includes(from)) throw new Error(`The configuration no longer has "${from}"`);
    return result.replace(from, () => to);
  }, text);
}

export class Daemon implements AsyncDisposable {
  readonly #process: Subprocess<"ignore", "ignore", "pipe">;
  readonly #output: Promise<string>;

  private constructor(program: string, args: string[]) {
    this.#process = Bun.spawn([programPath(program), ...args], { stdio: ["ignore", "ignore", "pipe"] });
    this.#output = this.#process.stderr.text();
    const reap = (): void => this.#process.kill("SIGKILL");
    process.on("exit", reap);
    void this.#process.exited.then(() => process.off("exit", reap));
  }

  /** Starts the program, and waits until `readyUrl` answers 200. */
  static async start(program: string, args: string[], readyUrl: string): Promise<Daemon> {
    const daemon = new Daemon(program, args);
    const exited = (): boolean => daemon.#process.exitCode !== null;
    const ended = await until(program, async () => exited() || (await fetch(readyUrl)).ok).catch(() => false);
    if (ended && !exited()) return daemon;
    await daemon.stop();
    throw new Error(`${program} did not start. It printed:\n${await daemon.#output}`);
  }

  async stop(): Promise<void> {
    this.#process.kill("SIGKILL");
    await this.#process.exited;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
