/** The table of a node's flags, and how they are read from the command line and the environment. */
import { FatalError, messageOf } from "../errors.ts";
import { parseBoolean, type Reader, read } from "./values.ts";

interface Flag<T> {
  read: Reader<T>;
  /** What the help calls its value. A flag without one is a switch. */
  value?: string;
  help: string;
  default?: string;
  /** Takes several values, with commas or by being repeated. */
  list?: true;
  /** May come from a file, with -file or _FILE after its name. */
  secret?: true;
  env?: string;
}

export const FLAGS = {
  "node-id": { read: read.nodeId, value: "ID", help: "This node's name; node1 unless given, and required with --join" },
  listen: {
    read: read.listen,
    value: "HOST:PORT",
    default: "127.0.0.1:4100",
    help: "The port for HTTP and peers; 0 picks a free one",
  },
  "resp-listen": { read: read.listen, value: "HOST:PORT", help: "A port for Redis clients; off unless given" },
  "resp-namespace": {
    read: read.namespace,
    value: "NAMESPACE",
    default: "tenant:default/redis",
    help: "Where a Redis client with a key works",
  },
  advertise: { read: read.peer, value: "HOST:PORT", help: "How peers reach this node" },
  "public-url": { read: read.url, value: "URL", help: "How clients reach this node, for redirects" },
  "data-dir": { read: read.text, value: "DIR", default: "./data", help: "Where the node keeps its files" },
  bootstrap: { read: read.boolean, help: "Found a cluster if none exists; on when there is no --join" },
  join: { read: read.peer, value: "HOST:PORT,…", list: true, help: "The cluster's nodes, this one allowed" },
  shard: { read: read.shard, value: "NAME", help: "The shard that this node founds or joins; home unless given" },
  home: { read: read.peer, value: "HOST:PORT,…", list: true, help: "With --shard: the nodes of the first cluster" },
  "shard-max-bytes": { read: read.bytes, value: "SIZE", help: "On home: move tenants off a shard that is larger" },
  "api-key": {
    read: read.key,
    value: "KEY,…",
    list: true,
    secret: true,
    help: "Full access; dev on loopback unless given",
  },
  "agent-key": {
    read: read.key,
    value: "KEY,…",
    list: true,
    secret: true,
    env: "AGENT_API_KEY",
    help: "Read-only access",
  },
  "cluster-key": {
    read: read.key,
    value: "KEY,…",
    list: true,
    secret: true,
    help: "Proves membership; derived from the API keys unless given",
  },
  "follower-writes": {
    read: read.oneOf("redirect", "forward"),
    value: "MODE",
    default: "redirect",
    help: "redirect or forward",
  },
  "election-timeout-min": {
    read: read.duration,
    value: "TIME",
    default: "150ms",
    help: "Least silence before an election",
  },
  "election-timeout-max": {
    read: read.duration,
    value: "TIME",
    default: "300ms",
    help: "Most silence before an election",
  },
  "heartbeat-interval": {
    read: read.duration,
    value: "TIME",
    default: "50ms",
    help: "How often a leader calls its followers",
  },
  "max-append-entries": { read: read.count, value: "N", default: "100", help: "Log entries in one message" },
  "proposal-timeout": {
    read: read.duration,
    value: "TIME",
    default: "5s",
    help: "How long a request waits for the cluster",
  },
  "snapshot-threshold": { read: read.count, value: "N", default: "10000", help: "Log entries before a snapshot" },
  "history-size": { read: read.count, value: "N", default: "100000", help: "Changes kept for watches and past reads" },
  "verify-interval": {
    read: read.duration,
    value: "TIME",
    default: "10m",
    help: "How often the replicas are checked and compared",
  },
  "tls-cert": { read: read.text, value: "FILE", help: "This node's certificate chain, as PEM" },
  "tls-key": { read: read.text, value: "FILE", help: "Its private key" },
  "tls-ca": { read: read.text, value: "FILE", help: "The authority that peers' certificates must come from" },
  "allow-origin": {
    read: read.origin,
    value: "ORIGIN,…",
    list: true,
    help: "Browser origins allowed besides the node's own",
  },
  "log-level": {
    read: read.oneOf("trace", "debug", "info", "warn", "error", "fatal", "silent"),
    value: "LEVEL",
    default: "info",
    help: "debug, info, warn, error or silent",
  },
} as const satisfies Record<string, Flag<unknown>>;

