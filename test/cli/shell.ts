/** Runs the command line as a user would: in this process where that is enough, and as a child where it is not. */

import { runCli } from "../../src/cli/main.ts";
import { loadFeatures } from "../../src/main.ts";
import { MAIN } from "../support/local-cluster.ts";

export interface Setting {
  env?: Record<string, string | undefined>;
  input?: string | Uint8Array;
  /** What a person at a terminal answers. Without it there is nobody to ask. */
  answer?: string;
  /** Happens while that person thinks. */
  meanwhile?(): Promise<unknown>;
  columns?: number;
}

/** Splits a command line at spaces. Arguments that hold one are given in a list. */
function argvOf(command: string | string[]): string[] {
  return typeof command === "string" ? command.split(" ") : command;
}

export class Shell {
  readonly #url: () => string;

  constructor(url: () => string) {
    this.#url = url;
  }

  /** Starts a command. What it has printed so far can be read while it runs. */
  start(command: string | string[], { env, input = "", answer, meanwhile, columns }: Setting = {}) {
    const handlers = new Set<(signal: NodeJS.Signals) => void>();
    const printed = { out: "", err: "" };
    const bytes: Uint8Array[] = [];
    const ask = async (question: string): Promise<string> => {
      printed.err += question;
      await meanwhile?.();
      return answer ?? "";
    };
    const exited = runCli(argvOf(command), loadFeatures, {
      env: { PATH: process.env.PATH, CONCORDANCE_URL: this.#url(), ...env },
      out: (text) => {
        printed.out += text;
      },
      err: (text) => {
        printed.err += text;
      },
      async send(stream, data) {
        printed[stream] += Buffer.from(data).toString();
        if (stream === "out") bytes.push(Buffer.from(data));
      },
      columns,
      errIsTerminal: false,
      input: () => new Blob([input]).stream(),
      ask: answer === undefined ? undefined : ask,
      onSignals(_signals, handler) {
        handlers.add(handler);
        return { [Symbol.dispose]: () => void handlers.delete(handler) };
      },
    });
    const signal = (name: NodeJS.Signals): void => {
      for (const handler of handlers) handler(name);
    };
    return { printed, bytes, exited, signal };
  }

  async run(command: string | string[], setting?: Setting) {
    const { printed, exited } = this.start(command, setting);
    return { code: await exited, ...printed };
  }

  /** Gives the output of a command that must succeed. */
  async out(command: string | string[], setting?: Setting): Promise<string> {
    const { code, out, err } = await this.run(command, setting);
    if (code !== 0) throw new Error(`${command} exited with ${code}: ${err}`);
    return out;
  }

  async bytes(command: string | string[], setting?: Setting): Promise<Buffer> {
    const { printed, bytes, exited } = this.start(command, setting);
    if ((await exited) !== 0) throw new Error(`${command} failed: ${printed.err}`);
    return Buffer.concat(bytes);
  }

  async json(command: string | string[], setting?: Setting) {
    return JSON.parse(await this.out([...argvOf(command), "--json"], setting));
  }

  spawn(command: string | string[]) {
    const env = { PATH: process.env.PATH, CONCORDANCE_URL: this.#url() };
    return Bun.spawn([process.execPath, MAIN, ...argvOf(command)], { env, stdio: ["ignore", "pipe", "pipe"] });
  }
}
