/** The real clock and logger, which the simulator replaces with its own. */
import pino from "pino";
import type { Clock, Logger } from "../node/ports.ts";

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  defer: (callback) => void setImmediate(callback),
  every(intervalMs, callback) {
    const timer = setInterval(callback, intervalMs);
    return () => clearInterval(timer);
  },
};

/** JSON lines, or readable ones on a terminal. */
export async function createLogger(level: string): Promise<Logger> {
  const options = { level, base: undefined, formatters: { level: (label: string) => ({ level: label }) } };
  const pretty = process.stdout.isTTY ? (await import("pino-pretty")).default : undefined;
  return pino<never>(options, pretty?.({ sync: true, singleLine: true }) ?? pino.destination({ sync: true }));
}
