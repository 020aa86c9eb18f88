/** The commands that set a connection up, and those that begin and end a transaction. */
import { tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { integerOf, keyOf, wordOf } from "./arguments.ts";
import { type Bytes, bytesOfText } from "./bytes.ts";
import { type Client, DATABASES } from "./client.ts";
import { type OwnCommand, own } from "./own-command.ts";
import { array, bulk, integer, map, nil, OK, RedisError, shown, syntaxError, verbatim, wrongArity } from "./replies.ts";
import { REDIS_VERSION } from "./server-commands.ts";
import { type Argv, SOON_MS, TOO_SOON, type Watch } from "./service.ts";
import { keysRefusal } from "./transaction.ts";

const INT32 = 2n ** 31n;

/** The database that a SELECT names. */
export function databaseOf(bytes: Bytes): number {
  const database = integerOf(bytes);
  if (database < -INT32 || database >= INT32)
    throw new RedisError(`ERR value is out of range, value must between ${-INT32} and ${INT32 - 1n}`);
  if (database < 0 || database >= DATABASES) throw new RedisError("ERR DB index is out of range");
  return Number(database);
}

function labelOf(bytes: Bytes, what: Bytes = "Client names"): Bytes {
  if (/[^!-~]/.test(bytes)) throw new RedisError(`ERR ${what} cannot contain spaces, newlines or special characters.`);
  if (bytes.length > LIMITS.keyBytes) throw tooLarge("A client's name or library", LIMITS.keyBytes);
  return bytes;
}

async function hello([, version, ...options]: Argv, client: Client): Promise<Bytes> {
  const asked =
    version === undefined
      ? client.protocol
      : Number(integerOf(version, "Protocol version is not an integer or out of range"));
  if (asked !== 2 && asked !== 3) throw new RedisError("NOPROTO unsupported protocol version");
  let login: Bytes[] | undefined;
  let name: Bytes | undefined;
  while (options.length > 0) {
    const option = options.shift() as Bytes;
    if (wordOf(option) === "auth" && options.length >= 2) login = options.splice(0, 2);
    else if (wordOf(option) === "setname" && options.length >= 1) name = labelOf(options.shift() as Bytes);
    else throw new RedisError(`ERR Syntax error in HELLO option '${shown(option)}'`);
  }
  if (login) await client.signIn(login[0] as Bytes, login[1] as Bytes);
  if (!client.isAuthenticated) {
    throw new RedisError(
      "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> " +
        "<pass> option can be used to authenticate the client and select the RESP protocol version at the same time",
    );
  }
  client.labels.name = name ?? client.labels.name;
  client.protocol = asked;
  const facts = {
    ...{ server: bulk("redis"), version: bulk(REDIS_VERSION), proto: integer(asked), id: integer(client.id) },
    ...{ mode: bulk("standalone"), role: bulk("master"), modules: array([]) },
  };
  return map(Object.entries(facts), asked);
}

/** One line of CLIENT LIST. */
function describe(client: Client): Bytes {
  const { id, labels, transaction, socket, database, protocol, lane } = client;
  const { queued, watched } = transaction.size;
  const fields = {
    ...{ id, addr: socket.addresses.remote, laddr: socket.addresses.local, name: labels.name },
    ...{ age: Math.floor((performance.now() - client.connectedAt) / 1000), idle: 0, flags: "N", db: database },
    ...{ sub: 0, psub: 0, ssub: 0, multi: queued, watch: watched, omem: socket.unsentBytes },
    // A space would end the field, and "=" would start its value.
    user: bytesOfText(lane.namespace).replace(/[ =%]/g, encodeURIComponent),
    ...{ resp: protocol, "lib-name": labels["lib-name"], "lib-ver": labels["lib-ver"] },
  };
  return `${Object.entries(fields)
    .map(([name, value]) => `${name}=${value}`)
    .join(" ")}\n`;
}

/** Other connections may be other tenants', so a connection sees only itself. */
function list([, , filter, ...values]: Argv, client: Client): Bytes {
  const [by, type] = [wordOf(filter), wordOf(values[0])];
  let isListed = true;
  if (by === "id" && values.length > 0)
    isListed = values.map((id) => integerOf(id, "Invalid client ID")).includes(BigInt(client.id));
  else if (by === "type" && values.length === 1) {
    if (!/^(normal|master|replica|slave|pubsub)$/.test(type))
      throw new RedisError(`ERR Unknown client type '${shown(values[0] as Bytes)}'`);
    isListed = type === "normal";
  } else if (filter !== undefined) throw syntaxError();
  return verbatim(isListed ? describe(client) : "", client.protocol);
}

/** Nothing is ever evicted, so either setting is already met. */
function evictionSwitch([, , setting]: Argv): Bytes {
  if (wordOf(setting) !== "on" && wordOf(setting) !== "off") throw syntaxError();
  return OK;
}

const CLIENT: OwnCommand["subcommands"] = {
  id: { arity: 2, run: (_, { id }) => integer(id) },
  info: { arity: 2, run: (_, client) => verbatim(describe(client), client.protocol) },
  list: { arity: -2, run: list },
  getname: { arity: 2, run: (_, { labels, protocol }) => (labels.name === "" ? nil(protocol) : bulk(labels.name)) },
  setname: {
    arity: 3,
    run([, , name = ""], { labels }) {
      labels.name = labelOf(name);
      return OK;
    },
  },
  setinfo: {
    arity: 4,
    run([, , option = "", value = ""], { labels }) {
      const name = wordOf(option);
      if (name !== "lib-name" && name !== "lib-ver") throw new RedisError(`ERR Unrecognized option '${shown(option)}'`);
      labels[name] = labelOf(value, option);
      return OK;
    },
  },
  "no-evict": { arity: 3, run: evictionSwitch },
  "no-touch": { arity: 3, run: evictionSwitch },
};

async function watch([, ...names]: Argv, { lane, around: { caller }, transaction }: Client): Promise<Bytes> {
  const refusal = lane.refusals.read ?? keysRefusal("This command", names.length, 0);
  if (refusal) throw refusal;
  const keys = names.map(keyOf);
  const { namespace } = lane;
  for (;;) {
    const found: (Watch | typeof TOO_SOON)[] = await caller.read(lane, 1, caller.errands.watch, { namespace, keys });
    if (found.every((each) => each !== TOO_SOON)) {
      transaction.watch(found);
      return OK;
    }
    await Bun.sleep(SOON_MS);
  }
}

export const CONNECTION_COMMANDS: OwnCommand[] = [
  own("hello", -1, { worksBeforeAuth: true, inTransaction: "refused", runAlone: hello }),
  own("auth", -2, {
    worksBeforeAuth: true,
    inTransaction: "refused",
    async runAlone(argv, client) {
      if (argv.length > 3) throw syntaxError();
      await client.signIn(argv.length === 3 ? (argv[1] as Bytes) : "default", argv.at(-1) as Bytes);
      return OK;
    },
  }),
  own("select", 2, {
    run([, database = ""], client) {
      client.select(databaseOf(database));
      return OK;
    },
  }),
  own("ping", -1, {
    run([, message, ...more]) {
      if (more.length > 0) throw wrongArity("ping");
      return message === undefined ? "+PONG\r\n" : bulk(message);
    },
  }),
  own("echo", 2, { run: ([, message = ""]) => bulk(message) }),
  own("quit", -1, {
    worksBeforeAuth: true,
    inTransaction: "runs",
    run(_, client) {
      client.isQuitting = true;
      return OK;
    },
  }),
  own("reset", 1, {
    inTransaction: "runs",
    async runAlone(_, client) {
      client.signOut();
      client.transaction.discard();
      client.protocol = 2;
      client.select(0);
      client.labels.name = "";
      return "+RESET\r\n";
    },
  }),
  own("client", -2, { subcommands: CLIENT }),
  own("multi", 1, {
    inTransaction: "runs",
    run(_, { transaction, database }) {
      if (transaction.isOpen) throw new RedisError("ERR MULTI calls can not be nested");
      transaction.database = database;
      return OK;
    },
  }),
  // The interpreter runs it, since its reply comes from the log.
  own("exec", 1, { inTransaction: "runs" }),
  own("discard", 1, {
    inTransaction: "runs",
    run(_, { transaction }) {
      if (!transaction.isOpen) throw new RedisError("ERR DISCARD without MULTI");
      transaction.discard();
      return OK;
    },
  }),
  own("watch", -2, {
    keys: [1, -1, 1],
    inTransaction: "runs",
    async runAlone(argv, client) {
      if (client.transaction.isOpen) throw new RedisError("ERR WATCH inside MULTI is not allowed");
      try {
        return await watch(argv, client);
      } catch (error) {
        // A client that has sent its whole transaction at once has not seen this error, and counts on the watch.
        client.transaction.isDisowned = true;
        throw error;
      }
    },
  }),
  own("unwatch", 1, {
    run(_, { transaction }) {
      transaction.unwatch();
      return OK;
    },
  }),
];
