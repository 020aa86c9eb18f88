/** Calls the REST interface of the node that served the page. */
import { parseExact } from "./json.ts";

export type Query = Record<string, string | number | boolean | null | undefined>;

/** Longer than a long poll, so that a request times out only if the node has stopped answering. */
const TIMEOUT_MS = 40_000;

class RequestError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

export function hasCode(error: unknown, code: string): boolean {
  return error instanceof RequestError && error.code === code;
}

/** Joins names into a path. A browser would drop "." and "..", and so reach another route. */
export function pathOf(...names: string[]): string {
  const bad = names.find((name) => /^\.{0,2}$/.test(name) || !name.isWellFormed());
  if (bad !== undefined) throw new RequestError("invalid_request", `${JSON.stringify(bad)} cannot be used as a name.`);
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

  constructor(credential: string, onRefused: (message: string) => void) {
    this.#credential = credential;
    this.#onRefused = onRefused;
  }

  get<Result>(path: string, query: Query = {}, signal?: AbortSignal): Promise<Result> {
    return this.#call("GET", path + queryString(query), undefined, signal);
  }

  /** Asks a follower to forward the write, since a browser drops the credential when it follows a redirect. */
  write<Result>(method: "PUT" | "POST" | "DELETE", path: string, body?: object, query: Query = {}): Promise<Result> {
    return this.#call(method, path + queryString({ ...query, forward: true }), body);
  }

  async #call<Result>(method: string, target: string, body?: object, signal?: AbortSignal): Promise<Result> {
    let response: Response;
    let answer: unknown;
    try {
      response = await fetch(`api/v1/${target}`, {
        method,
        headers: { authorization: `Bearer ${this.#credential}` },
        body: body && JSON.stringify(body),
        cache: "no-store",
        signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]),
      });
      answer = parseExact(await response.text());
    } catch {
      const doubt = method === "GET" ? "" : " The change may or may not have been made.";
      throw new RequestError("unreachable", `The node did not answer.${doubt}`);
    }
    if (response.ok) return answer as Result;
    const { error } = answer as { error?: { code: string; message: string } };
    const message = error?.message ?? `The node answered with status ${response.status}.`;
    if (response.status === 401) this.#onRefused(message);
    throw new RequestError(error?.code ?? "internal", message);
  }
}
