/** The JSON-RPC 2.0 adapter: one session for each socket on /stream. */

import { Counts } from "../../counts.ts";
import { ApiError, ERRORS, messageOf, tooLarge } from "../../errors.ts";
import { RequestParser } from "../../json/request.ts";
import { JsonText, toJson } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import type { Credential } from "../credentials.ts";
import { decodeText } from "../decode-text.ts";
import type { Answer, Dispatcher } from "../dispatcher.ts";
import { isWrite, type Operation } from "../operation.ts";
import { quoted } from "../params.ts";
import { Coalescer } from "./coalescer.ts";
import type { ClientSocket } from "./socket.ts";

const PARSE_ERROR = -32700;
const INVALID_REQUEST = -32600;
const METHOD_NOT_FOUND = -32601;
const CALL_MEMBERS = new Set(["jsonrpc", "method", "params", "id"]);
/** Enough for a client to end every subscription that its socket may have. */
const DEFERRED_CALLS = 2 * LIMITS.namedSubscriptionsPerSocket;

/** Takes a call's reply, which a notification does not have, and what is to follow it. */
type Respond = (reply: string | undefined, afterReply?: () => void) => void;

interface Task {
  bytes: number;
  run(): void;
}

interface Request {
  operation: Operation;
  params: unknown;
  bytes: number;
  /** As JSON text. Undefined for a notification. */
  id: string | undefined;
  respond: Respond;
}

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
  readonly #held = new Coalescer();
  /** Frames, and the calls of a batch, that wait for their turn. */
  readonly #inbox: Task[] = [];
  #isInLine = false;
  /** Whose turns the inbox takes. With a key, it is the tenant of the socket's latest call. */
  #tenant: string;
  #subscribing = 0;
  /** A write has yet to take its place in line. */
  #isPlacing = false;
  readonly #deferred: Request[] = [];
  #deferredBytes = 0;
  /** The slow calls under way, by operation. */
  readonly #slowCalls = new Counts<Operation>();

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
    this.#tenant = socket.tenant;
  }

  receive(message: string | Uint8Array): void {
    this.socket.heard();
    this.#dispatcher.announceWork(message.length);
    this.#inbox.push({ bytes: message.length, run: () => this.#handle(message) });
    this.socket.unreadBytes += message.length;
    if (!this.#isInLine) {
      this.#isInLine = true;
      void this.#dispatcher.pacer.run(this.#tenant, this.#work);
    }
    this.socket.throttle();
  }

  /** Runs the writes that are being held for coalescing. */
  flush(): void {
    this.#held.flush();
  }

  readonly #work = (): void => {
    const { pacer } = this.#dispatcher;
    do {
      const task = this.#inbox.shift() as Task;
      this.socket.unreadBytes -= task.bytes;
      task.run();
    } while (this.#inbox.length > 0 && pacer.hasTime);
    this.#isInLine = this.#inbox.length > 0;
    if (this.#isInLine) pacer.later(this.#tenant, this.#work);
    this.socket.throttle();
  };

  readonly #respond: Respond = (reply, afterReply) => {
    if (reply !== undefined) this.socket.reply(reply);
    if (afterReply) this.socket.reply(afterReply);
  };

  #handle(message: string | Uint8Array): void {
    try {
      if (message.length * 3 > LIMITS.requestBytes && Buffer.byteLength(message) > LIMITS.requestBytes) {
        throw tooLarge("The frame", LIMITS.requestBytes);
      }
      const text =
        typeof message === "string" ? message.slice(Number(message.startsWith("\uFEFF"))) : decodeText(message, null);
      this.#parse(new RequestParser(text, true), text.length, this.#respond, true);
    } catch (error) {
      this.#respond(this.#refusal(error, "null"));
    }
  }

  /** Whatever a client sends, it must not stop the node. */
  #refusal(error: unknown, id: string): string {
    const unreadable = error instanceof SyntaxError || (error instanceof ApiError && error.code === "invalid_request");
    if (!unreadable) return errorText(id, this.#dispatcher.explain(error));
    return malformed("null", `The frame is not JSON (${messageOf(error).slice(0, 200)}).`, PARSE_ERROR);
  }

  #batch(calls: JsonText[]): void {
    const replies: (string | undefined)[] = [];
    const followUps: (() => void)[] = [];
    let [missing, bytes] = [calls.length, 0];
    const respondAt =
      (position: number): Respond =>
      (reply, afterReply) => {
        replies[position] = reply;
        bytes += reply?.length ?? 0;
        this.socket.reserve(reply?.length ?? 0);
        if (afterReply) followUps.push(afterReply);
        if (--missing > 0) return;
        this.socket.reserve(-bytes);
        if (bytes > 0) this.#respond(`[${replies.filter((text) => text !== undefined).join(",")}]`);
        for (const followUp of followUps) this.#respond(undefined, followUp);
      };
    const taskOf = ({ text }: JsonText, position: number): Task => ({
      bytes: 0,
      run: () => this.#parse(new RequestParser(text), text.length, respondAt(position), false),
    });
    this.#inbox.unshift(...calls.map(taskOf));
  }

  /** Parses one slice. If there is more, that is the next thing that this socket does. */
  #parse(parser: RequestParser, bytes: number, respond: Respond, isFrame: boolean): void {
    try {
      if (!parser.advance()) {
        this.#inbox.unshift({ bytes, run: () => this.#parse(parser, bytes, respond, isFrame) });
        this.socket.unreadBytes += bytes;
      } else if (!isFrame || !Array.isArray(parser.result)) this.#request(parser.result, bytes, respond);
      else if (parser.result.length === 0) respond(malformed("null", "A batch needs at least one call."));
      else this.#batch(parser.result);
    } catch (error) {
      this.#dispatcher.pacer.refused(this.#tenant, bytes);
      const id = idOf(parser.id);
      // What has too many members, and does not even say that it is JSON-RPC, is no call at all.
      const isJunk = !parser.isCall && error instanceof ApiError && error.details.limit === LIMITS.requestMembers;
      respond(isJunk ? errorText("null", error, INVALID_REQUEST) : this.#refusal(error, id || "null"));
    }
  }

  #request(request: unknown, bytes: number, respond: Respond): void {
    // Taking a long text or array apart as if it were an object would make a member of each of its items.
    const members = typeof request === "object" && !Array.isArray(request) ? request : null;
    const { jsonrpc, method, params = {}, id: sentId } = Object(members);
    const id = idOf(sentId);
    const other = Object.keys(Object(members)).find((name) => !CALL_MEMBERS.has(name));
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
    else
      this.#accept({
        operation,
        params: Array.isArray(params) && params.length === 0 ? {} : params,
        bytes,
        id,
        respond,
      });
  }

  #accept(request: Request): void {
    const { operation, params, id, respond } = request;
    const burst = id === undefined && operation.coalesce ? this.#burstOf(operation, params) : undefined;
    if (burst) {
      this.#held.add(burst.identity, burst.bytes, () => this.#enqueue({ ...request, respond() {} }));
      respond(undefined);
      return;
    }
    if (isWrite(operation)) this.#held.flush();
    this.#enqueue(request);
  }

  /** Only a call that would be let through may take the place of another. */
  #burstOf(operation: Operation, given: unknown): { identity: string; bytes: number } | undefined {
    try {
      return operation.coalesce?.(this.#dispatcher.admit(operation, given, this.#dispatcher.newCall(this.credential)));
    } catch {
      return undefined;
    }
  }

  /** A write waits for the subscriptions before it, so that they see it, and for the writes before it, to keep their order. */
  #enqueue(request: Request): void {
    const { operation, bytes, id, respond } = request;
    const isOrdered = operation.routes.length === 0 || isWrite(operation);
    const mustWait = this.#deferred.length > 0 || this.#waitsFor(operation);
    if (!isOrdered || !mustWait) this.#call(request);
    else if (this.#deferred.length < DEFERRED_CALLS && this.#deferredBytes < LIMITS.pendingWriteBytes) {
      this.#deferredBytes += bytes;
      this.#deferred.push(request);
    } else respond(id && errorText(id, tooManyWaiting()));
  }

  #waitsFor(operation: Operation): boolean {
    return this.#isPlacing || (this.#subscribing > 0 && !operation.name.endsWith("/subscribe"));
  }

  #call({ operation, params, bytes, id, respond }: Request): void {
    const call = this.#dispatcher.newCall(this.credential, this.socket);
    call.bytes = bytes;
    if (operation.slow) {
      if (this.#slowCalls.of(operation) >= (operation.perSocket ?? LIMITS.longCallsPerSocket)) {
        respond(id && errorText(id, tooManyWaiting()));
        return;
      }
      this.#slowCalls.add(operation, 1);
      call.presence = this.socket;
    }
    const answer = this.#dispatcher.dispatch(operation, params, call);
    this.#tenant = call.tenant;
    const finish = (settled: Answer): void => {
      if (operation.slow) this.#slowCalls.add(operation, -1);
      const reply =
        id &&
        (settled.error
          ? errorText(id, settled.error)
          : `{"jsonrpc":"2.0","id":${id},"result":${toJson(settled.result)}}`);
      respond(reply, call.afterReply);
    };
    if (call.placing !== undefined) {
      this.#isPlacing = true;
      void call.placing.then(() => {
        this.#isPlacing = false;
        this.#resume();
      });
    }
    if (!(answer instanceof Promise)) finish(answer);
    else if (operation.routes.length > 0) void answer.then(finish);
    else {
      this.#subscribing++;
      void answer.then(finish).then(() => {
        this.#subscribing--;
        this.#resume();
      });
    }
  }

  /** Runs the deferred calls that need wait no longer, in the tenant's turns. */
  #resume(): void {
    const { pacer } = this.#dispatcher;
    const mayGoOn = (): boolean => this.#deferred[0] !== undefined && !this.#waitsFor(this.#deferred[0].operation);
    if (!mayGoOn()) return;
    const work = (): void => {
      while (mayGoOn()) {
        const request = this.#deferred.shift() as Request;
        this.#deferredBytes -= request.bytes;
        this.#call(request);
        if (!pacer.hasTime) break;
      }
      if (mayGoOn()) pacer.later(this.#tenant, work);
    };
    void pacer.run(this.#tenant, work);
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
