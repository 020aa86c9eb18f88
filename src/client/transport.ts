/** Carries a call from node to node until it has an answer or runs out of time. */
import { attempt, type ReadBody } from "./attempt.ts";
import { Budget } from "./budget.ts";
import { isTransient } from "./errors.ts";
import { Failures } from "./failures.ts";
import { buildRequest, type HttpRequest } from "./request.ts";
import { type ClientOptions, Settings } from "./settings.ts";
import { Lifetime, pause } from "./timing.ts";
import type { CallOptions, OperationName, Params, Result, Schema } from "./types.ts";
import { decode } from "./values.ts";

const MAX_WAIT_MS = 60_000;

export type SendOptions = CallOptions & { schema?: Schema<unknown> };

export class Transport {
  readonly settings: Settings;
  /** A set in place of listeners on one signal, of which Node warns past ten. */
  readonly #open = new Set<Lifetime>();
  #closed: Error | undefined;

  constructor(options: ClientOptions) {
    this.settings = new Settings(options);
  }

  /** A lifetime that also ends when the client is closed. */
  lifetime(...parents: (AbortSignal | undefined)[]): Lifetime {
    const lifetime = new Lifetime(...parents);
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
    this.#closed ??= new DOMException("The client was closed.", "AbortError");
    for (const lifetime of this.#open) lifetime.end(this.#closed);
  }

  /** Calls an operation. Options that are not the client's own are sent as params, so a mistyped one is refused. */
  call<Name extends OperationName>(name: Name, params: Params<Name>, options: SendOptions = {}): Promise<Result<Name>> {
    return this.callWith(
      name,
      params,
      options,
      async (response) => decode(await response.text(), options.schema) as Result<Name>,
    );
  }

  async callWith<T>(name: OperationName, params: object, options: SendOptions, read: ReadBody<T>): Promise<T> {
    const { signal, timeoutMs, attemptTimeoutMs, requestId, schema, ...further } = options;
    const fields: { wait?: unknown } = { ...further, ...params };
    // A wait given as text, such as "30s", is allowed the most that a node accepts.
    const waitMs = typeof fields.wait === "string" ? MAX_WAIT_MS : Math.max(Number(fields.wait) || 0, 0);
    const request = buildRequest(name, fields, requestId);
    if (request.write && request.requestId === undefined) await this.findNode(options);
    const call = this.lifetime(signal);
    try {
      return await this.send(request, { ...options, waitMs }, call, read);
    } finally {
      call.end();
    }
  }

  /** Moves to a node that is answering, ahead of a call that is too slow or unsafe to try on each in turn. */
  async findNode({ signal, timeoutMs }: CallOptions): Promise<void> {
    if (this.settings.urls.length > 1) await this.call("node/health", {}, { signal, timeoutMs });
  }

  /** `waitMs` is how long the node has been asked to hold its answer. */
  async send<T>(
    request: HttpRequest,
    options: CallOptions & { waitMs?: number },
    call: Lifetime,
    read: ReadBody<T>,
  ): Promise<T> {
    const failures = new Failures(request);
    const budget = new Budget(this.settings, request, options);
    let url = this.settings.url;
    while (!call.signal.aborted) {
      const limit = new AttemptLimit(call.signal, budget.attemptMs);
      const outcome = await attempt(this.settings, url, request, limit.signal, read);
      limit.clear();
      if ("value" in outcome) return outcome.value;
      failures.add(url, outcome);
      if (call.signal.aborted) break;
      if (!isTransient(outcome.error)) throw failures.refused(outcome);
      // A tenant's write rate is the same through every node.
      if (!outcome.error.details.quota) url = this.settings.leave(url);
      const delayMs = budget.delayAfter(outcome, limit.signal.aborted);
      if (!budget.allowsRetry(delayMs, failures.uncertain)) break;
      if (delayMs > 0) await pause(delayMs, call.signal);
      // The process may have been stopped for longer than the pause.
      if (budget.leftMs <= 0) break;
    }
    throw call.signal.aborted ? failures.aborted(call.signal.reason) : failures.exhausted(budget.elapsedMs());
  }
}

/** Cuts one attempt short. Once cleared it never fires, so a body that is still streaming goes on. */
class AttemptLimit {
  readonly #lifetime = new Lifetime();
  readonly #call: AbortSignal;
  readonly #follow = (): void => this.#lifetime.end(this.#call.reason);

  constructor(call: AbortSignal, allowedMs: number) {
    this.#call = call;
    call.addEventListener("abort", this.#follow);
    this.#lifetime.endAfter(allowedMs, () => new Error(`no answer within ${allowedMs} ms`));
  }

  get signal(): AbortSignal {
    return this.#lifetime.signal;
  }

  clear(): void {
    this.#lifetime.keep();
    this.#call.removeEventListener("abort", this.#follow);
  }
}
