/** The JSON-RPC 2.0 adapter: one session for each socket on /stream. */
import { ApiError, ERRORS, messageOf, tooLarge } from "../errors.ts";
import { parseRequest } from "../json/request.ts";
import { JsonText, toJson } from "../json/text.ts";
import { LIMITS } from "../limits.ts";
import { decodeText } from "./body.ts";
import { Coalescer } from "./coalescer.ts";
import type { Credential } from "./credentials.ts";
import type { Answer, Dispatcher } from "./dispatcher.ts";
import { type Call, isWrite, type Operation } from "./operation.ts";
import { assert } from "./operations/writes.ts";
import { quoted } from "./params.ts";
import type { ClientSocket } from "./socket.ts";

const PARSE_ERROR = -32700;
const INVALID_REQUEST = -32600;
const METHOD_NOT_FOUND = -32601;

/** Takes a call's reply, which a notification does not have, and what is to follow it. */
type Respond = (reply: string | undefined, afterReply?: () => void) => void;

function errorText(id: string, error: ApiError, rpcCode: number = ERRORS[error.code].rpc): string {
  const data = { code: error.code, ...error.details };
  return `{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify({ code: rpcCode, message: error.message, data })}}`;
}

function malformed(id: string, message: string, rpcCode = INVALID_REQUEST): string {
  return errorText(id, new ApiError("invalid_request", message), rpcCode);
}

function tooManyWaiting(): ApiError {
  return new ApiError("overloaded", "Too many calls are waiting on this socket. This one was not applied.");
}

export class RpcSession {
  readonly socket: ClientSocket;
  readonly credential: Credential;
  readonly #dispatcher: Dispatcher;
  readonly #methods: ReadonlyMap<string, Operation>;
  readonly #asserts = new Coalescer();
  /** Subscriptions that are being set up. A write sent after one waits, so that the subscription sees it. */
  #subscribing = 0;
  #slowCalls = 0;
  readonly #deferred: (() => void)[] = [];

  constructor(
    socket: ClientSocket,
    credential: Credential,
    dispatcher: Dispatcher,
    methods: ReadonlyMap<string, Operation>,
  ) {
    this.socket = socket;
    this.credential = credential;
    this.#dispatcher = dispatcher;
    this.#methods = methods;
  }

