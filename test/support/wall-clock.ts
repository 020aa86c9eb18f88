/** Sets the wall clock of child processes, while they run and across their restarts. Their monotonic clock stays true. */
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { MAIN } from "./local-cluster.ts";

export class WallClock {
  /** For `NodeOptions`. */
  readonly options: { command: string[]; env: Record<string, string> };
  readonly #file: string;

  constructor(file: string) {
    this.#file = file;
    const command = [process.execPath, "--preload", join(import.meta.dir, "wall-clock-preload.ts"), MAIN];
    this.options = { command, env: { WALL_CLOCK_FILE: file } };
    this.set(0);
  }

  /** Puts the clock this far ahead of the true one. */
  set(skewMs: number): void {
    writeFileSync(`${this.#file}.new`, String(skewMs));
    renameSync(`${this.#file}.new`, this.#file);
  }
}
