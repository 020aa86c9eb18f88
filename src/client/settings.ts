/** Checks the client's options, and fills in their defaults. */
import { Credentials, type TokenSource } from "./credentials.ts";
import { invalid } from "./errors.ts";
import { fetchOptionsFor, socketProxyFor } from "./proxy.ts";

type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** As much of the standard WebSocket as the client uses. */
interface Socket {
  send(text: string): void;
  close(): void;
  addEventListener(type: "open" | "error", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  addEventListener(type: "close", listener: (event: { code: number; reason: string }) => void): void;
}

type SocketConstructor = new (url: string, protocols: string[]) => Socket;

export interface ClientOptions {
  /** Any nodes of one cluster, as a list or separated by commas. They are tried in this order. */
  urls: string | readonly string[];
  /**
   * The API key, the agent key, or a tenant's or user's token. A function is called for the first token, and again whenever
   * a node refuses the last. Calls, watches, mirrors and locks then carry on with the new one.
   */
  token: TokenSource;
  /** How long a call keeps trying. 15 s by default. */
  timeoutMs?: number;
  /** How long a node may take before the next is tried. 2 s by default; it doubles once every node has timed out. */
  attemptTimeoutMs?: number;
  /** How long a watch trusts a silent socket. 12 s by default; a node speaks at least every 5 s. */
  silenceTimeoutMs?: number;
  /** Whether calls go straight to the nodes of a tenant's shard, once those are known and in reach. True by default. */
  direct?: boolean;
  fetch?: Fetch;
  /** For watches and locks where there is no global WebSocket, as on Node 20. */
  WebSocket?: SocketConstructor;
}

export function positive(name: string, value: number): number {
  if (typeof value !== "number" || !(value > 0)) throw invalid(`${name} must be a number above 0, not ${value}.`);
  return value;
}

function baseUrl(text: string, position: number): string {
  const address = String(text).trim();
  const problem = `Entry ${position + 1} of urls must look like http://host:4100, with no credentials, query or fragment.`;
  let url: URL;
  try {
    url = new URL(address.includes("://") ? address : `http://${address}`);
  } catch {
    throw invalid(problem);
  }
  if (!/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) throw invalid(problem);
  if (/\/api\/v1\/+[^/]/.test(url.pathname))
    throw invalid(`Entry ${position + 1} of urls goes on after /api/v1. Give only the node's address.`);
  return url.origin + url.pathname.replace(/(\/api\/v1)?\/*$/, "");
}

export class ClientSettings {
  readonly urls: readonly string[];
  readonly timeoutMs: number;
  readonly attemptTimeoutMs: number;
  readonly silenceTimeoutMs: number;
  readonly direct: boolean;
  readonly credentials: Credentials;
  readonly #fetch: Fetch | undefined;
  readonly #fetchOptions: Map<string, object>;
  readonly #socket: SocketConstructor | undefined;

  constructor(options: ClientOptions) {
    const urls = typeof options?.urls === "string" ? options.urls.split(",") : options?.urls;
    if (!Array.isArray(urls) || urls.length === 0) throw invalid("urls must name at least one node.");
    this.urls = [...new Set(urls.map(baseUrl))];
    this.timeoutMs = positive("timeoutMs", options.timeoutMs ?? 15_000);
    this.attemptTimeoutMs = positive("attemptTimeoutMs", options.attemptTimeoutMs ?? 2000);
    this.silenceTimeoutMs = positive("silenceTimeoutMs", options.silenceTimeoutMs ?? 12_000);
    this.direct = options.direct !== false;
    this.credentials = new Credentials(options.token, this.timeoutMs);
    this.#fetch = options.fetch;
    this.#fetchOptions = new Map(this.urls.map((url) => [url, fetchOptionsFor(url)]));
    this.#socket = options.WebSocket ?? globalThis.WebSocket;
  }

  /** Takes on a URL that a node has named, unless it is malformed, or would give up the TLS that the user chose. */
  learn(named: string): string | undefined {
    try {
      const url = baseUrl(decodeURI(named), 0);
      if (url.startsWith("http:") && this.urls.some((given) => given.startsWith("https:"))) return undefined;
      if (!this.#fetchOptions.has(url)) this.#fetchOptions.set(url, fetchOptionsFor(url));
      return url;
    } catch {
      return undefined;
    }
  }

  /** `url` is one of `urls`, or has been learnt. */
  fetch(url: string, path: string, init: RequestInit): Promise<Response> {
    // A browser's fetch refuses to be called as another object's method.
    const send = this.#fetch ?? fetch;
    return send(`${url}${path}`, Object.assign(init, this.#fetchOptions.get(url)));
  }

  requireSockets(): SocketConstructor {
    if (this.#socket) return this.#socket;
    throw invalid(
      "Watches, mirrors and locks need a WebSocket, and this runtime has none. " +
        'Pass one as the WebSocket option (from the "ws" package), or use Node 22 or later.',
    );
  }

  /** A browser cannot set headers on a socket, so the credential travels as a subprotocol. */
  openSocket(url: string, token: string): Socket {
    const encoded = btoa(token).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
    const protocols = ["concordance.v1", `bearer.${encoded}`];
    const Socket = this.requireSockets();
    const proxy = Socket === globalThis.WebSocket ? socketProxyFor(url) : undefined;
    // Bun's own takes options in place of the list.
    return new Socket(`${url.replace(/^http/, "ws")}/stream`, proxy ? ({ protocols, proxy } as never) : protocols);
  }
}
