#!/usr/bin/env bun
/**
 * Concordance, put together. No part attaches itself to another, so this file says all that is connected to what.
 *
 *   request → Gateway → Dispatcher → a feature's operation → RaftNode → the log, here and on the peers
 *   … or, in an eventual namespace → that feature's resident → outboxes, here and on the peers → later, the log
 *   … or, for a tenant on another shard → routing → a node of that shard → its Dispatcher
 *   committed entry → Fsm → that feature's command → state.db → WatchHub → subscribers
 */
import type { Errand } from "./api/routing.ts";
import { isCommand } from "./cli/is-command.ts";
import type { Feature } from "./features/feature.ts";
import type { NodeSettings, Ports } from "./node/ports.ts";
import { restartWithMemorySettings } from "./server/memory.ts";
import type { Host, Replica, RunningNode, Stores } from "./server/parts.ts";

/** The features. Each comes after those that it uses, and their rules see a write in this order. */
export async function loadFeatures(): Promise<Feature[]> {
  const folders = await Promise.all([
    import("./features/keys/index.ts"),
    import("./features/kinds/index.ts"),
    import("./features/tenants/index.ts"),
    import("./features/leases/index.ts"),
    import("./features/locks/index.ts"),
    import("./features/streams/index.ts"),
    import("./features/queues/index.ts"),
    import("./features/series/index.ts"),
    import("./features/redis/index.ts"),
    import("./features/eventual/index.ts"),
    import("./features/timestamps/index.ts"),
    import("./features/shards/index.ts"),
    import("./features/cluster/index.ts"),
  ]);
  return folders.map((folder) => folder.feature);
}

/** How long a shutdown waits, beyond the limit on a proposal, for the answers to get out. */
const ANSWER_MS = 1000;

const argv = process.argv.slice(2);
if (import.meta.main) {
  if (isCommand(argv)) {
    const { runCli } = await import("./cli/main.ts");
    process.exit(await runCli(argv, loadFeatures));
  }
  // SIGHUP reloads the TLS files. One that comes while the node starts must not end it.
  process.on("SIGHUP", () => {});
  restartWithMemorySettings();
}

// The server's code is loaded only here, so that neither a command such as `get` nor the restart above waits for it.
const FEATURES = await loadFeatures();
const { FileDisk } = await import("./storage/file-disk.ts");
const { KvStore } = await import("./storage/kv-store.ts");
const { Fsm } = await import("./fsm/fsm.ts");
const { FeatureSet } = await import("./features/feature-set.ts");
const { RaftNode, recoverDisk, logMigration, statusOf, Announcer, Chores, DateKeeper } = await import(
  "./node/index.ts"
);
const { SnapshotManager, SnapshotReceiver, SnapshotSender, Verifier } = await import("./node/index.ts");
const { Administration, LeaderCalls, Outpost, Pulse, Roster, Site } = await import("./node/index.ts");
const { PeerManager } = await import("./peer/peer-manager.ts");
const { ShardPort } = await import("./peer/shard-port.ts");
const { ClusterKeys } = await import("./peer/handshake.ts");
const { WatchHub } = await import("./watch/hub.ts");
const { NamespaceResolver } = await import("./namespace/resolver.ts");
const { Authenticator, Dispatcher, RestAdapter, Router, Sessions, SWEEP_MS } = await import("./api/index.ts");
const { Activity, Connections, Pacer, RateGate, RESP_CALLS, RespAdapter, WriteQueue } = await import("./api/index.ts");
const { redisErrandsOf } = await import("./api/index.ts");
const { whereaboutsOf } = await import("./settings/settings.ts");
const { Gateway, Metrics, Origins, controlsOf, logListening } = await import("./server/index.ts");
const { runServer, systemClock: clock } = await import("./server/index.ts");

/** The two stores: the Raft log, which is the truth, and the state, which can be rebuilt from a snapshot and the log. */
function openStores(dataDir: string, onFailure: (error: unknown) => void): Stores {
  const disk = new FileDisk(dataDir, onFailure);
  return { disk, store: new KvStore(disk.state) };
}

