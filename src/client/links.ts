/**
 * The client's sockets. All of its watches, mirrors and locks share one. It opens another only to ask a second node for
 * history that the first no longer has, and for each subscription on a node of release 1.0.0, which cannot tell them apart.
 */
import { attempt } from "./attempt.ts";
import { hasCode } from "./errors.ts";
import { Link } from "./link.ts";
import { buildRequest, type HttpRequest } from "./request.ts";
import type { ClientSettings } from "./settings.ts";
import { type Lifetime, stopwatch } from "./timing.ts";

/** After this long, a node that was old is tried again, since it may have been upgraded. */
const OLD_NODE_MS = 60_000;

export class Links {
  readonly #settings: ClientSettings;
  readonly #lifetime: () => Lifetime;
  readonly #shared = new Map<string, Link>();
  readonly #foundOld = new Map<string, () => number>();
  readonly #asking = new Map<string, Promise<Error | undefined>>();
  #topics = 0;

  /** `lifetime` makes one that ends when the client is closed. */
  constructor(settings: ClientSettings, lifetime: () => Lifetime) {
    this.#lifetime = lifetime;
    this.#settings = settings;
  }

  /** The node that the shared socket goes to, if it is in use. */
  get url(): string | undefined {
    for (const link of this.#shared.values()) if (link.inUse) return link.url;
    return undefined;
  }

  /** The socket to `url`, kept open until `user` ends. */
  use(url: string, user: Lifetime): Link {
    const isOld = this.isOld(url);
    let link = isOld ? undefined : this.#shared.get(url);
    if (!link || link.lifetime.signal.aborted) {
      link = new Link(this.#settings, url);
      if (!isOld) {
        // The socket that has been open longest comes first.
        this.#shared.delete(url);
        this.#shared.set(url, link);
      }
    }
    link.use(user);
    return link;
  }

  /**
   * Why the node will not open a socket, if that is not going to pass. A WebSocket does not say, so the node is asked
   * over HTTP, once for all who want to know at the same time.
   */
  whyRefused(url: string): Promise<Error | undefined> {
    const asking = this.#asking.get(url) ?? this.#ask(url).finally(() => this.#asking.delete(url));
    this.#asking.set(url, asking);
    return asking;
  }

  newTopic(): string {
    return String(++this.#topics);
  }

  isOld(url: string): boolean {
    return (this.#foundOld.get(url)?.() ?? OLD_NODE_MS) < OLD_NODE_MS;
  }

  markOld(url: string): void {
    this.#foundOld.set(url, stopwatch());
  }

  async #ask(url: string): Promise<Error | undefined> {
    const limit = this.#lifetime().endAfter(this.#settings.attemptTimeoutMs / 2);
    const errorOf = async (request: HttpRequest): Promise<Error | undefined> => {
      const result = await attempt(this.#settings, url, request, limit.signal, (response) => response.text());
      if ("value" in result) return undefined;
      return result.tokenEnded ? new Error("The next try has another token.") : result.error;
    };
    const whoami = buildRequest("auth/whoami", {});
    // A page may not read what /stream answers, so the credential is checked on a route that it may.
    const error = (await errorOf(whoami)) ?? (await errorOf({ ...whoami, path: "/stream" }));
    limit.end();
    return hasCode(error, "unauthorized", "forbidden", "quota_exceeded") ? error : undefined;
  }
}
