/**
 * Carries a call from node to node until it has an answer or runs out of time.
 *
 * A write must be applied at most once, however often it is sent. The request id is drawn once, so every attempt carries
 * the same one (the idempotency key). The cluster stores a write's result under that id in the same step as it
 * applies the write, and gives a repeat the stored result. It keeps an id for ten minutes, if it is among the
 * credential's newest 500,000, and `RetrySchedule` ends a write's attempts after nine. A change to the cluster's
 * members or leader is never sent again once a node may have acted on it, since release 1.0.0 ignores its id.
 */
import { attempt, type ReadBody } from "./attempt.ts";
import { DirectRoutes } from "./direct-routes.ts";
import { clientClosed, isTransient } from "./errors.ts";
import { Failures } from "./failures.ts";
import { Links } from "./links.ts";
import { waitMsOf } from "./long-poll.ts";
import { tenantNamedIn } from "./naming.ts";
import { NodeRotation } from "./node-rotation.ts";
import { buildRequest, type HttpRequest } from "./request.ts";
import { RetrySchedule } from "./retry-schedule.ts";
import { type ClientOptions, ClientSettings } from "./settings.ts";
import { Lifetime, pause } from "./timing.ts";
import type { CallOptions, OperationName, Params, Result, Schema } from "./types.ts";
import { parseReply } from "./values.ts";

/** Without a reason, ending each call would make an exception, with its stack. */
const FINISHED = new Error("The call has finished.");

export interface SendOptions extends CallOptions {
  schema?: Schema<unknown>;
  /** Told of each failed attempt that a node may have acted on. */
  onDoubt?: () => void;
}

interface Sending {
  /** How long the node has been asked to hold its answer. */
  waitMs?: number;
  /** The same request with a shorter wait. A retry that began the whole wait again would outlast its call. */
  withWait?: (waitMs: number) => HttpRequest;
  /** The tenant, if its shard may be known. */
  about?: string;
}

export class Transport {
  readonly settings: ClientSettings;
  readonly nodes: NodeRotation;
  readonly links: Links;
  readonly #routes: DirectRoutes;
  /**
   * The lifetimes that `close` must end. They do not all listen to one signal, because Node warns past ten listeners.
   */
  readonly #open = new Set<Lifetime>();
  #closed: Error | undefined;

  constructor(options: ClientOptions) {
    this.settings = new ClientSettings(options);
    this.links = new Links(this.settings, () => this.lifetime());
    this.nodes = new NodeRotation(this.settings.urls);
    this.#routes = new DirectRoutes(this.settings, () => this.lifetime());
  }

  /** A lifetime that also ends when the client is closed. */
  lifetime(parent?: AbortSignal): Lifetime {
    const lifetime = new Lifetime(parent);
    if (this.#closed) lifetime.end(this.#closed);
    if (lifetime.signal.aborted) return lifetime;
    this.#open.add(lifetime);
    lifetime.signal.addEventListener("abort", () => this.#open.delete(lifetime));
    return lifetime;
  }

  get closed(): boolean {
    return this.#closed !== undefined;
  }

  close(): void {
    this.#closed ??= clientClosed();
    for (const lifetime of this.#open) lifetime.end(this.#closed);
  }

  /** Calls an operation. Options that are not the client's own are sent as params, so a mistyped one is refused. */
  call<Name extends OperationName>(name: Name, params: Params<Name>, options: SendOptions = {}): Promise<Result<Name>> {
    return this.callWith(
      name,
      params,
      options,
      async (response) => parseReply(await response.text(), options.schema) as Result<Name>,
    );
  }

  async callWith<T>(name: OperationName, params: object, options: SendOptions, read: ReadBody<T>): Promise<T> {
    const { signal, timeoutMs, attemptTimeoutMs, requestId, schema, onDoubt, ...further } = options;
    const fields: { wait?: unknown; namespace?: unknown } = { ...further, ...params };
    const waitMs = waitMsOf(fields.wait);
    const request = buildRequest(name, fields, requestId);
    const withWait = (wait: number): HttpRequest => buildRequest(name, { ...fields, wait }, request.requestId);
    if (!request.repeatable) await this.findNode(options);
    const call = this.lifetime(signal);
    const about = this.#routes.isEmpty ? undefined : tenantNamedIn(fields);
    try {
      return await this.send(request, { ...options, waitMs, withWait, about }, call, (response) => {
        this.#routes.learn(fields, response);
        return read(response);
      });
    } finally {
      call.end(FINISHED);
    }
  }

  /** Makes one attempt at a call that waits, on the shared socket, where it holds up no other call. */
  async callOnSocket<Name extends OperationName>(
    name: Name,
    params: Params<Name> & { wait: number },
    signal: AbortSignal,
  ): Promise<Result<Name>> {
    const user = this.lifetime(signal);
    user.signal.throwIfAborted();
    const link = this.links.use(this.links.url ?? this.nodes.current, user);
    try {
      return await new Promise((resolve, reject) => {
        user.onEnd(() => reject(user.signal.reason));
        link.call(name, params, user, params.wait + this.settings.attemptTimeoutMs, (reply) =>
          "error" in reply ? reject(reply.error) : resolve(reply.result as Result<Name>),
        );
      });
    } finally {
      user.end();
    }
  }

  /**
   * Makes the current node one that answers, by a quick health check. It goes before a call that cannot afford to meet
   * a dead node: one that has a long timeout, or that must not be sent twice.
   */
  async findNode({ signal, timeoutMs }: CallOptions): Promise<void> {
    if (this.settings.urls.length > 1) await this.call("node/health", {}, { signal, timeoutMs });
  }

  async send<T>(first: HttpRequest, options: SendOptions & Sending, call: Lifetime, read: ReadBody<T>): Promise<T> {
    let request = first;
    const failures = new Failures(request);
    const schedule = new RetrySchedule(this.settings, request, options);
    let direct = this.#routes.urlFor(options.about);
    let url = direct ?? this.nodes.current;
    while (!call.signal.aborted) {
      if (failures.any && options.waitMs) request = options.withWait?.(schedule.waitLeftMs) ?? request;
      const { attemptMs } = schedule;
      const limit = new Lifetime(call.signal).endAfter(attemptMs, () => new Error(`no answer within ${attemptMs} ms`));
      const result = await attempt(this.settings, url, request, limit.signal, read, failures.bound);
      // Ending the limit would abort a body that is still streaming, such as a backup.
      limit.detach();
      if ("value" in result) return result.value;
      failures.add(url, result);
      if (result.uncertain) options.onDoubt?.();
      if (call.signal.aborted) break;
      if (result.tokenEnded && !failures.uncertain && schedule.leftMs > 0) continue;
      if (!isTransient(result.error)) throw failures.refused(result);
      // A tenant over its write rate would be refused by every node, so that is no reason to move.
      if (!result.error.details.quota) {
        if (direct) this.#routes.drop(direct);
        const next = direct ? this.nodes.current : this.nodes.leave(url);
        direct = this.#routes.urlFor(options.about);
        url = direct ?? next;
      }
      const delayMs = schedule.delayAfter(result, limit.signal.aborted);
      if (!schedule.allowsRetry(delayMs, failures.uncertain)) break;
      if (delayMs > 0) await pause(delayMs, call.signal);
      // The pause may have taken far longer than was asked, for example if the machine slept.
      if (schedule.leftMs <= 0) break;
    }
    throw call.signal.aborted ? failures.aborted(call.signal.reason) : failures.exhausted(schedule.elapsedMs());
  }
}