/**
 * Builds one member of a cluster on whatever its disk holds. The simulator calls this too, with its own clock, network
 * and disk in `ports`. Nothing runs until `start`.
 */
export async function assembleReplica(ports: Ports, settings: NodeSettings, store: Stores["store"]): Promise<Replica> {
  const found = await recoverDisk(ports, store, settings.nodeId);

  // The state machine: an engine, and the features' tables and commands.
  const fsm = new Fsm(store, settings.historySize);
  const features = new FeatureSet(FEATURES, fsm);
  fsm.load(logMigration(ports.logger));
  const watches = new WatchHub({ history: fsm.history, entries: features.offers.entries, clock: ports.clock });

  // The Raft node, and the parts around it.
  const node = new RaftNode(ports, settings, fsm, found);
  const status: Replica["status"] = () => statusOf(node, fsm.history.seq);
  const roster = new Roster(node);
  const announcer = new Announcer(node);
  const receiver = new SnapshotReceiver(node);
  const sender = new SnapshotSender(node);
  const snapshots = new SnapshotManager(node, sender);
  const verifier = new Verifier(node, (): boolean => leaderCalls.verifications > 0);
  const administration = new Administration(node, verifier, status);
  const leaderCalls = new LeaderCalls(node, administration);
  const dateKeeper = new DateKeeper(node, fsm.calendar);
  const chores = new Chores(node);
  const pulse = new Pulse(node, status);
  const resident = features.offers.reside(new Site(node, found.outbox));
  const routing = features.offers.route(new Outpost(node), watches);

  // Who hears of what.
  const ticking = [
    roster,
    announcer,
    receiver,
    sender,
    snapshots,
    verifier,
    dateKeeper,
    chores,
    pulse,
    resident,
    routing,
  ];
  node.onTick = ticking.map((part) => part.tick);
  node.resident = resident;
  node.onApply = [verifier.onApply];
  node.onApplied = watches.flush;
  node.onFrame = roster.onFrame;
  node.onMessage = {
    snapshotOffer: receiver.onOffer,
    snapshotChunk: receiver.onChunk,
    snapshotReply: sender.onReply,
    snapshotRequest: sender.onRequest,
    stateHash: verifier.onHash,
    diverged: verifier.onDiverged,
    removed: roster.onRemoved,
    keptOut: roster.onKeptOut,
    pulse: pulse.onPulse,
    resident: (from, { body }) => resident.onMessage(from, body),
    call: leaderCalls.onCall,
    callReply: leaderCalls.onReply,
  };
  fsm.onChanges = [...features.onChanges, watches.publish];
  receiver.onInstalled = watches.resume;
  sender.onDamage = snapshots.check;
  store.onRelease = () => node.wake();

  const start: Replica["start"] = (whereabouts) => {
    roster.whereabouts = whereabouts;
    node.start();
  };
  const leave = (): Promise<void> => administration.leave();
  const stop = (): void => {
    node.stop();
    sender.close();
    receiver.close();
    routing.stop();
  };
  return {
    node,
    features,
    watches,
    routing,
    roster,
    announcer,
    dateKeeper,
    leaderCalls,
    pulse,
    status,
    start,
    leave,
    stop,
  };
}

