/** The REST adapter: turns a request into a call, and its answer into a response. */
import { ApiError, ERRORS, invalid } from "../errors.ts";
import { toJson } from "../json/text.ts";
import { parseBody, readBytes } from "./body.ts";
import { ANONYMOUS, bearerOf } from "./credentials.ts";
import type { Answer, Dispatcher } from "./dispatcher.ts";
import type { Call } from "./operation.ts";
import { quoted } from "./params.ts";
import { EntryJson } from "./results.ts";
import { API_PREFIX, addUrlParams, type Endpoint, type Router } from "./router.ts";

const NO_BODY = new Uint8Array();

export interface Target {
  path: string;
  query: string;
}

function jsonResponse(body: string, status = 200, headers?: Record<string, string>): Response {
  return new Response(`${body}\n`, { status, headers: { "content-type": "application/json", ...headers } });
}

export function errorResponse(error: ApiError, { path, query }: Target = { path: "", query: "" }): Response {
  const { code, details } = error;
  const headers: Record<string, string> = {};
  if (code === "not_leader") headers.location = `${details.leader}${path}${query && `?${query}`}`;
  if (code === "unauthorized") headers["www-authenticate"] = "Bearer";
  if (code === "unavailable" || code === "overloaded")
    headers["retry-after"] = String(Math.ceil(Number(details.retryAfterMs ?? 1) / 1000));
  const status = code === "cas_conflict" && details.header ? 412 : ERRORS[code].http;
  return jsonResponse(JSON.stringify({ error: error.body }), status, headers);
}

export class RestAdapter {
  readonly #dispatcher: Dispatcher;
  readonly #router: Router;

  constructor(dispatcher: Dispatcher, router: Router) {
    this.#dispatcher = dispatcher;
    this.#router = router;
  }

  /** `keepOpen` lifts the server's limit on how long the request may go without a reply. */
  async handle(request: Request, target: Target, keepOpen: () => void): Promise<Response> {
    const { method, headers } = request;
    const endpoint = this.#router.find(method, target.path);
    if (!endpoint) return this.#noRoute(method, target.path);
    const { operation, route } = endpoint;
    const { services } = this.#dispatcher;
    try {
      const known =
        operation.access === "public"
          ? ANONYMOUS
          : services.authenticator.authenticate(bearerOf(headers.get("authorization")));
      const call: Call = { services, credential: known instanceof Promise ? await known : known };
      const bytes = route.method === "GET" ? NO_BODY : await readBytes(request);
      if (operation.slow) {
        keepOpen();
        call.signal = request.signal;
      }
      const answer = await services.pacer.run(() => {
        const params = bytes.length === 0 ? {} : parseBody(bytes, headers.get("content-type"));
        addUrlParams(params, endpoint, target.path, target.query);
        addHeaderParams(params, call, endpoint, headers);
        return this.#dispatcher.dispatch(operation, params, call);
      });
      return respond(answer, endpoint, call, target);
    } catch (error) {
      return errorResponse(this.#dispatcher.explain(error), target);
    }
  }

  #noRoute(method: string, path: string): Response {
    const allowed = this.#router.methodsFor(path).join(", ");
    const message = allowed
      ? `This path takes ${allowed}, not ${method}.`
      : `There is nothing at ${quoted(path)}. ${API_PREFIX}/openapi.json lists the routes.`;
    const body = JSON.stringify({ error: new ApiError("not_found", message).body });
    return allowed ? jsonResponse(body, 405, { allow: allowed }) : jsonResponse(body, 404);
  }
}

function addHeaderParams(
  params: Record<string, unknown>,
  call: Call,
  { operation, route }: Endpoint,
  headers: Headers,
): void {
  const requestId = route.method === "GET" ? null : headers.get("idempotency-key");
  if (requestId !== null && "requestId" in operation.params.shape) {
    if ((params.requestId ?? requestId) !== requestId)
      throw invalid("Idempotency-Key and requestId differ. Give only one.");
    params.requestId = requestId;
  }
  const [ifMatch, ifNoneMatch] = [headers.get("if-match"), headers.get("if-none-match")];
  if (ifMatch === null && ifNoneMatch === null) return;
  if (route.conditional)
    call.preconditions = { ifMatch: parseTags(ifMatch, false), ifNoneMatch: parseTags(ifNoneMatch, true) };
  else if (route.method !== "GET")
    throw invalid("If-Match and If-None-Match apply only to one key's URL. Use cas or ifSeq here.");
}

/** A tag that this server cannot have given out matches nothing. */
function parseTags(header: string | null, weakMatches: boolean): "*" | number[] | undefined {
  if (header === null || header.trim() === "*") return header === null ? undefined : "*";
  const tags = header.split(",").map((tag) => /^\s*(W\/)?"?(\d{1,16})"?\s*$/.exec(tag));
  return tags.flatMap((tag) => (tag && (weakMatches || !tag[1]) ? [Number(tag[2])] : [])).filter(Number.isSafeInteger);
}

function respond(answer: Answer, { operation, route }: Endpoint, { preconditions }: Call, target: Target): Response {
  if (answer.error) return errorResponse(answer.error, target);
  const { result } = answer;
  if (result instanceof Response) {
    result.headers.set("content-type", operation.mediaType ?? "application/octet-stream");
    return result;
  }
  if (!(result instanceof EntryJson)) return jsonResponse(toJson(result), route.status?.(result));
  const etag = `"${result.seq}"`;
  if (route.method === "GET" && preconditions) {
    const { ifMatch = "*", ifNoneMatch = [] } = preconditions;
    const matches = (tags: "*" | number[]): boolean => tags === "*" || tags.includes(result.seq);
    if (!matches(ifMatch)) {
      const details = { currentVersion: result.version, currentSeq: result.seq, header: "If-Match" };
      return errorResponse(new ApiError("cas_conflict", `If-Match names another state; the ETag is ${etag}.`, details));
    }
    if (matches(ifNoneMatch)) return new Response(null, { status: 304, headers: { etag } });
  }
  return new Response(result.isRaw ? result.text : `${result.text}\n`, {
    headers: { "content-type": "application/json", etag },
  });
}
