/** The real clock and logger, which the simulator replaces with its own. */
import { isatty } from "node:tty";
import pino from "pino";
import type { Clock, Logger } from "../node/ports.ts";
import { DEV_KEY } from "../settings/settings.ts";
import { RELEASE } from "../versions.ts";
import type { LogSink } from "./log-sink.ts";
import type { Host } from "./parts.ts";

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  defer: (callback) => void setImmediate(callback),
  every(intervalMs, callback) {
    const timer = setInterval(callback, intervalMs);
    return () => clearInterval(timer);
  },
};

/** Says where the node can be reached, once its port is open. */
export function logListening({ settings, logger, listener }: Host, nodeId: string, url: string): void {
  logger.info({ nodeId, version: RELEASE, port: listener.port, url, respPort: listener.resp?.port }, "listening");
  if (settings.apiKeys.includes(DEV_KEY))
    logger.info({}, "Using the well-known development key, on loopback only. Set --api-key for real use.");
}

/** JSON lines, or readable ones on a terminal. */
export async function createLogger(level: string, sink: LogSink): Promise<Logger> {
  const options = { level, base: undefined, formatters: { level: (label: string) => ({ level: label }) } };
  const pretty = isatty(1) ? (await import("pino-pretty")).prettyFactory({ singleLine: true }) : undefined;
  const logger = pino<never>(options, { write: (line) => sink.write(pretty ? pretty(line) : line) });
  sink.onRecovery = (lines) => logger.warn({ lines }, "Dropped log lines that could not be written");
  return logger;
}
