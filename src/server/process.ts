/** The process around a node: it heeds signals, builds the node anew after damage, and says why it ends. */
import { DamageError, FatalError, messageOf } from "../errors.ts";
import type { Logger } from "../node/ports.ts";
import { UsageError } from "../settings/flags.ts";
import { readSettings, type Settings } from "../settings/settings.ts";
import { withDescriptors } from "../storage/descriptors.ts";
import { classify } from "../storage/sqlite.ts";
import { Listener } from "./listener.ts";
import { LogSink } from "./log-sink.ts";
import type { Assembly, Host, RunningNode } from "./parts.ts";
import { createLogger } from "./system.ts";
import { Traffic } from "./traffic.ts";

/** How long a shutdown waits for sockets and files to close. Nothing is lost if they do not. */
const CLOSE_MS = 1000;
/** How long a repair waits for disk work that is under way. */
const SETTLE_MS = 60_000;
/** The process gives up after this many repairs in a row, if each was followed by new damage this soon. */
const FUTILE = { repairs: 5, withinMs: 1000 };

/** Resolves to the exit code, once the node has been told to stop or has failed to start. */
export async function runServer(argv: string[], assembly: Assembly): Promise<number> {
  const sink = new LogSink("stdout");
  try {
    const settings = readSettings(argv, process.env);
    await new NodeProcess(assembly, settings, await createLogger(settings.logLevel, sink), sink).run();
    return 0;
  } catch (error) {
    const failure = classify(error, "state");
    sayLast(failure);
    return failure instanceof UsageError ? 2 : 1;
  } finally {
    sink.finish();
  }
}

class NodeProcess {
  readonly #assembly: Assembly;
  readonly #host: Host;
  readonly #sink: LogSink;
  readonly #stopRequested = Promise.withResolvers<undefined>();
  #onFailure = (error: unknown): void => this.#halt(error);
  #repairs = 0;

  constructor(assembly: Assembly, settings: Settings, logger: Logger, sink: LogSink) {
    this.#assembly = assembly;
    const listener = new Listener(settings, logger);
    this.#host = {
      settings,
      logger,
      listener,
      traffic: new Traffic(),
      droppedLogLines: () => sink.dropped,
      repairs: () => this.#repairs,
    };
    this.#sink = sink;
  }

  async run(): Promise<void> {
    const fail = (error: unknown): void => this.#onFailure(error);
    process.on("uncaughtException", fail).on("unhandledRejection", fail);
    process.on("SIGHUP", () => this.#reloadTls());
    // A log file that has reached its size limit then fails a write, and does not end the process.
    process.on("SIGXFSZ", () => {});
    for (let futile = 0; ; this.#repairs++) {
      const ended = await this.#runUntilDamage();
      if (!ended) return;
      futile = ended.servedMs < FUTILE.withinMs ? futile + 1 : 0;
      if (futile <= FUTILE.repairs) continue;
      const remedy = "Replace the disk, and start with an empty directory or use `concordance restore` with a backup.";
      this.#halt(new FatalError(`${ended.damage.message}, again after ${FUTILE.repairs} repairs. ${remedy}`));
    }
  }

  /** Runs the node until it is told to stop, or until it meets damage, which is marked for its next start to repair. */
  async #runUntilDamage(): Promise<{ damage: DamageError; servedMs: number } | undefined> {
    const { settings, logger, listener } = this.#host;
    const damaged = Promise.withResolvers<DamageError>();
    let node: RunningNode | undefined;
    let marked = false;
    const onFailure = (error: unknown): void => {
      const damage = classify(error, "state");
      if (!(damage instanceof DamageError) || damage.file === "snapshot") this.#halt(damage);
      if (marked) return;
      marked = true;
      node?.stop(damage);
      logger.error({}, `${damage.message}. Repairing it.`);
      try {
        disk.dir.mark(damage);
      } catch (cause) {
        this.#halt(cause);
      }
      damaged.resolve(damage);
    };
    const { disk, store } = this.#assembly.openStores(settings.dataDir, onFailure);
    const closeDisk = (): Promise<void> => disk.close(() => store.close());
    try {
      node = await this.#assembly.serve(this.#host, { disk, store }, onFailure);
    } catch (error) {
      if (!(classify(error, "state") instanceof DamageError)) throw error;
      onFailure(error);
    }
    if (marked) node?.stop();
    this.#onFailure = onFailure;
    this.#heedStopSignals();
    const startedAt = performance.now();
    const damage = await Promise.race([this.#stopRequested.promise, damaged.promise]);
    if (damage) {
      const servedMs = performance.now() - startedAt;
      const impatience = setTimeout(() => this.#halt(new FatalError("The disk does not answer.")), SETTLE_MS);
      await closeDisk().finally(() => clearTimeout(impatience));
      return { damage, servedMs };
    }
    logger.info({}, "Shutting down");
    await Promise.race([node?.leave(), damaged.promise]);
    await Promise.race([Promise.all([listener.stop(), closeDisk()]), Bun.sleep(CLOSE_MS)]);
    return undefined;
  }

  /** Until the first start is over these signals end the process at once, which is as safe as any crash. */
  #heedStopSignals(): void {
    if (this.#repairs > 0) return;
    for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => this.#stopRequested.resolve(undefined));
  }

  #reloadTls(): void {
    const { settings, logger, listener } = this.#host;
    if (!settings.tls) {
      logger.info({}, "SIGHUP reloads the TLS files, and this node has none");
      return;
    }
    try {
      const tls = withDescriptors(settings.rereadTls);
      if (!Bun.deepEquals(tls, listener.tls)) listener.changeTls(tls);
      logger.info({}, "Reloaded the TLS certificate, key and CA");
    } catch (error) {
      logger.error({}, `Keeping the last good TLS files: ${messageOf(error)}`);
    }
  }

  /** Stops at once, before anything that is not on disk can be acknowledged. */
  #halt(error: unknown): never {
    const failure = classify(error, "state");
    const { logger, settings } = this.#host;
    try {
      if (failure instanceof FatalError) logger.error({}, `${failure.message} Stopping.`);
      else logger.error({ err: failure }, "Stopping after an unexpected error");
      if (!this.#sink.finish() || /fatal|silent/.test(settings.logLevel)) sayLast(failure);
    } finally {
      process.exit(1);
    }
  }
}

/** Gives the cause of an exit on standard error, which may be as stuck as the log. */
function sayLast(failure: unknown): void {
  const sink = new LogSink("stderr");
  sink.write(`${failure instanceof FatalError ? `concordance: ${failure.message}` : Bun.inspect(failure)}\n`);
  sink.finish();
}
