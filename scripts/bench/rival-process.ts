/** Starts another system's server, so that it cannot outlive the benchmark. */
import type { Subprocess } from "bun";

export function spawnRival(command: string[], env = process.env): Subprocess {
  const child = Bun.spawn(command, { env, stdio: ["ignore", "ignore", "ignore"] });
  const reap = (): void => child.kill("SIGKILL");
  process.on("exit", reap);
  void child.exited.then(() => process.off("exit", reap));
  return child;
}
