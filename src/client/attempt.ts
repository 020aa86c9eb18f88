/** Sends one request to one node. If that fails, says whether the node may still have acted on it. */
import type { Credential } from "./credentials.ts";
import { type ConcordanceError, type ErrorCode, errorOf, hasCode, messageOf } from "./errors.ts";
import type { HttpRequest } from "./request.ts";
import type { ClientSettings } from "./settings.ts";

/**
 * The codes by which Bun and Node report that no connection was made, and so nothing was sent. A browser gives none.
 */
const NEVER_CONNECTED =
  /^(ConnectionRefused|FailedToOpenSocket|ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/;
const BAD_CERTIFICATE = /CERT|^UNABLE_TO_VERIFY_LEAF_SIGNATURE$/;
/** How every release answers a path that it does not serve. */
const NO_ROUTE = /^(There is nothing at|This path takes) /;
export const IN_BROWSER = "document" in globalThis || "importScripts" in globalThis;
const LONG_POLL = /[?&]wait=/;
const UTF8 = new TextEncoder();

export interface FailedAttempt {
  error: ConcordanceError;
  /** The node may have acted on the request. */
  uncertain: boolean;
  retryAfterMs?: number;
  /** What it was sent with, if it was sent. */
  credential?: Credential;
  /** The token was refused, and another may do. */
  tokenEnded?: boolean;
}

type AttemptResult<T> = { value: T } | FailedAttempt;

/** Reads a successful response. Throwing counts as a lost reply. */
export type ReadBody<T> = (response: Response) => Promise<T>;

/** It is sent with the current token, unless it is `bound` to an earlier one. */
export async function attempt<T>(
  settings: ClientSettings,
  url: string,
  request: HttpRequest,
  signal: AbortSignal,
  read: ReadBody<T>,
  bound?: Credential,
): Promise<AttemptResult<T>> {
  const { credentials } = settings;
  let credential: Credential;
  try {
    const known = bound ?? credentials.get(signal);
    credential = "token" in known ? known : await known;
  } catch (error) {
    return { error: error as ConcordanceError, uncertain: false };
  }
  const result = await send(settings, credential, url, request, signal, read);
  if ("value" in result || hasCode(result.error, "not_found", "cas_conflict")) credentials.accepted(credential);
  if ("value" in result) return result;
  return { ...result, credential, tokenEnded: result.error.code === "unauthorized" && credentials.refused(credential) };
}

async function send<T>(
  settings: ClientSettings,
  { token }: Credential,
  url: string,
  request: HttpRequest,
  signal: AbortSignal,
  read: ReadBody<T>,
): Promise<AttemptResult<T>> {
  const headers: Record<string, string> = { authorization: `Bearer ${token}` };
  if (request.body !== undefined) headers["content-type"] = "application/json";
  if (request.requestId !== undefined) headers["idempotency-key"] = request.requestId;
  try {
    const init: RequestInit = {
      method: request.method,
      headers,
      signal,
      redirect: "manual",
      body: bodyOf(request, headers),
    };
    // Chromium holds a GET back until an equal one has its headers, whatever those then say, unless it skips the cache.
    if (IN_BROWSER && LONG_POLL.test(request.path)) Object.assign(init, { cache: "no-store" });
    const response = await settings.fetch(url, request.path, init);
    return response.ok ? { value: await read(response) } : refusal(url, response, await response.text());
  } catch (thrown) {
    return noAnswer(url, signal.aborted ? signal.reason : thrown);
  }
}

/**
 * Keeps Bun from repeating a PUT or DELETE by itself. When a reused connection breaks, Bun sends the request again and
 * reports only the second try, so a write that a node took just before it died would look as if it was never sent. Bun
 * cannot repeat a streamed body, so the body is given as a stream.
 */
function bodyOf({ method, body }: HttpRequest, headers: Record<string, string>): RequestInit["body"] {
  if (!("Bun" in globalThis) || (method !== "PUT" && method !== "DELETE")) return body;
  const bytes = UTF8.encode(body ?? "{}");
  // With a length, and through Bun's direct kind of stream, it costs both ends the least.
  headers["content-length"] = String(bytes.length);
  const pull = (sink: { write(bytes: Uint8Array): unknown; close(): unknown }): void => {
    sink.write(bytes);
    sink.close();
  };
  return new ReadableStream({ type: "direct", pull } as object);
}

function noAnswer(url: string, thrown: unknown): FailedAttempt {
  // Node wraps the real error in one that only says "fetch failed".
  const cause = thrown instanceof TypeError && thrown.cause instanceof Error ? thrown.cause : thrown;
  const code = cause instanceof Error && "code" in cause ? String(cause.code) : "";
  const error = errorOf("unavailable", `${url}: ${messageOf(cause) || code}`);
  return { error, uncertain: !NEVER_CONNECTED.test(code) && !BAD_CERTIFICATE.test(code) };
}

function refusal(url: string, response: Response, text: string): FailedAttempt {
  const retryAfterMs = Number(response.headers.get("retry-after")) * 1000 || undefined;
  const error = serverError(text);
  if (error?.code === "not_found" && NO_ROUTE.test(error.message)) {
    const message = `${url} has no such route. Check the URL, and the node's release. ${error.message}`;
    return { error: errorOf("not_found", message, { noRoute: true }), uncertain: false };
  }
  if (error) return { error, uncertain: hasCode(error, "outcome_unknown", "internal"), retryAfterMs };
  // The answer is not a node's, so it came from a proxy. A proxy that answers 5xx may have passed the request on.
  const { status } = response;
  const codes: Record<number, ErrorCode> = {
    401: "unauthorized",
    403: "forbidden",
    413: "too_large",
    429: "overloaded",
  };
  const message = `${url} answered HTTP ${status}, and not as a Concordance node does. Check the URL and any proxy.`;
  return {
    error: errorOf(codes[status] ?? "unavailable", message, { status }),
    uncertain: status >= 500,
    retryAfterMs,
  };
}

function serverError(text: string): ConcordanceError | undefined {
  try {
    const { code, message, ...details } = JSON.parse(text).error;
    return typeof code === "string" && typeof message === "string"
      ? errorOf(code as ErrorCode, message, details)
      : undefined;
  } catch {
    return undefined;
  }
}