type Name = keyof typeof FLAGS;
type ValueOf<F> =
  F extends Flag<infer T>
    ? F extends { list: true }
      ? T[]
      : F extends { default: string }
        ? T
        : T | undefined
    : never;
export type FlagValues = { [N in Name]: ValueOf<(typeof FLAGS)[N]> };
export type Environment = Record<string, string | undefined>;

const TABLE: [string, Flag<unknown>][] = Object.entries(FLAGS);

export class UsageError extends FatalError {}

export function envNameOf(name: string): string {
  const flag = TABLE.find(([candidate]) => candidate === name)?.[1];
  return `CONCORDANCE_${flag?.env ?? name.toUpperCase().replaceAll("-", "_")}`;
}

export function nodeFlagsHelp(): string {
  const lines = TABLE.map(([name, flag]) => {
    const fallback = flag.default === undefined ? "" : ` (default: ${flag.default})`;
    return `  ${`--${name} ${flag.value ?? ""}`.padEnd(30)}${flag.help}${fallback}`;
  });
  const note =
    "Each is also a variable, such as CONCORDANCE_DATA_DIR. A key can come from a file, as with --api-key-file.";
  return `${lines.join("\n")}\n\n${note}`;
}

export function readFlags(argv: string[], env: Environment): FlagValues {
  const given = splitArguments(argv);
  const values = TABLE.map(([name, flag]) => {
    const variable = envNameOf(name);
    const fromEnv = (key: string): string[] | undefined => (env[key] ? [env[key]] : undefined);
    const sources = [
      { label: `--${name}`, texts: given.get(name), isFile: false },
      { label: `--${name}-file`, texts: given.get(`${name}-file`), isFile: true },
      { label: variable, texts: fromEnv(variable), isFile: false },
      { label: `${variable}_FILE`, texts: flag.secret && fromEnv(`${variable}_FILE`), isFile: true },
    ];
    const {
      label = name,
      texts = flag.default ? [flag.default] : [],
      isFile,
    } = sources.find((source) => source.texts) ?? {};
    try {
      return [name, readValue(flag, isFile ? texts.map(read.file) : texts)];
    } catch (error) {
      throw new UsageError(`${label} ${messageOf(error)}.`);
    }
  });
  return Object.fromEntries(values);
}

function readValue(flag: Flag<unknown>, texts: string[]): unknown {
  const last = texts.at(-1);
  if (!flag.list) return last === undefined ? undefined : flag.read(last);
  const items = texts
    .flatMap((text) => text.split(/[,\n]/))
    .map((item) => item.trim())
    .filter((item) => item !== "");
  if (last !== undefined && items.length === 0) throw new Error("is empty");
  return [...new Set(items.map(flag.read))];
}

function splitArguments(argv: string[]): Map<string, string[]> {
  const given = new Map<string, string[]>();
  for (let at = 0; at < argv.length; at++) {
    const [, name, inline] = /^--([^=]+)(?:=(.*))?$/s.exec(argv[at] ?? "") ?? [];
    // A stray argument may be half of a key, so it is named by its place.
    if (name === undefined) throw new UsageError(`Argument ${at + 1} is not a flag or a flag's value. See --help.`);
    const flag = TABLE.find(([known, { secret }]) => known === name || (secret && `${known}-file` === name))?.[1];
    if (!flag) throw new UsageError(`There is no flag ${JSON.stringify(`--${name}`)}. See --help.`);
    const next = argv[at + 1] ?? "--";
    const takesNext = inline === undefined && (flag.value ? !next.startsWith("--") : parseBoolean(next) !== undefined);
    const text = takesNext ? argv[++at] : (inline ?? (flag.value ? undefined : "true"));
    if (text === undefined) throw new UsageError(`--${name} needs a value: --${name} ${flag.value}.`);
    given.set(name, [...(given.get(name) ?? []), text]);
  }
  return given;
}
