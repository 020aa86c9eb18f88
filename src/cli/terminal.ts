/** All that a command knows of the process it runs in, so that a test can stand in for it. */
import { write, writeSync } from "node:fs";
import { createInterface } from "node:readline";

export interface Terminal {
  env: Record<string, string | undefined>;
  out(text: string): void;
  err(text: string): void;
  /**
   * Writes to standard output or error, and leaves the process free to handle signals while it waits for a reader. Await it
   * before writing anything else.
   */
  send(stream: "out" | "err", data: string | Uint8Array): Promise<void>;
  /** Width of standard output, or undefined if it is not a terminal. */
  columns: number | undefined;
  errIsTerminal: boolean;
  input(): ReadableStream<Uint8Array>;
  /** Asks a question and gives the answer. Undefined if nobody is there to ask. */
  ask: ((question: string) => Promise<string>) | undefined;
  /** Handles signals until the result is disposed of. */
  onSignals(signals: readonly NodeJS.Signals[], handler: (signal: NodeJS.Signals) => void): Disposable;
}

/** The reader of standard output has gone, as `head` does when it has enough. */
export class OutputClosed extends Error {}

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export function processTerminal(): Terminal {
  return {
    env: process.env,
    out: (text) => {
      if (!writeAll(1, text)) throw new OutputClosed();
    },
    err: (text) => void writeAll(2, text),
    send: (stream, data) => sendAll(stream === "out" ? 1 : 2, Buffer.from(data)),
    columns: process.stdout.isTTY ? process.stdout.columns || 80 : undefined,
    errIsTerminal: process.stderr.isTTY === true,
    input: () => Bun.stdin.stream(),
    ask: process.stdin.isTTY && process.stderr.isTTY ? ask : undefined,
    onSignals(signals, handler) {
      const listeners = signals.map((signal) => [signal, () => handler(signal)] as const);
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

async function sendAll(descriptor: number, bytes: Uint8Array): Promise<void> {
  for (let written = 0; written < bytes.length; ) {
    const { error, count } = await new Promise<{ error: NodeJS.ErrnoException | null; count: number }>((resolve) =>
      write(descriptor, bytes.subarray(written), (error, count) => resolve({ error, count })),
    );
    if (!error) written += count;
    else if (error.code === "EAGAIN") await Bun.sleep(2);
    else if (error.code === "EPIPE" && descriptor === 2) return;
    else throw error.code === "EPIPE" ? new OutputClosed("The reader of standard output has gone.") : error;
  }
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
