/** Stands for a user's machine: a PATH that holds only the named programs, and none of this checkout's settings. */
import { mkdtempSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { until } from "../support/local-cluster.ts";

export interface Outcome {
  code: number;
  stdout: string;
  stderr: string;
}

/** What `npm run` sets for its scripts, and a node's settings. A registry chosen in the environment stays. */
const FOREIGN = /^(npm_(?!config_(registry|cache)$)|CONCORDANCE_|INIT_CWD$|NODE$|FORCE_COLOR$)/;
const INSTALL_TIMEOUT_MS = 240_000;

export class Machine {
  readonly env: Record<string, string | undefined>;

  constructor(parent: string, programs: string[]) {
    const path = mkdtempSync(join(parent, "path-"));
    for (const name of programs) {
      const found = name === "bun" ? process.execPath : Bun.which(name);
      if (!found) throw new Error(`This test needs ${name} on PATH.`);
      symlinkSync(found, join(path, name));
    }
    const blanked = Object.keys(process.env).filter((name) => FOREIGN.test(name));
    this.env = { ...process.env, ...Object.fromEntries(blanked.map((name) => [name, undefined])), PATH: path };
  }

  async attempt(cwd: string, ...command: string[]): Promise<Outcome> {
    const child = Bun.spawn(command, { cwd, env: this.env, stderr: "pipe", timeout: INSTALL_TIMEOUT_MS });
    const [code, stdout, stderr] = await Promise.all([child.exited, child.stdout.text(), child.stderr.text()]);
    return { code, stdout, stderr };
  }

  /** Gives what the command printed, and throws if it fails. */
  async run(cwd: string, ...command: string[]): Promise<string> {
    const { code, stdout, stderr } = await this.attempt(cwd, ...command);
    if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}:\n${stdout}${stderr}`);
    return stdout.trim();
  }

  start(cwd: string, ...command: string[]): Job {
    return new Job(cwd, command, this.env);
  }
}

/** A command in a process group of its own, as a shell would start it. */
class Job implements Disposable {
  readonly process: Bun.Subprocess<"ignore", "pipe", "pipe">;
  output = "";
  #openStreams = 2;

  constructor(cwd: string, command: string[], env: Machine["env"]) {
    this.process = Bun.spawn(command, { cwd, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
    void this.#collect(this.process.stdout);
    void this.#collect(this.process.stderr);
  }

  /** Waits until the output holds `text` so many times. */
  async printed(text: string, times = 1): Promise<void> {
    const seen = (): boolean => this.output.split(text).length > times;
    await until(text, () => seen() || this.#openStreams === 0, INSTALL_TIMEOUT_MS);
    if (!seen()) throw new Error(`It ended without printing ${text}:\n${this.output}`);
  }

  /** Waits for a node that was started on a free port, and gives its URL. */
  async url(): Promise<string> {
    await this.printed('"msg":"Ready"');
    return /"url":"(.+?)"/.exec(this.output)?.[1] ?? "";
  }

  pressCtrlC(): void {
    process.kill(-this.process.pid, "SIGINT");
  }

  /** Its exit code or signal, once every process that shares its output has ended too. */
  async ended(): Promise<number | string | null> {
    await until("the job and its children to end", () => this.#openStreams === 0);
    await this.process.exited;
    return this.process.signalCode ?? this.process.exitCode;
  }

  [Symbol.dispose](): void {
    if (this.#openStreams > 0) process.kill(-this.process.pid, "SIGKILL");
  }

  async #collect(stream: ReadableStream<Uint8Array>): Promise<void> {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) this.output += text;
    this.#openStreams--;
  }
}
