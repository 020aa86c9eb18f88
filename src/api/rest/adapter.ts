/** The REST adapter: turns a request into a call, and its answer into a response. */
import { ApiError, invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { presenceOf } from "../client-link.ts";
import type { Credential } from "../credentials.ts";
import { ANONYMOUS, bearerOf } from "../credentials.ts";
import type { Dispatcher } from "../dispatcher.ts";
import { NO_TENANT } from "../fairness/activity.ts";
import type { Connections } from "../fairness/connections.ts";
import { Shares } from "../fairness/shares.ts";
import type { NodeCall } from "../node-call.ts";
import { quoted } from "../params.ts";
import { bodyParser, readBytes } from "./body.ts";
import { preconditionsOf } from "./conditions.ts";
import { isPacked, Unpacker } from "./gzip.ts";
import { allowHeader, errorResponse, otherMethodResponse, type RequestTarget, resultResponse } from "./responses.ts";
import { API_PREFIX, type Endpoint, type Router, urlParamsOf } from "./router.ts";

/** A body that is no larger is never refused for want of memory. */
const SMALL_BODY_BYTES = 16 * 1024;
const TENANT_IN_URL = /tenant(?::|%3A)([^/%]+)/i;

export class RestAdapter {
  readonly #dispatcher: Dispatcher;
  readonly #router: Router;
  readonly #connections: Connections;
  readonly #isCrowded: () => boolean;
  readonly #unpacker: Unpacker;
  readonly #unparsed = new Shares(LIMITS.unparsedBytes);

  /** While `isCrowded`, a request that could hold its connection for long is refused. */
  constructor(dispatcher: Dispatcher, router: Router, connections: Connections, isCrowded: () => boolean) {
    this.#connections = connections;
    this.#isCrowded = isCrowded;
    this.#dispatcher = dispatcher;
    this.#router = router;
    this.#unpacker = new Unpacker(dispatcher.pacer);
  }

  /** `allowSilence` sets for how long the connection may carry nothing before it is closed. 0 is for ever. */
  async handle(request: Request, target: RequestTarget, allowSilence: (seconds: number) => void): Promise<Response> {
    const { method, headers } = request;
    const endpoint = this.#router.find(method, target.path);
    if (!endpoint) return this.#noRoute(method, target.path);
    const { operation, route } = endpoint;
    let waiting: Credential | undefined;
    let isCounted = false;
    try {
      const known =
        operation.access === "public"
          ? ANONYMOUS
          : this.#dispatcher.authenticate(bearerOf(headers.get("authorization")), false);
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
      isCounted = true;
      const answer = await answering;
      const response = answer.error
        ? errorResponse(answer.error, target)
        : resultResponse(answer.result, endpoint, call);
      if (call.route) response.headers.set("concordance-route", call.route.map(encodeURI).join(" "));
      if (answer.error) return response;
      if (method === "OPTIONS") response.headers.set("allow", allowHeader([route.method]));
      return response;
    } catch (error) {
      const refusal = this.#dispatcher.explain(error);
      if (!isCounted) this.#dispatcher.countRefusal(operation, refusal);
      return errorResponse(refusal, target);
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
        const sent = await readBytes(request, hold);
        const body = isPacked(request, sent) ? await this.#unpacker.unpack(tenant, sent, hold) : sent;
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
    const methods = this.#router.methodsFor(path);
    if (methods.length > 0) return otherMethodResponse(method, methods);
    const message = `There is nothing at ${quoted(path)}. ${API_PREFIX}/openapi.json lists the routes.`;
    return errorResponse(new ApiError("not_found", message));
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
  const preconditions = preconditionsOf(headers);
  if (route.conditional) call.preconditions = preconditions;
  else if (preconditions && route.method !== "GET")
    throw invalid("If-Match and If-None-Match apply only to one key's URL. Use cas or ifSeq here.");
}
