/** Logs in to Redis, chooses the database, and makes sure that this one server holds all of its keys. */
import { CliError } from "../../exit.ts";
import type { RedisLink } from "./link.ts";
import { ErrorReply, type Reply } from "./replies.ts";

type Warn = (message: string) => void;

const OF_A_CLUSTER = /^(CROSSSLOT|MOVED|ASK|CLUSTERDOWN)\b/;
const SHOWN_ERROR_CHARS = 300;

/** Gives the number of keys in the database, if the server tells. */
export async function greet(link: RedisLink, warn: Warn): Promise<number | undefined> {
  // The password goes only to a peer that speaks the protocol. Until it has, Redis may refuse even PING.
  const pong = await link.call(["PING"]);
  if (pong !== "PONG" && !isError(pong, /^(NOAUTH|NOPERM)\b/)) throw refusal(link, "PING", pong);
  await logIn(link, warn);
  await inspect(link, warn);
  const { database } = link.address;
  const selected = database === 0 ? "OK" : await link.call(["SELECT", `${database}`]);
  if (selected !== "OK") throw refusal(link, `SELECT ${database}`, selected);
  const size = await link.call(["DBSIZE"]);
  return typeof size === "number" ? size : undefined;
}

export function isError(reply: Reply, pattern: RegExp): reply is ErrorReply {
  return reply instanceof ErrorReply && pattern.test(reply.text);
}

/** Explains a reply that the import cannot go on from. */
export function refusal(link: RedisLink, command: string, reply: Reply): CliError {
  const { label } = link.address;
  if (!(reply instanceof ErrorReply))
    return new CliError("badInput", `${label} does not answer ${command} as Redis does.`);
  if (OF_A_CLUSTER.test(reply.text)) return clusterRefusal(link);
  if (reply.text.startsWith("NOAUTH"))
    return new CliError(
      "denied",
      `Redis at ${label} needs a password (NOAUTH). Set REDISCLI_AUTH, or put it in the URL.`,
    );
  const message = `Redis at ${label} refused ${command}: ${reply.text.slice(0, SHOWN_ERROR_CHARS).replace(/\.$/, "")}.`;
  return new CliError(/^(NOPERM|DENIED)\b/.test(reply.text) ? "denied" : "failed", message);
}

async function logIn(link: RedisLink, warn: Warn): Promise<void> {
  const { user = "default", password, label } = link.address;
  if (password === undefined) return;
  // Redis 5 knows no users, and later ones take a lone password as that of "default".
  const reply = await link.call(user === "default" ? ["AUTH", password] : ["AUTH", user, password]);
  if (reply === "OK") return;
  if (isError(reply, /no password is set|without any password configured/))
    return warn(`Redis at ${label} has no password, so the one given was not needed`);
  // The server's own words are not shown, because some errors quote the command's arguments.
  const cause = isError(reply, /^WRONGPASS|^ERR invalid password/)
    ? "the user or password is wrong"
    : isError(reply, /^ERR wrong number of arguments/)
      ? "it has no users, so give only a password"
      : "it did not accept AUTH";
  throw new CliError("denied", `Redis at ${label} refused the login: ${cause}.`);
}

async function inspect(link: RedisLink, warn: Warn): Promise<void> {
  const reply = await link.call(["INFO"]);
  const info = typeof reply === "string" ? reply : "";
  if (/^(cluster_enabled:1|(redis|server)_mode:cluster)/m.test(info)) throw clusterRefusal(link);
  if (new RegExp(`^db${link.address.database}:.*(subexpiry|keys_with_volatile_items)=[1-9]`, "m").test(info))
    warn("some hash fields have an expiry of their own, which is not copied: they will last as long as their hash");
  if (info !== "") return;
  // A user who may only read is refused INFO. But only a cluster objects to two keys that are in different slots.
  const probe = await link.call(["EXISTS", "a", "b"]);
  if (isError(probe, OF_A_CLUSTER) || isError(probe, /^NOAUTH/)) throw refusal(link, "EXISTS", probe);
  if (typeof probe !== "number")
    warn("the source refuses INFO. If it is a node of a Redis Cluster, only that node's share of the keys is copied");
}

function clusterRefusal({ address }: RedisLink): CliError {
  return new CliError(
    "badInput",
    `${address.label} is a node of a Redis Cluster, and holds only part of the keys. Gather them in a single Redis, and import from that.`,
  );
}
