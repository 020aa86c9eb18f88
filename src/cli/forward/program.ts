/**
 * Delivers messages to a command's standard input, and takes exit 0 as its confirmation.
 *
 * The command has a session of its own. So Ctrl-C reaches only the worker, which lets it finish, and its process group can
 * be ended as a whole. Nothing in that group outlives the attempt, or it could overtake the next message with its key.
 */
import { Lifetime } from "../../client/timing.ts";
import { codeOf, messageOf } from "../../errors.ts";
import { CliError } from "../exit.ts";
import { compactJson } from "../output.ts";
import type { Terminal } from "../terminal.ts";
import { CONFIRMED, type Destination, type Message, type Outcome } from "./destination.ts";

const KEPT_STDERR_BYTES = 1000;
/** Between SIGTERM and SIGKILL, and how long a daemon that it has left may keep its standard error open. */
const GRACE_MS = 2000;

/** A stored value has no tab or line break, and a key has no control character. */
export const LINE_FORMATS = {
  value: ({ value }: Message): string => value.text,
  keyed: ({ key, value }: Message): string => (key === null ? value.text : `${key}\t${value.text}`),
  message: ({ id, key, value, headers, attempts, sentAt, redrives }: Message): string =>
    compactJson({ id, key, value, headers, attempts, sentAt, redrives }),
};

export interface ProgramSettings {
  format: keyof typeof LINE_FORMATS;
  /** The exit code with which the command says that it can take nothing now. */
  outageCode: number;
}

type Child = Bun.Subprocess<Uint8Array, "inherit", "pipe">;

export class Program implements Destination {
  /** Without the arguments, which may hold a password. */
  readonly label: string;
  readonly #command: string[];
  readonly #settings: ProgramSettings;
  readonly #terminal: Terminal;

  constructor(command: string[], settings: ProgramSettings, terminal: Terminal) {
    this.label = command[0] ?? "";
    this.#command = command;
    this.#settings = settings;
    this.#terminal = terminal;
    if (!Bun.which(this.label, { PATH: terminal.env.PATH }))
      throw new CliError("badInput", `There is no command "${this.label}" to run.`);
  }

  async deliver(messages: Message[], signal: AbortSignal): Promise<Outcome> {
    const line = LINE_FORMATS[this.#settings.format];
    const child = this.#start(Buffer.from(messages.map((message) => `${line(message)}\n`).join("")));
    const [running, grace] = [new Lifetime(signal), new Lifetime()];
    const stderr = this.#passOnStderr(child, grace);
    running.onEnd(() => {
      signalGroup(child, "SIGTERM");
      grace.endAfter(GRACE_MS);
    });
    grace.onEnd(() => signalGroup(child, "SIGKILL"));
    const code = await child.exited;
    const wasCutShort = signal.aborted;
    running.detach();
    signalGroup(child, "SIGKILL");
    grace.endAfter(GRACE_MS);
    const lastWords = await stderr.finally(() => grace.detach());

    // A command that handles SIGTERM may exit with 0 although it has not finished.
    if (wasCutShort) return { type: "refused", reason: messageOf(signal.reason) };
    if (code === 0) return CONFIRMED;
    const ended = `${this.label} ${child.signalCode ? `was ended by ${child.signalCode}` : `exited with ${code}`}`;
    const reason = lastWords ? `${ended}: ${lastWords}` : `${ended}.`;
    return { type: code === this.#settings.outageCode ? "outage" : "refused", reason };
  }

  async [Symbol.asyncDispose](): Promise<void> {}

  /** The input is handed over whole, so it does no harm if the command never reads it. */
  #start(input: Uint8Array): Child {
    try {
      return Bun.spawn(this.#command, { env: this.#terminal.env, detached: true, stdio: [input, "inherit", "pipe"] });
    } catch (error) {
      throw new CliError("badInput", `Cannot start "${this.label}": ${messageOf(error)}`);
    }
  }

  /** Gives the end of it. */
  async #passOnStderr({ stderr }: Child, patience: Lifetime): Promise<string> {
    const reader = stderr.getReader();
    patience.onEnd(() => void reader.cancel());
    let end = Buffer.alloc(0);
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      end = Buffer.concat([end, read.value]).subarray(-KEPT_STDERR_BYTES);
      await this.#terminal.send("err", read.value);
    }
    return end.toString().trim();
  }
}

function signalGroup({ pid }: Child, signal: NodeJS.Signals): void {
  try {
    process.kill(-pid, signal);
  } catch (error) {
    if (!["ESRCH", "EPERM"].includes(codeOf(error))) throw error;
  }
}
