/** The REST adapter: turns a request into a call, and its answer into a response. */
import { bytesOfJson } from "../../client/bytes.ts";
import { ApiError, ERRORS, invalid } from "../../errors.ts";
import { toJson } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import type { Call } from "../call.ts";
import { presenceOf } from "../client-link.ts";
import type { Credential } from "../credentials.ts";
import { ANONYMOUS, bearerOf } from "../credentials.ts";
import type { Answer, Dispatcher } from "../dispatcher.ts";
import { NO_TENANT } from "../fairness/activity.ts";
import type { Connections } from "../fairness/connections.ts";
import { Shares } from "../fairness/shares.ts";
import type { NodeCall } from "../node-call.ts";
import { quoted } from "../params.ts";
import { EntryJson } from "../results.ts";
import { bodyParser, readBytes } from "./body.ts";
import { API_PREFIX, type Endpoint, type Router, urlParamsOf } from "./router.ts";

/** A body that is no larger is never refused for want of memory. */
const SMALL_BODY_BYTES = 16 * 1024;
const TENANT_IN_URL = /tenant(?::|%3A)([^/%]+)/i;

export interface RequestTarget {
  path: string;
  query: string;
}

function jsonResponse(body: string, status = 200, headers?: Record<string, string>): Response {
  return new Response(`${body}\n`, { status, headers: { "content-type": "application/json", ...headers } });
}

export function errorResponse(error: ApiError, { path, query }: RequestTarget = { path: "", query: "" }): Response {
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
  readonly #connections: Connections;
  readonly #isCrowded: () => boolean;
  readonly #unparsed = new Shares(LIMITS.unparsedBytes);

  /** While `isCrowded`, a request that could hold its connection for long is refused. */
  constructor(dispatcher: Dispatcher, router: Router, connections: Connections, isCrowded: () => boolean) {
    this.#connections = connections;
    this.#isCrowded = isCrowded;
    this.#dispatcher = dispatcher;
    this.#router = router;
  }

  /** `allowSilence` sets for how long the connection may carry nothing before it is closed. 0 is for ever. */
  async handle(request: Request, target: RequestTarget, allowSilence: (seconds: number) => void): Promise<Response> {
    const { method, headers } = request;
    const endpoint = this.#router.find(method, target.path);
    if (!endpoint) return this.#noRoute(method, target.path);
    const { operation, route } = endpoint;
    let waiting: Credential | undefined;
    try {
      const known =
        operation.access === "public"
          ? ANONYMOUS
          : this.#dispatcher.authenticate(bearerOf(headers.get("authorization")));
      const call = this.#dispatcher.newCall(known instanceof Promise ? await known : known);
      if ((operation.slow || route.method !== "GET") && this.#isCrowded()) {
        const cause = "This node holds as many connections as its limit on open files allows.";
        throw new ApiError("overloaded", `${cause} Nothing was applied; retry, or try another.`);
      }
      if (operation.slow) call.presence = presenceOf(request.signal);
      // A key names its tenant in the params, which have not been read yet.
      const tenant = call.tenant || (TENANT_IN_URL.exec(target.path)?.[1] ?? NO_TENANT);
      const { answering } = await this.#inTurn(tenant, request, endpoint, target, (params, bytes) => {
        addHeaderParams(params, call, endpoint, headers);
        call.bytes = bytes;
        if (operation.slow) allowSilence(0);
        if (operation.slow && params.wait) {
          this.#connections.requireRoom(call.credential);
          waiting = call.credential;
          this.#connections.count(waiting, 1);
        }
        return { answering: this.#dispatcher.dispatch(operation, params, call) };
      });
      const answer = await answering;
      return respond(answer, endpoint, call, target);
    } catch (error) {
      return errorResponse(this.#dispatcher.explain(error), target);
    } finally {
      if (waiting) this.#connections.count(waiting, -1);
      // The answer is ready, so the timeout is back on: a client that never reads it must not keep the connection.
      if (operation.slow) allowSilence(LIMITS.stalledClientMs / 1000);
    }
  }

  /** Reads the params of the URL and of any body, and hands them to `work` in the tenant's turn. */
  #inTurn<T extends object>(
    tenant: string,
    request: Request,
    endpoint: Endpoint,
    { path, query }: RequestTarget,
    work: (params: Record<string, unknown>, bytes: number) => T,
  ): T | Promise<T> {
    const fromUrl = (): Record<string, unknown> => urlParamsOf(endpoint, path, query);
    if (endpoint.route.method === "GET") return this.#dispatcher.pacer.run(tenant, () => work(fromUrl(), 0));
    let held = 0;
    const hold = (bytes: number): void => {
      if (held + bytes > SMALL_BODY_BYTES && !this.#unparsed.hasRoom(tenant)) {
        throw new ApiError("overloaded", "Too many large requests are waiting. This one was not applied; retry.");
      }
      held += bytes;
      this.#unparsed.add(tenant, bytes);
    };
    const run = async (): Promise<T> => {
      try {
        const body = await readBytes(request, hold);
        this.#dispatcher.announceWork(body.length);
        let parse: ReturnType<typeof bodyParser> | undefined;
        const slice = (): T | undefined => {
          parse ??= bodyParser(body, request.headers.get("content-type"), endpoint, fromUrl());
          const params = parse();
          return params && work(params, body.length);
        };
        for (;;) {
          const done = await this.#dispatcher.pacer.run(tenant, slice);
          if (done) return done;
        }
      } catch (error) {
        throw this.#dispatcher.explain(error, { tenant, bytes: held });
      } finally {
        this.#unparsed.add(tenant, -held);
      }
    };
    return run();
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
  call: NodeCall,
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

function respond(
  answer: Answer,
  { operation, route }: Endpoint,
  { preconditions }: Call,
  target: RequestTarget,
): Response {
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
  if (result.form === "bytes") {
    const headers = { "content-type": "application/octet-stream", "x-content-type-options": "nosniff", etag };
    return new Response(bytesOfJson(result.text), { headers });
  }
  return new Response(result.form === "value" ? result.text : `${result.text}\n`, {
    headers: { "content-type": "application/json", etag },
  });
}
