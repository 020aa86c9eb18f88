/** Readers for the kinds of value that flags take. Each throws an Error that completes "--flag …". */
import { readFileSync } from "node:fs";
import { parseByteSize } from "../byte-size.ts";
import { parseDuration } from "../duration.ts";
import { messageOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { namespaceProblem, textProblem } from "../namespace/grammar.ts";

export type Reader<T> = (text: string) => T;

const ADDRESS = /^(\[[0-9a-fA-F:.]+\]|[\w.-]*):(\d{1,5})$/;

export function parseBoolean(text: string): boolean | undefined {
  if (/^(true|1|yes|on)$/i.test(text)) return true;
  return /^(false|0|no|off)$/i.test(text) ? false : undefined;
}

/** A host and port. The host may be empty, and keeps its brackets. */
function parseAddress(text: string): { host: string; port: number } | undefined {
  if (text.length > LIMITS.addressChars) return undefined;
  const [, host, port] = ADDRESS.exec(text) ?? [];
  return host === undefined || Number(port) > 65_535 ? undefined : { host, port: Number(port) };
}

export function isWildcard(host: string): boolean {
  return host === "" || host === "0.0.0.0" || host === "[::]";
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.(25[0-5]|2[0-4]\d|1?\d?\d)){3}|\[::1\])$/i.test(host);
}

export function isPeerAddress(text: string): boolean {
  const address = parseAddress(text);
  return address !== undefined && address.port > 0 && !isWildcard(address.host) && URL.canParse(`ws://${text}`);
}

export function nodeIdProblem(text: string): string | undefined {
  return text.trim() === "" ? "is empty" : textProblem(text, 128);
}

/** The name of the first shard. */
export const HOME = "home";

/** A shard's name also names files and URLs. */
export function shardProblem(text: string): string | undefined {
  if (/^[a-z0-9][\w-]{0,62}$/i.test(text)) return undefined;
  return 'must be up to 63 letters, digits, "-" and "_", and begin with a letter or digit';
}

function refuse(expected: string, text: string): never {
  const given = text.length > LIMITS.addressChars ? `one of ${text.length} characters` : JSON.stringify(text);
  throw new Error(`takes ${expected}, not ${given}`);
}

export const read = {
  text: (text: string): string => text || refuse("a value", text),
  nodeId: (text: string): string => (nodeIdProblem(text) ? refuse("a name of up to 128 bytes", text) : text),
  namespace: (text: string): string =>
    namespaceProblem(text) ? refuse("a namespace such as tenant:default/redis", text) : text,
  shard: (text: string): string =>
    shardProblem(text) ? refuse('a name of up to 63 letters, digits, "-" and "_"', text) : text,
  bytes: (text: string): number => parseByteSize(text) || refuse("a size such as 500000, 800MB or 4GiB", text),
  boolean: (text: string): boolean => parseBoolean(text) ?? refuse("true or false", text),
  duration: (text: string): number => parseDuration(text) || refuse("a duration such as 250ms, 5s or 1h", text),
  count: (text: string): number =>
    /^[1-9]\d{0,14}$/.test(text) ? Number(text) : refuse("a whole number above 0", text),
  listen: (text: string): { host: string; port: number } =>
    parseAddress(text) ?? refuse("HOST:PORT, such as 127.0.0.1:4100", text),

  peer(text: string): string {
    const address = text.replace(/^https?:\/\//, "").replace(/\/$/, "");
    return isPeerAddress(address) ? address : refuse("a HOST:PORT that others can reach, such as n1:4100", text);
  },

  url(text: string): string {
    const url = URL.parse(text);
    const plain = url && /^https?:$/.test(url.protocol) && !url.search && !url.hash && !url.username && !url.password;
    if (plain && url.href.length > LIMITS.peerFieldChars) refuse(`up to ${LIMITS.peerFieldChars} characters`, url.href);
    return plain
      ? (url.origin + url.pathname).replace(/\/+$/, "")
      : refuse("a URL such as https://kv.example.com", text);
  },

  origin(text: string): string {
    const url = URL.parse(text);
    if (text === "*") return text;
    return url && url.href === `${url.origin}/`
      ? url.origin
      : refuse("an origin such as https://app.example.com", text);
  },

  /** The message leaves the key out, since it may end up in a log. */
  key(text: string): string {
    if (/^[\x21-\x7e]+$/.test(text)) return text;
    throw new Error("takes keys of printable ASCII without spaces, which is all that a header can carry");
  },

  file(path: string): string {
    try {
      return readFileSync(path, "utf8");
    } catch (error) {
      throw new Error(`names a file that cannot be read: ${messageOf(error)}`, { cause: error });
    }
  },

  oneOf:
    <const T extends string>(...choices: T[]): Reader<T> =>
    (text) =>
      choices.find((choice) => choice === text) ?? refuse(`one of ${choices.join(", ")}`, text),
};