/** Builds a replica on the real stores, and serves REST, JSON-RPC, the console, its peers and Redis clients. */
async function serve(host: Host, { disk, store }: Stores, onFailure: (error: unknown) => void): Promise<RunningNode> {
  const { settings, logger, listener, traffic } = host;
  const { proposalTimeoutMs, forwardWrites } = settings;
  const keys = new ClusterKeys(settings.clusterKeys);
  const tls = (): { ca: string | undefined } | undefined => listener.tls && { ca: listener.tls.ca };
  const peers = new PeerManager({ seeds: settings.join, keys, tls, clock, logger });
  const shards = new ShardPort(keys, tls);
  const ports = { clock, network: peers, shards, disk, logger, random: Math.random, onFailure };
  const replica = await assembleReplica(ports, settings, store);
  await disk.prepare();
  const { node, features, watches, routing, roster } = replica;

  // What keeps one tenant from crowding out the others.
  const { rates, quotas, redis } = features.offers;
  const activity = new Activity();
  const pacer = new Pacer(activity);
  const writes = new WriteQueue(activity, proposalTimeoutMs);
  const gate = new RateGate(rates);
  const connections = new Connections(quotas);

  // The API: every feature's operations, behind one dispatcher and three thin adapters.
  const metrics = new Metrics(host, replica, disk.dir, () => sessions);
  const operations = features.operations(controlsOf(host, replica, disk.snapshots, metrics, FEATURES));
  traffic.expect(operations);
  const authenticator = new Authenticator(settings, features.offers, node, routing);
  const stopping = new AbortController();
  const dispatcher = new Dispatcher({
    node,
    watches,
    routing,
    authenticator,
    namespaces: new NamespaceResolver(),
    ...{ activity, pacer, writes, gate, quotas, connections },
    forwardWrites,
    stopping: stopping.signal,
    observe: traffic.observeRequest,
  });
  const errands = [...operations, ...(redis ? Object.values(redisErrandsOf(redis)) : [])];
  routing.serve({ dispatcher, authenticator, errands: errands as Errand[] });
  const rest = new RestAdapter(dispatcher, new Router(operations), connections, listener.isCrowded);
  const sessions = new Sessions({ dispatcher, operations, node, watches, authenticator, connections });
  const resp =
    listener.resp &&
    redis &&
    new RespAdapter({
      ...{ dispatcher, authenticator, activity, connections, proposalTimeoutMs },
      ...{ service: redis, namespace: settings.respNamespace, outflow: sessions.outflow },
      date: () => node.fsm.calendar.dateAt(node.estimatedLogTime),
    });
  if (resp) traffic.expect(Object.values(RESP_CALLS));
  node.fsm.onChanges.push(activity.onChanges);
  node.onFlush = [traffic.flushes.observe, writes.onFlush];
  node.onDelay = traffic.delays.observe;
  replica.pulse.measure = traffic.meter();

  // Open the ports, and start.
  const [origins, maxSockets] = [new Origins(settings), listener.maxSockets];
  listener.serve(new Gateway({ dispatcher, rest, sessions, origins, peers, shards, maxSockets, proposalTimeoutMs }));
  if (resp) listener.resp?.serve(resp, listener.tls);
  const stopSweeping = clock.every(SWEEP_MS, () =>
    node.guard(() => {
      sessions.sweep();
      resp?.sweep(SWEEP_MS);
      watches.tick();
    }),
  );
  const whereabouts = whereaboutsOf(settings, listener.port);
  logListening(host, node.identity.nodeId, whereabouts.publicUrl);
  replica.start(whereabouts);
  peers.start({
    hello: () => roster.hello,
    clusterId: () => node.identity.clusterId,
    isQuiet: () => node.removed,
    receive: (from, frame) => node.receive(from, frame),
    disconnected: (peer) => node.disconnected(peer),
  });

  const stop = (cause?: unknown): void => {
    node.failure ??= cause;
    replica.stop();
    stopping.abort();
    stopSweeping();
    sessions.closeAll();
    resp?.closeAll();
    peers.stop();
  };
  const leave = async (): Promise<void> => {
    await replica.leave();
    sessions.flush();
    stopping.abort();
    const isAnswered = (): boolean => dispatcher.inFlight === 0 && (resp?.isIdle ?? true);
    await node.conditions.until(isAnswered, proposalTimeoutMs + ANSWER_MS);
    // Whatever cannot be handed over now is in the outbox at the next start.
    if (node.raft.leader !== undefined)
      await Promise.allSettled([node.resident.dismiss(node.raft.self, async () => {})]);
    node.guard(() => store.commit());
    stop();
  };
  return { leave, stop };
}

if (import.meta.main) process.exit(await runServer(argv, { openStores, serve }));
