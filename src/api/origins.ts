/** Which web pages may use the node. */
import { ApiError } from "../errors.ts";
import { isLoopback } from "../settings/values.ts";
import { quoted } from "./params.ts";

export interface OriginOptions {
  allowed: string[];
  publicUrl: string | undefined;
  /** Everyone knows the dev key, so with it the browser's word on where a page comes from is all that protects the node. */
  usesDevKey: boolean;
}

export class Origins {
  readonly #options: OriginOptions;
  readonly #publicOrigin: string | undefined;

  constructor(options: OriginOptions) {
    this.#options = options;
    this.#publicOrigin = options.publicUrl && new URL(options.publicUrl).origin;
  }

  /** Browsers apply CORS to everything but WebSockets, so a socket from a foreign page must be refused here. */
  refusal(headers: Headers, origin: string | null, isSocket: boolean): ApiError | undefined {
    const { usesDevKey } = this.#options;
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
    if (!this.#isListed(origin)) return new Response(null, { status: 403 });
    const headers = {
      "access-control-allow-methods": "GET, PUT, POST, PATCH, DELETE",
      "access-control-allow-headers": "authorization, content-type, idempotency-key, if-match, if-none-match",
      "access-control-max-age": "600",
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
    const { allowed, usesDevKey } = this.#options;
    return allowed.includes(origin) || (allowed.includes("*") && !usesDevKey);
  }
}
