/** All that a command knows of the process it runs in, so that a test can stand in for it. */
import { writeSync } from "node:fs";
import { createInterface } from "node:readline";

export interface Terminal {
  env: Record<string, string | undefined>;
  out(text: string): void;
  err(text: string): void;
  /** Width of standard output, or undefined if it is not a terminal. */
  columns: number | undefined;
  errIsTerminal: boolean;
  readInput(): Promise<Uint8Array>;
  /** Asks a question and gives the answer. Undefined if nobody is there to ask. */
  ask: ((question: string) => Promise<string>) | undefined;
  /** Handles the signals that ask a process to stop, until the result is disposed of. */
  onStop(handler: (signal: NodeJS.Signals) => void): Disposable;
}

/** The reader of standard output has gone, as `head` does when it has enough. */
export class OutputClosed extends Error {}

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export function processTerminal(): Terminal {
  return {
    env: process.env,
    out: (text) => {
      if (!writeAll(1, text)) throw new OutputClosed();
    },
    err: (text) => void writeAll(2, text),
    columns: process.stdout.isTTY ? process.stdout.columns || 80 : undefined,
    errIsTerminal: process.stderr.isTTY === true,
    readInput: () => Bun.stdin.bytes(),
    ask: process.stdin.isTTY && process.stderr.isTTY ? ask : undefined,
    onStop(handler) {
      const listeners = STOP_SIGNALS.map((signal) => [signal, () => handler(signal)] as const);
      for (const [signal, listener] of listeners) process.on(signal, listener);
      return {
        [Symbol.dispose]() {
          for (const [signal, listener] of listeners) process.off(signal, listener);
        },
      };
    },
  };
}

/** Blocks until all is written, so that a slow pipe holds the command back and an exit cuts nothing off. */
function writeAll(descriptor: number, text: string): boolean {
  const bytes = Buffer.from(text);
  for (let written = 0; written < bytes.length; ) {
    try {
      written += writeSync(descriptor, bytes, written);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === "EPIPE") return false;
      if (code !== "EAGAIN") throw error;
      Bun.sleepSync(1);
    }
  }
  return true;
}

function ask(question: string): Promise<string> {
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  return new Promise((resolve) => {
    const abandon = (): void => {
      writeAll(2, "\n");
      resolve("");
    };
    lines.once("close", abandon);
    lines.question(question, (answer) => {
      resolve(answer);
      lines.off("close", abandon).close();
    });
  });
}
