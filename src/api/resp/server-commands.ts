/** The commands by which clients learn what they are talking to. They show nothing of another tenant. */

import { tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { RELEASE } from "../../versions.ts";
import { tokenOf } from "../credentials.ts";
import { wordOf } from "./arguments.ts";
import type { Bytes } from "./bytes.ts";
import { type Client, DATABASES } from "./client.ts";
import { Glob } from "./glob.ts";
import { type OwnCommand, own } from "./own-command.ts";
import { array, bulk, integer, map, nil, RedisError, set, syntaxError, verbatim } from "./replies.ts";
import { type Argv, countKeys, fitsArity, type Signature } from "./service.ts";

/** The first release of Redis with all the commands that are offered here. Clients choose what to send by it. */
export const REDIS_VERSION = "8.4.0";

/** The settings of a Redis that behaves as this server does. */
const CONFIG: Record<string, string> = {
  appendonly: "yes",
  appendfsync: "always",
  save: "",
  databases: `${DATABASES}`,
  maxmemory: "0",
  "maxmemory-policy": "noeviction",
  "notify-keyspace-events": "",
  "cluster-enabled": "no",
  timeout: "0",
  "proto-max-bulk-len": `${LIMITS.requestBytes}`,
};

type Facts = Record<string, string | number>;

const SECTIONS: Record<string, (client: Client) => Facts> = {
  Server: ({ socket }) => ({
    redis_version: REDIS_VERSION,
    redis_mode: "standalone",
    concordance_version: RELEASE,
    tcp_port: socket.localPort,
    uptime_in_seconds: Math.floor(process.uptime()),
  }),
  Clients({ around, lane }) {
    const tenant = tokenOf(lane.credential)?.tenant;
    return { connected_clients: tenant === undefined ? around.countSessions() : around.connections.countOf(tenant) };
  },
  Memory: () => ({ maxmemory: 0, maxmemory_policy: "noeviction" }),
  Persistence: () => ({ loading: 0, aof_enabled: 1 }),
  Replication: () => ({ role: "master" }),
  Cluster: () => ({ cluster_enabled: 0 }),
  Keyspace(client) {
    const facts: Facts = {};
    for (let database = 0; database < DATABASES; database++) {
      const { namespace, refusals } = client.laneIn(database);
      const keys = refusals.read ? 0 : client.keysIn(namespace);
      if (keys > 0) facts[`db${database}`] = `keys=${keys}`;
    }
    return facts;
  },
};

function info([, ...names]: Argv, client: Client): Bytes {
  const asked = new Set(names.map(wordOf));
  const wantsAll = asked.size === 0 || ["all", "default", "everything"].some((name) => asked.has(name));
  const sections = Object.entries(SECTIONS)
    .filter(([title]) => wantsAll || asked.has(title.toLowerCase()))
    .map(([title, factsOf]) => {
      const lines = Object.entries(factsOf(client)).map(([name, value]) => `${name}:${value}\r\n`);
      return `# ${title}\r\n${lines.join("")}`;
    });
  return verbatim(sections.join("\r\n"), client.protocol);
}

/** Each name costs a pattern or a description, so one command may not have thousands. */
function fewOf(names: Bytes[]): Bytes[] {
  if (names.length > LIMITS.respNames) throw tooLarge("This command", LIMITS.respNames, "names");
  return names;
}

function configGet([, , ...patterns]: Argv, { protocol }: Client): Bytes {
  const found = new Map<string, [Bytes, Bytes]>();
  for (const pattern of fewOf(patterns)) {
    if (pattern.length > LIMITS.labelBytes) throw tooLarge("The name of a setting", LIMITS.labelBytes);
    const glob = new Glob(pattern.toLowerCase());
    for (const [name, value] of Object.entries(CONFIG)) {
      const spelled = name === pattern.toLowerCase() ? pattern : name;
      if (glob.matches(name) && !found.has(name)) found.set(name, [spelled, bulk(value)]);
    }
  }
  return map([...found.values()], protocol);
}

/** Its categories, tips, key specifications and subcommands are left empty. */
function describe(command: Signature | undefined, { protocol }: Client): Bytes {
  if (!command) return nil(protocol);
  const { name, arity, effect, keys = [0, 0, 0] } = command;
  const flags = effect === "none" ? [] : [effect === "writes" ? "+write\r\n" : "+readonly\r\n"];
  const none = set([], protocol);
  return array([bulk(name), integer(arity), set(flags, protocol), ...keys.map(integer), none, none, none, none]);
}

/** All of them, if none is named. */
function commandsNamed(names: Bytes[], { around: { commands } }: Client): (Signature | undefined)[] {
  return names.length === 0 ? [...commands.values()] : fewOf(names).map((name) => commands.get(wordOf(name)));
}

function commandInfo([, , ...names]: Argv, client: Client): Bytes {
  return array(commandsNamed(names, client).map((command) => describe(command, client)));
}

const COMMAND: OwnCommand["subcommands"] = {
  count: { arity: 2, run: (_, { around }) => integer(around.commands.size) },
  info: { arity: -2, run: commandInfo },
  docs: {
    arity: -2,
    run([, , ...names], client) {
      const known = commandsNamed(names, client).filter((command) => command !== undefined);
      const docsOf = ({ name }: Signature): Bytes =>
        map(
          [
            ["summary", bulk(`As ${name.toUpperCase()} in Redis.`)],
            ["group", bulk("generic")],
          ],
          client.protocol,
        );
      return map(
        known.map((command) => [command.name, docsOf(command)]),
        client.protocol,
      );
    },
  },
  list: {
    arity: -2,
    run([, , ...filter], { around }) {
      const isByPattern = filter.length === 3 && wordOf(filter[0]) === "filterby" && wordOf(filter[1]) === "pattern";
      if (filter.length > 0 && !isByPattern) throw syntaxError();
      const glob = new Glob(filter[2]?.toLowerCase() ?? "*");
      return array([...around.commands.keys()].filter((name) => glob.matches(name)).map(bulk));
    },
  },
  getkeys: {
    arity: -3,
    run([, , ...argv], { around }) {
      const command = around.commands.get(wordOf(argv[0]));
      if (!command) throw new RedisError("ERR Invalid command specified");
      if (!command.keys) throw new RedisError("ERR The command has no key arguments");
      if (!fitsArity(command, argv)) throw new RedisError("ERR Invalid number of arguments specified for command");
      const [first, , step] = command.keys;
      return array(Array.from({ length: countKeys(command, argv) }, (_, at) => bulk(argv[first + at * step] as Bytes)));
    },
  },
};

export const SERVER_COMMANDS: OwnCommand[] = [
  own("info", -1, { run: info }),
  own("config", -2, { subcommands: { get: { arity: -3, run: configGet } } }),
  own("command", -1, { subcommands: COMMAND, run: commandInfo }),
  own("time", 1, {
    run(_, { around }) {
      const date = Math.floor(around.date());
      return array([bulk(`${Math.floor(date / 1000)}`), bulk(`${(date % 1000) * 1000}`)]);
    },
  }),
];
