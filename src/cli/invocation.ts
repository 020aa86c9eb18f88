/** One run of the command line: what every command is given. */
import type { ConcordanceClient } from "../client/index.ts";
import { type ConnectionFlags, connect } from "./connect.ts";
import { CliError } from "./exit.ts";
import { CliOutput } from "./output.ts";
import { STOP_SIGNALS, type Terminal } from "./terminal.ts";
import { printable } from "./text.ts";

export interface GlobalFlags extends ConnectionFlags {
  json?: boolean;
}

export class Invocation implements Disposable {
  readonly argv: readonly string[];
  readonly terminal: Terminal;
  /** Set by a command that throws no error but must not exit with 0, as when `lock` passes on its command's code. */
  exitCode = 0;
  readonly #flags: () => GlobalFlags;
  #output: CliOutput | undefined;
  #client: ConcordanceClient | undefined;

  /** Commands are declared before the flags are parsed, so those are read on first use. */
  constructor(argv: readonly string[], terminal: Terminal, flags: () => GlobalFlags) {
    this.argv = argv;
    this.terminal = terminal;
    this.#flags = flags;
  }

  get output(): CliOutput {
    this.#output ??= new CliOutput(this.terminal, this.#flags().json === true);
    return this.#output;
  }

  get client(): ConcordanceClient {
    this.#client ??= this.connect();
    return this.#client;
  }

  /** A further client, which the caller closes. With a URL, it talks to that node alone. */
  connect(url?: string): ConcordanceClient {
    return connect({ ...this.#flags(), ...(url && { url }) }, this.terminal.env);
  }

  /** Asks the user, and throws unless they agree. With no terminal to ask on, the error names the `flag` to pass. */
  async confirm(question: string, flag: string): Promise<void> {
    const { ask } = this.terminal;
    if (!ask) throw new CliError("badInput", `${question} Nothing was changed; pass ${flag} to go ahead.`);
    const answer = await ask(`${printable(question)} [y/N] `);
    if (!/^y(es)?$/i.test(answer.trim())) throw new CliError("failed", "Nothing was changed.");
  }

  /**
   * Runs work that must clean up when it is stopped. Meanwhile Ctrl-C fires its signal and does not end the process.
   */
  async interruptible<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    const stop = new AbortController();
    using _handler = this.terminal.onSignals(STOP_SIGNALS, (signal) =>
      stop.abort(new CliError("failed", `Stopped by ${signal}.`)),
    );
    return await work(stop.signal);
  }

  /** Runs work that goes on until Ctrl-C, which is then no failure, even if the work waits for its output to be read. */
  untilStopped(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    return this.interruptible(async (stop) => {
      try {
        await unlessStopped(stop, work(stop));
      } catch (error) {
        if (!stop.aborted) throw error;
      }
    });
  }

  [Symbol.dispose](): void {
    this.#output?.endProgress();
    this.#client?.close();
  }
}

/** Stops waiting for work that cannot be cancelled, such as a write that nobody reads. */
export async function unlessStopped<Result>(stop: AbortSignal, work: Promise<Result>): Promise<Result> {
  const { promise: stopped, reject } = Promise.withResolvers<never>();
  const onStop = (): void => reject(stop.reason);
  if (stop.aborted) onStop();
  stop.addEventListener("abort", onStop);
  return await Promise.race([stopped, work]).finally(() => stop.removeEventListener("abort", onStop));
}
