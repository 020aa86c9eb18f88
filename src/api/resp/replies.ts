/** Writes replies in the Redis protocol, versions 2 and 3. */
import { ApiError, type ErrorCode } from "../../errors.ts";
import { type Bytes, bytesOfText } from "./bytes.ts";

export type Protocol = 2 | 3;

export const OK = "+OK\r\n";

export function integer(value: number | bigint | boolean): Bytes {
  return `:${typeof value === "boolean" ? Number(value) : value}\r\n`;
}

export function bulk(bytes: Bytes): Bytes {
  return `$${bytes.length}\r\n${bytes}\r\n`;
}

export function nil(protocol: Protocol): Bytes {
  return protocol === 2 ? "$-1\r\n" : "_\r\n";
}

export function nilArray(protocol: Protocol): Bytes {
  return protocol === 2 ? "*-1\r\n" : "_\r\n";
}

export function array(replies: Bytes[]): Bytes {
  return `*${replies.length}\r\n${replies.join("")}`;
}

export function set(replies: Bytes[], protocol: Protocol): Bytes {
  return protocol === 2 ? array(replies) : `~${replies.length}\r\n${replies.join("")}`;
}

export function map(pairs: [name: Bytes, reply: Bytes][], protocol: Protocol): Bytes {
  const head = protocol === 2 ? `*${2 * pairs.length}` : `%${pairs.length}`;
  return `${head}\r\n${pairs.map(([name, reply]) => bulk(name) + reply).join("")}`;
}

/** Text for a person to read, which redis-cli prints as it is. */
export function verbatim(bytes: Bytes, protocol: Protocol): Bytes {
  return protocol === 2 ? bulk(bytes) : `=${"txt:".length + bytes.length}\r\ntxt:${bytes}\r\n`;
}

/** An error in Redis's own words, which begin with its kind, as in "ERR syntax error". */
export class RedisError extends ApiError {
  constructor(words: Bytes) {
    super("invalid_request", words);
  }
}

export function syntaxError(): RedisError {
  return new RedisError("ERR syntax error");
}

export function wrongArity(name: string): RedisError {
  return new RedisError(`ERR wrong number of arguments for '${name}' command`);
}

/** A client's bytes, cut to fit in an error. */
export function shown(bytes: Bytes): Bytes {
  return bytes.slice(0, 128).split("\0", 1)[0] as Bytes;
}

/** Clients go by the first word. Some retry on TRYAGAIN, so it is given only for what was not applied. */
const KINDS: Partial<Record<ErrorCode, string>> = {
  unauthorized: "NOAUTH",
  forbidden: "NOPERM",
  read_only: "NOPERM",
  unavailable: "TRYAGAIN",
  overloaded: "TRYAGAIN",
};

export function wordsOf(error: ApiError): Bytes {
  if (error instanceof RedisError) return error.message;
  return `${KINDS[error.code] ?? "ERR"} ${error.code}: ${bytesOfText(error.message)}`;
}

/** A line break would end the reply, and let a client's text pass for the next one. */
export function failure(error: ApiError): Bytes {
  return `-${wordsOf(error).replace(/[\r\n]/g, " ")}\r\n`;
}