  receive(message: string | Uint8Array): void {
    const waiting = this.#dispatcher.services.pacer.run(() => {
      try {
        this.#handle(message);
      } catch (error) {
        // Whatever a client sends, it must not stop the node.
        this.#respond(errorText("null", this.#dispatcher.explain(error)));
      }
    });
    if (!(waiting instanceof Promise)) return;
    this.socket.unread(message.length);
    void waiting.finally(() => this.socket.unread(-message.length));
  }

  /** Writes the asserts that are being held. */
  flush(): void {
    this.#asserts.flush();
  }

  readonly #respond: Respond = (reply, afterReply) => {
    if (reply !== undefined) this.socket.reply(reply);
    if (afterReply) this.socket.reply(afterReply);
  };

  #handle(message: string | Uint8Array): void {
    if (message.length * 3 > LIMITS.requestBytes && Buffer.byteLength(message) > LIMITS.requestBytes) {
      this.#respond(errorText("null", tooLarge("The frame", LIMITS.requestBytes)));
      return;
    }
    let parsed: unknown;
    try {
      parsed = parseRequest(typeof message === "string" ? message.replace(/^\uFEFF/, "") : decodeText(message, null));
    } catch (error) {
      this.#respond(malformed("null", `The frame is not JSON (${messageOf(error).slice(0, 200)}).`, PARSE_ERROR));
      return;
    }
    if (!Array.isArray(parsed)) this.#request(parsed, this.#respond);
    else if (parsed.length === 0) this.#respond(malformed("null", "A batch needs at least one call."));
    else if (parsed.length <= LIMITS.rpcBatchCalls) this.#batch(parsed);
    else this.#respond(errorText("null", tooLarge("A JSON-RPC batch", LIMITS.rpcBatchCalls, "calls")));
  }

  #batch(requests: unknown[]): void {
    const replies: (string | undefined)[] = [];
    const followUps: (() => void)[] = [];
    let [missing, bytes] = [requests.length, 0];
    for (const [position, request] of requests.entries()) {
      this.#request(request, (reply, afterReply) => {
        replies[position] = reply;
        bytes += reply?.length ?? 0;
        this.socket.reserve(reply?.length ?? 0);
        if (afterReply) followUps.push(afterReply);
        if (--missing > 0) return;
        this.socket.reserve(-bytes);
        if (bytes > 0) this.#respond(`[${replies.filter((text) => text !== undefined).join(",")}]`);
        for (const followUp of followUps) this.#respond(undefined, followUp);
      });
    }
  }

  #request(request: unknown, respond: Respond): void {
    // Taking a long text or array apart as if it were an object would make a member of each of its items.
    const members = typeof request === "object" && !Array.isArray(request) ? request : null;
    const { jsonrpc, method, params = {}, id: sentId, ...others } = Object(members);
    const id = idOf(sentId);
    const [other] = Object.keys(others);
    if (
      jsonrpc !== "2.0" ||
      typeof method !== "string" ||
      id === false ||
      typeof params !== "object" ||
      params === null
    ) {
      const shape = '"jsonrpc": "2.0", a "method", an object as "params", and a string or number as "id"';
      respond(malformed(id || "null", `A call is an object with ${shape}.`));
      return;
    }
    const operation = this.#methods.get(method);
    if (other !== undefined)
      respond(malformed(id ?? "null", `Unknown field ${quoted(other)}. Arguments go in "params".`));
    else if (!operation)
      respond(
        id && errorText(id, new ApiError("not_found", `There is no method ${quoted(method)}.`), METHOD_NOT_FOUND),
      );
    else this.#enqueue(operation, Array.isArray(params) && params.length === 0 ? {} : params, id, respond);
  }

  #enqueue(operation: Operation, params: unknown, id: string | undefined, respond: Respond): void {
    const needsSocket = operation.routes.length === 0;
    const waits =
      this.#deferred.length > 0
        ? needsSocket || isWrite(operation)
        : this.#subscribing > 0 && (isWrite(operation) || operation.name.endsWith("/unsubscribe"));
    if (!waits) this.#call(operation, params, id, respond);
    else if (this.#deferred.length < LIMITS.pendingWrites)
      this.#deferred.push(() => this.#call(operation, params, id, respond));
    else respond(id && errorText(id, tooManyWaiting()));
  }

  #call(operation: Operation, params: unknown, id: string | undefined, respond: Respond): void {
    const call: Call = { services: this.#dispatcher.services, credential: this.credential, connection: this.socket };
    if (operation.slow && this.#slowCalls >= LIMITS.longCallsPerSocket) {
      respond(id && errorText(id, tooManyWaiting()));
      return;
    }
    if (operation.slow) {
      this.#slowCalls++;
      call.signal = this.socket.signal;
    }
    if (id === undefined && operation === assert && this.#coalesce(params, call)) {
      respond(undefined);
      return;
    }
    if (isWrite(operation)) this.#asserts.flush();
    const answer = this.#dispatcher.dispatch(operation, params, call);
    const finish = (settled: Answer): void => {
      if (operation.slow) this.#slowCalls--;
      const reply =
        id &&
        (settled.error
          ? errorText(id, settled.error)
          : `{"jsonrpc":"2.0","id":${id},"result":${toJson(settled.result)}}`);
      respond(reply, call.afterReply);
    };
    if (!(answer instanceof Promise)) finish(answer);
    else if (operation.routes.length > 0) void answer.then(finish);
    else {
      this.#subscribing++;
      void answer.then(finish).then(() => this.#subscribed());
    }
  }

  #subscribed(): void {
    this.#subscribing--;
    while (this.#subscribing === 0 && this.#deferred.length > 0) this.#deferred.shift()?.();
  }

  /** Only a plain assert that would be let through may take the place of another. */
  #coalesce(given: unknown, call: Call): boolean {
    try {
      const { namespace, key, source, value, cas, ifSeq, requestId } = this.#dispatcher.admit(
        assert,
        given,
        call,
      ) as Parameters<typeof assert.run>[0];
      if ((cas ?? ifSeq ?? requestId) !== undefined) return false;
      this.#asserts.add(
        `${namespace}\0${key}\0${source}`,
        value.text.length,
        () => void this.#dispatcher.dispatch(assert, given, call),
      );
      return true;
    } catch {
      return false;
    }
  }
}

/** The id as JSON text, undefined for a notification, or false if it cannot be one. */
function idOf(sent: unknown): string | undefined | false {
  if (sent === undefined) return undefined;
  // Writing out a deeply nested id would overflow the stack.
  if (typeof sent === "object" && sent !== null && !(sent instanceof JsonText)) return false;
  const text = sent instanceof JsonText ? sent.text : JSON.stringify(sent);
  return /^["\-\dn]/.test(text) && text;
}
