/** Calls the REST interface of the node that served the page. Each `value` in an answer is a `RawJson`. */
import { type ErrorCode, errorOf, invalid } from "../../client/errors.ts";
import { parseKeepingValues } from "../../client/json-reader.ts";
import { stringifyJson } from "../../client/json-writer.ts";

export { hasCode } from "../../client/errors.ts";

export type Query = Record<string, string | number | boolean | null | undefined>;

interface Request {
  method: string;
  target: string;
  body?: object;
  signal?: AbortSignal;
  writes?: true;
}

/** Longer than a long poll, so that a request times out only if the node has stopped answering. */
const TIMEOUT_MS = 40_000;
/** A Date header has whole seconds and arrives late, so clocks that differ by less than this may well agree. */
const SKEW_MS = 2000;

/** Joins names into a path. A browser would drop "." and "..", and so reach another route. */
export function pathOf(...names: string[]): string {
  const bad = names.find((name) => /^\.{0,2}$/.test(name) || !name.isWellFormed());
  if (bad !== undefined) throw invalid(`${JSON.stringify(bad)} cannot be used as a name.`);
  return names.map(encodeURIComponent).join("/");
}

export function queryString(query: Query): string {
  const pairs = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  const encode = (value: unknown): string => encodeURIComponent(String(value).toWellFormed());
  return pairs.length === 0 ? "" : `?${pairs.map(([name, value]) => `${name}=${encode(value)}`).join("&")}`;
}

export class Api {
  readonly #credential: string;
  readonly #onRefused: (message: string) => void;
  #skewMs = 0;

  constructor(credential: string, onRefused: (message: string) => void) {
    this.#credential = credential;
    this.#onRefused = onRefused;
  }

  /** The date by the node's clock, which the browser's may be far from. */
  now(): number {
    return Date.now() + this.#skewMs;
  }

  get<Result>(path: string, query: Query = {}, signal?: AbortSignal): Promise<Result> {
    return this.#call({ method: "GET", target: path + queryString(query), signal });
  }

  /** A read that takes its fields in a body. */
  ask<Result>(path: string, body: object, signal?: AbortSignal): Promise<Result> {
    return this.#call({ method: "POST", target: path, body, signal });
  }

  /** Asks a follower to forward the write, since a browser drops the credential when it follows a redirect. */
  write<Result>(method: "PUT" | "POST" | "DELETE", path: string, body?: object, query: Query = {}): Promise<Result> {
    return this.#call({ method, target: path + queryString({ ...query, forward: true }), body, writes: true });
  }

  async #call<Result>({ method, target, body, signal, writes }: Request): Promise<Result> {
    const sent = body && stringifyJson(body);
    let response: Response;
    let answer: unknown;
    try {
      response = await fetch(`api/v1/${target}`, {
        method,
        headers: { authorization: `Bearer ${this.#credential}` },
        body: sent,
        cache: "no-store",
        signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]),
      });
      const skewMs = Date.parse(response.headers.get("date") ?? "") + 500 - Date.now();
      this.#skewMs = Math.abs(skewMs) > SKEW_MS ? skewMs : 0;
      answer = parseKeepingValues(await response.text());
    } catch {
      if (!writes) throw errorOf("unavailable", "The node did not answer.");
      throw errorOf("outcome_unknown", "The node did not answer. The change may or may not have been made.");
    }
    if (response.ok) return answer as Result;
    const { error } = Object(answer) as { error?: { code?: ErrorCode; message?: string } };
    const {
      code = "internal",
      message = `The node answered with status ${response.status}.`,
      ...details
    } = error ?? {};
    if (response.status === 401) this.#onRefused(message);
    throw errorOf(code, message, details);
  }
}
