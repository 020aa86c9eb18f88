/** Builds a node from its parts and runs it. */
import type { Server } from "bun";
import { Authenticator } from "../api/credentials.ts";
import { Dispatcher } from "../api/dispatcher.ts";
import { Gateway, type SocketData } from "../api/gateway.ts";
import { Metrics } from "../api/metrics.ts";
import { describeApi } from "../api/openapi.ts";
import type { Services } from "../api/operation.ts";
import { operations } from "../api/operations/index.ts";
import { Origins } from "../api/origins.ts";
import { Pacer } from "../api/pacer.ts";
import { RestAdapter } from "../api/rest.ts";
import { Router } from "../api/router.ts";
import { Sessions } from "../api/sessions.ts";
import { DamageError, FatalError, messageOf } from "../errors.ts";
import { resolveScope } from "../namespace/scopes.ts";
import type { Logger } from "../node/ports.ts";
import { Replica } from "../node/replica.ts";
import { ClusterKeys } from "../peer/handshake.ts";
import { PeerManager } from "../peer/peer-manager.ts";
import { UsageError } from "../settings/flags.ts";
import { DEV_KEY, readSettings, type Settings, whereaboutsOf } from "../settings/settings.ts";
import { FileDisk } from "../storage/file-disk.ts";
import { classify } from "../storage/sqlite.ts";
import { RELEASE } from "../versions.ts";
import { WatchHub } from "../watch/hub.ts";
import { systemClock as clock, createLogger } from "./system.ts";

const SWEEP_MS = 100;
/** How long a shutdown waits for sockets and files to close. Nothing is lost if they do not. */
const CLOSE_MS = 1000;

/** Resolves to the exit code, once the node has been told to stop or has failed to start. */
export async function runServer(argv: string[]): Promise<number> {
  try {
    await runNode(readSettings(argv, process.env));
    return 0;
  } catch (error) {
    const failure = classify(error, "state");
    console.error(failure instanceof FatalError ? `concordance: ${failure.message}` : failure);
    return failure instanceof UsageError ? 2 : 1;
  }
}

async function runNode(settings: Settings): Promise<void> {
  const logger = await createLogger(settings.logLevel);
  const onFailure = (error: unknown): never => halt(error, disk, logger);
  const disk: FileDisk = new FileDisk(settings.dataDir, onFailure);
  const tls = settings.tls && { ca: settings.tls.ca };
  const peers = new PeerManager({
    seeds: settings.join,
    keys: new ClusterKeys(settings.clusterKeys),
    tls,
    clock,
    logger,
  });
  const replica = await Replica.open({ clock, network: peers, disk, logger, random: Math.random, onFailure }, settings);
  const { node, state, roster } = replica;

  const publish = (channel: string, text: string): void => {
    sessions.beforePublish(text);
    server.publish(channel, text);
  };
  const watches = new WatchHub({ state, clock, publish });
  const metrics = new Metrics({
    replica,
    dir: disk.dir,
    subscriptions: () => watches.size,
    sockets: () => sessions.size,
  });
  const stopping = new AbortController();
  let description: object | undefined;
  const services: Services = {
    ...{ replica, node, state, watches, resolveScope },
    authenticator: new Authenticator(settings, state.tokens, node),
    pacer: new Pacer(),
    snapshots: disk.snapshots,
    forwardWrites: settings.forwardWrites,
    metricsText: () => metrics.text(),
    openApi: () => (description ??= describeApi(operations)),
    stopping: stopping.signal,
  };
  const dispatcher: Dispatcher = new Dispatcher(services, metrics.observeRequest);
  const sessions: Sessions = new Sessions(dispatcher, operations);
  const usesDevKey = settings.apiKeys.includes(DEV_KEY);
  const origins = new Origins({ allowed: settings.allowedOrigins, publicUrl: settings.publicUrl, usesDevKey });
  const rest = new RestAdapter(dispatcher, new Router(operations));
  const server = listen(settings, new Gateway({ dispatcher, rest, sessions, origins, peers }));

  state.fsm.onChanges = watches.publish;
  replica.snapshotReceiver.onInstalled = watches.resume;
  node.onFlush = metrics.observeFlush;
  node.onDelay = metrics.observeDelay;
  clock.every(SWEEP_MS, () =>
    node.guard(() => {
      sessions.sweep();
      watches.tick();
    }),
  );
  process.on("uncaughtException", onFailure).on("unhandledRejection", onFailure);

  const whereabouts = whereaboutsOf(settings, server.port ?? 0);
  logger.info(
    { nodeId: node.identity.nodeId, version: RELEASE, port: server.port, url: whereabouts.publicUrl },
    "listening",
  );
  if (usesDevKey)
    logger.info({}, "Using the well-known development key, on loopback only. Set --api-key for real use.");
  replica.start(whereabouts);
  peers.start({
    hello: () => roster.hello,
    clusterId: () => node.identity.clusterId,
    isQuiet: () => node.removed,
    receive: (from, frame) => replica.receive(from, frame),
    disconnected: (peer) => node.disconnected(peer),
  });

  await new Promise((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
  logger.info({}, "Shutting down");
  await replica.leave();
  sessions.flush();
  stopping.abort();
  await node.conditions.until(() => dispatcher.inFlight === 0, settings.proposalTimeoutMs + CLOSE_MS);
  node.guard(() => state.fsm.commit());
  replica.stop();
  sessions.closeAll();
  peers.stop();
  await Promise.race([Promise.all([server.stop(), disk.close(() => state.fsm.store.close())]), Bun.sleep(CLOSE_MS)]);
}

function listen({ listen: { host, port }, tls, proposalTimeoutMs }: Settings, gateway: Gateway): Server<SocketData> {
  try {
    return Bun.serve({
      hostname: host.replace(/^\[|\]$/g, "") || "0.0.0.0",
      port,
      tls: tls && { cert: tls.cert, key: tls.key },
      development: false,
      reusePort: false,
      idleTimeout: Math.min(255, 60 + Math.ceil((3 * proposalTimeoutMs) / 1000)),
      // Bodies are measured as they are read, so that the refusal can name the limit.
      maxRequestBodySize: Number.MAX_SAFE_INTEGER,
      fetch: gateway.fetch,
      websocket: gateway.websocket,
    });
  } catch (error) {
    throw new FatalError(`Cannot listen on ${host}:${port}: ${messageOf(error)} Choose another address with --listen.`);
  }
}

/** Stops at once, before anything that is not on disk can be acknowledged. */
function halt(error: unknown, disk: FileDisk, logger: Logger): never {
  const failure = classify(error, "state");
  try {
    if (failure instanceof DamageError)
      logger.error({}, `${failure.message}. Stopping; the next start will repair it.`);
    else if (failure instanceof FatalError) logger.error({}, `${failure.message} Stopping.`);
    else logger.error({ err: failure }, "Stopping after an unexpected error");
    if (failure instanceof DamageError) disk.dir.mark(failure);
  } finally {
    process.exit(1);
  }
}
