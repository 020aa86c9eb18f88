/** Checks the client's options, and fills in their defaults. */
import { invalid } from "./errors.ts";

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
  /** The API key, the agent key, or a tenant's or user's token. */
  token: string;
  /** How long a call keeps trying. 15 s by default. */
  timeoutMs?: number;
  /** How long a node may take before the next is tried. 2 s by default; it doubles once every node has timed out. */
  attemptTimeoutMs?: number;
  /** How long a watch trusts a silent socket. 12 s by default; a node speaks at least every 5 s. */
  silenceTimeoutMs?: number;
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
  return url.origin + url.pathname.replace(/(\/api\/v1)?\/*$/, "");
}

export class ClientSettings {
  readonly urls: readonly string[];
  readonly timeoutMs: number;
  readonly attemptTimeoutMs: number;
  readonly silenceTimeoutMs: number;
  readonly fetch: Fetch;
  readonly #token: string;
  readonly #socket: SocketConstructor | undefined;

  constructor(options: ClientOptions) {
    const urls = typeof options?.urls === "string" ? options.urls.split(",") : options?.urls;
    if (!Array.isArray(urls) || urls.length === 0) throw invalid("urls must name at least one node.");
    if (typeof options.token !== "string" || !/^[!-~]([ -~]*[!-~])?$/.test(options.token)) {
      throw invalid("token must be an API key or a token: printable ASCII, with no space or line break around it.");
    }
    this.urls = [...new Set(urls.map(baseUrl))];
    this.timeoutMs = positive("timeoutMs", options.timeoutMs ?? 15_000);
    this.attemptTimeoutMs = positive("attemptTimeoutMs", options.attemptTimeoutMs ?? 2000);
    this.silenceTimeoutMs = positive("silenceTimeoutMs", options.silenceTimeoutMs ?? 12_000);
    // A browser's fetch refuses to be called as another object's method.
    const send = options.fetch;
    this.fetch = (url, init) => (send ?? fetch)(url, init);
    this.#token = options.token;
    this.#socket = options.WebSocket ?? globalThis.WebSocket;
  }

  get authorization(): string {
    return `Bearer ${this.#token}`;
  }

  requireSockets(): SocketConstructor {
    if (this.#socket) return this.#socket;
    throw invalid(
      "Watches, mirrors and locks need a WebSocket, and this runtime has none. " +
        'Pass one as the WebSocket option (from the "ws" package), or use Node 22 or later.',
    );
  }

  /** A browser cannot set headers on a socket, so the credential travels as a subprotocol. */
  openSocket(url: string): Socket {
    const encoded = btoa(this.#token).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
    return new (this.requireSockets())(`${url.replace(/^http/, "ws")}/stream`, ["concordance.v1", `bearer.${encoded}`]);
  }
}
