/** Reads a `redis://` URL. It may hold a password, so no error repeats any part of it. */
import { isIPv6 } from "node:net";
import { CliError } from "../../exit.ts";
import { type Bytes, bytesOfText } from "./replies.ts";

const DEFAULT_PORT = 6379;
const URL_PARTS = /^redis(s?):\/\/(?:([^/?#]*)@)?(?:\[([^\]]+)\]|([\w.-]+))(?::(\d+))?(?:\/(\d{0,9}))?$/i;

export interface RedisAddress {
  isTls: boolean;
  host: string;
  port: number;
  database: number;
  user: Bytes | undefined;
  password: Bytes | undefined;
  /** The host and port, which are safe to print. */
  label: string;
}

/** `otherPassword` counts where the URL has none. */
export function parseAddress(url: string, otherPassword?: string): RedisAddress {
  const [, secure, login = "", ipv6, name, digits = DEFAULT_PORT, database] = URL_PARTS.exec(url) ?? [];
  const [host, port] = [ipv6 ?? name, Number(digits)];
  if (host === undefined || (ipv6 !== undefined && !isIPv6(ipv6)) || port < 1 || port > 65_535) {
    throw new CliError(
      "badInput",
      "Expected a file, or redis://[[USER]:PASSWORD@]HOST[:PORT][/DB], with rediss:// for TLS. " +
        "In a user or password, write / as %2F, ? as %3F, # as %23 and % as %25.",
    );
  }
  return {
    isTls: secure !== "",
    host,
    port,
    database: Number(database || 0),
    ...credentialsOf(login, otherPassword ? bytesOfText(otherPassword) : undefined),
    label: `${ipv6 ? `[${host}]` : host}:${port}`,
  };
}

function credentialsOf(login: string, otherPassword: Bytes | undefined): Pick<RedisAddress, "user" | "password"> {
  const [first = "", ...rest] = login.split(":");
  const [user, password] = [decoded(first) || undefined, decoded(rest.join(":")) || otherPassword];
  // As in redis-cli, a lone word before the @ is the password, unless that is given elsewhere.
  if (rest.length === 0 && password === undefined) return { user: undefined, password: user };
  return { user, password: password ?? (user && "") };
}

function decoded(text: string): Bytes {
  return bytesOfText(text).replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}
