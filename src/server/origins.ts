/** Which web pages may use the node. */

import { quoted } from "../api/params.ts";
import { NO_STORE } from "../api/rest/responses.ts";
import { ApiError } from "../errors.ts";
import type { Settings } from "../settings/settings.ts";
import { DEV_KEY } from "../settings/settings.ts";
import { isLoopback } from "../settings/values.ts";

export class Origins {
  readonly #allowed: string[];
  /** Any web page could send the dev key. So with it, the Host and Origin of every request are checked. */
  readonly #usesDevKey: boolean;
  readonly #publicOrigin: string | undefined;

  constructor({ allowedOrigins, apiKeys, publicUrl }: Settings) {
    this.#allowed = allowedOrigins;
    this.#usesDevKey = apiKeys.includes(DEV_KEY);
    this.#publicOrigin = publicUrl && new URL(publicUrl).origin;
  }

  /** Browsers apply CORS to everything but WebSockets, so a socket from a foreign page must be refused here. */
  refusal(headers: Headers, origin: string | null, isSocket: boolean): ApiError | undefined {
    const usesDevKey = this.#usesDevKey;
    if (!usesDevKey && (origin === null || !isSocket)) return undefined;
    const host = headers.get("host") ?? "localhost";
    if (usesDevKey && !isLoopback(host.replace(/:\d+$/, ""))) {
      return new ApiError(
        "forbidden",
        `With the dev key, this node answers only as localhost, not as ${quoted(host)}. Set --api-key.`,
      );
    }
    if (
      origin === null ||
      this.#isListed(origin) ||
      origin === this.#publicOrigin ||
      URL.parse(origin)?.host === host.toLowerCase()
    )
      return undefined;
    return new ApiError(
      "forbidden",
      `Pages from ${quoted(origin)} may not use this node. List them in --allow-origin.`,
    );
  }

  preflight(origin: string): Response {
    if (!this.#isListed(origin)) return new Response(null, { status: 403, headers: NO_STORE });
    const headers = {
      "access-control-allow-methods": "GET, PUT, POST, PATCH, DELETE",
      "access-control-allow-headers":
        "authorization, content-type, content-encoding, idempotency-key, if-match, if-none-match",
      "access-control-max-age": "600",
      ...NO_STORE,
    };
    return this.share(new Response(null, { status: 204, headers }), origin);
  }

  /** Lets a listed page read the response. */
  share(response: Response, origin: string): Response {
    response.headers.set("vary", "Origin");
    if (!this.#isListed(origin)) return response;
    response.headers.set("access-control-allow-origin", origin);
    response.headers.set("access-control-expose-headers", "etag, retry-after, location, concordance-backup-bytes");
    return response;
  }

  #isListed(origin: string): boolean {
    return this.#allowed.includes(origin) || (this.#allowed.includes("*") && !this.#usesDevKey);
  }
}
