/** Turns flags into a node's settings, refusing those that do not fit together. */
import { hostname } from "node:os";
import type { NodeSettings } from "../node/ports.ts";
import { deriveClusterKey } from "../peer/handshake.ts";
import { type Environment, type FlagValues, readFlags, UsageError } from "./flags.ts";
import { readTls, rereadTls, type Tls } from "./tls.ts";
import { HOME, isLoopback, isWildcard } from "./values.ts";

export const DEV_KEY = "dev";

export interface Settings extends NodeSettings {
  listen: { host: string; port: number };
  respListen: Settings["listen"] | undefined;
  respNamespace: string;
  advertise: string | undefined;
  publicUrl: string | undefined;
  dataDir: string;
  join: string[];
  apiKeys: string[];
  agentKeys: string[];
  clusterKeys: string[];
  forwardWrites: boolean;
  tls: Tls | undefined;
  /** Reads the same files again, and throws unless they are fit to take over. */
  rereadTls(): Tls | undefined;
  allowedOrigins: string[];
  logLevel: string;
}

export function readSettings(argv: string[], env: Environment): Settings {
  const flags = readFlags(argv, env);
  const apiKeys = flags["api-key"].length > 0 ? flags["api-key"] : [DEV_KEY];
  requireConsistent(flags, apiKeys);
  return {
    nodeId: flags["node-id"],
    listen: flags.listen,
    respListen: flags["resp-listen"],
    respNamespace: flags["resp-namespace"],
    advertise: flags.advertise,
    publicUrl: flags["public-url"],
    dataDir: flags["data-dir"],
    bootstrap: flags.bootstrap ?? flags.join.length === 0,
    join: flags.join,
    apiKeys,
    agentKeys: flags["agent-key"],
    clusterKeys: flags["cluster-key"].length > 0 ? flags["cluster-key"] : apiKeys.map(deriveClusterKey),
    forwardWrites: flags["follower-writes"] === "forward",
    electionTimeoutMinMs: flags["election-timeout-min"],
    electionTimeoutMaxMs: flags["election-timeout-max"],
    heartbeatIntervalMs: flags["heartbeat-interval"],
    maxAppendEntries: flags["max-append-entries"],
    proposalTimeoutMs: flags["proposal-timeout"],
    snapshotThreshold: flags["snapshot-threshold"],
    historySize: flags["history-size"],
    verifyIntervalMs: flags["verify-interval"],
    shard: flags.shard === undefined || flags.shard === HOME ? undefined : { name: flags.shard, home: flags.home },
    shardMaxBytes: flags["shard-max-bytes"],
    tls: readTls(flags),
    rereadTls: () => rereadTls(flags),
    allowedOrigins: flags["allow-origin"],
    logLevel: flags["log-level"],
  };
}

/** How peers and clients reach the node, given the port that it got. */
export function whereaboutsOf(settings: Settings, port: number): { address: string; publicUrl: string } {
  const { host } = settings.listen;
  const address = settings.advertise ?? `${isWildcard(host) ? hostname() : host}:${port}`;
  return { address, publicUrl: settings.publicUrl ?? `${settings.tls ? "https" : "http"}://${address}` };
}

function requireConsistent(flags: FlagValues, apiKeys: string[]): void {
  const refuse = (message: string): never => {
    throw new UsageError(message);
  };
  const hosts = [flags.listen.host, flags["resp-listen"]?.host ?? flags.listen.host];
  if (apiKeys.includes(DEV_KEY) && !hosts.every(isLoopback)) {
    refuse(`--api-key is required to listen beyond loopback, and cannot be "${DEV_KEY}". Try: openssl rand -hex 32`);
  }
  if (flags["agent-key"].some((key) => apiKeys.includes(key))) refuse("--agent-key must differ from --api-key.");
  if (flags["agent-key"].some((key) => flags["cluster-key"].includes(key))) {
    refuse("--agent-key must differ from --cluster-key, which lets its holder write.");
  }
  if (flags.join.length > 0 && flags["node-id"] === undefined) refuse("--node-id is required with --join.");
  const isHome = (flags.shard ?? HOME) === HOME;
  if (!isHome && flags.home.length === 0) refuse("--home is required with --shard: name the first cluster's nodes.");
  if (flags.shard === undefined && flags.home.length > 0) refuse("--shard is required with --home.");
  if (flags["election-timeout-min"] >= flags["election-timeout-max"]) {
    refuse("--election-timeout-max must be above --election-timeout-min, so that candidates do not tie.");
  }
  if (flags["heartbeat-interval"] >= flags["election-timeout-min"]) {
    refuse("--heartbeat-interval must be below --election-timeout-min, and is best a third of it.");
  }
}
