/** Carries a call from node to node until it has an answer or runs out of time. */
import { attempt, type Failure, type ReadBody } from "./attempt.ts";
import { errorOf, hasCode, isTransient, messageOf, OutcomeUnknownError } from "./errors.ts";
import { buildRequest, type HttpRequest } from "./request.ts";
import { type ClientOptions, positive, Settings } from "./settings.ts";
import { backoffMs, Lifetime, pause, stopwatch } from "./timing.ts";
import type { CallOptions, OperationName, Params, Result, Schema } from "./types.ts";
import { decode } from "./values.ts";

/** Nodes remember a request id for ten minutes. A retry after that could apply twice. */
const MAX_WRITE_MS = 9 * 60_000;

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
    const waitMs = typeof fields.wait === "number" ? Math.max(fields.wait, 0) : 0;
    const call = this.lifetime(signal);
    try {
      return await this.send(buildRequest(name, fields, requestId), { ...options, waitMs }, call, read);
    } finally {
      call.end();
    }
  }

  /** `waitMs` is how long the node has been asked to hold its answer. */
  async send<T>(
    request: HttpRequest,
    options: CallOptions & { waitMs?: number },
    call: Lifetime,
    read: ReadBody<T>,
  ): Promise<T> {
    const { urls } = this.settings;
    const { waitMs = 0 } = options;
    const patienceMs = positive("attemptTimeoutMs", options.attemptTimeoutMs ?? this.settings.attemptTimeoutMs);
    const askedMs = positive("timeoutMs", options.timeoutMs ?? this.settings.timeoutMs + waitMs);
    const totalMs = request.write ? Math.min(askedMs, MAX_WRITE_MS) : askedMs;
    const elapsedMs = stopwatch();
    const failures = new Failures(request);
    let url = this.settings.url;
    let timeouts = 0;

    for (let count = 1; !call.signal.aborted && (count === 1 || elapsedMs() < totalMs); count++) {
      // Without a request id there is no second attempt to save time for.
      const shareMs = failures.repeatable ? waitMs + patienceMs * 2 ** Math.floor(timeouts / urls.length) : totalMs;
      const allowedMs = Math.ceil(Math.min(shareMs, totalMs - elapsedMs()));
      const limit = new AttemptLimit(call.signal, allowedMs);
      const outcome = await attempt(this.settings, url, request, limit.signal, read);
      limit.clear();
      if ("value" in outcome) return outcome.value;
      failures.add(url, outcome);
      if (call.signal.aborted) break;
      if (limit.signal.aborted) timeouts++;
      if (!isTransient(outcome.error)) throw failures.refused(outcome);
      if (failures.uncertain && !failures.repeatable) break;

      // A busy cluster is as busy through any other node.
      const busy = hasCode(outcome.error, "overloaded");
      if (!busy || !outcome.error.details.quota) url = this.settings.leave(url);
      if (!busy && count % urls.length !== 0) continue;
      const delayMs = Math.max(backoffMs(Math.floor(count / urls.length)), busy ? (outcome.retryAfterMs ?? 0) : 0);
      if (elapsedMs() + delayMs >= totalMs) break;
      await pause(delayMs, call.signal);
    }
    throw call.signal.aborted ? failures.aborted(call.signal.reason) : failures.exhausted(elapsedMs());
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

/** What has gone wrong in one call so far, and the error that sums it up. */
class Failures {
  readonly #request: HttpRequest;
  readonly #byNode = new Map<string, Failure>();
  #last: Failure | undefined;
  /** Some attempt at this write may have been applied, or may still be. */
  uncertain = false;

  constructor(request: HttpRequest) {
    this.#request = request;
  }

  get repeatable(): boolean {
    return !this.#request.write || this.#request.requestId !== undefined;
  }

  add(url: string, failure: Failure): void {
    this.#byNode.set(url, failure);
    this.#last = failure;
    this.uncertain ||= this.#request.write && failure.uncertain;
  }

  refused({ error }: Failure): Error {
    // These come from the log and are remembered under the request id, so they are every attempt's answer.
    const verdict = hasCode(error, "cas_conflict");
    return this.uncertain && !verdict ? this.#unknown(error) : error;
  }

  aborted(reason: unknown): unknown {
    return this.uncertain ? this.#unknown(reason) : reason;
  }

  exhausted(elapsedMs: number): Error {
    const reasons = Array.from(this.#byNode, ([url, { error }]) =>
      error.message.startsWith(url) ? error.message : `${url}: ${error.message}`,
    );
    const summary = errorOf(
      "unavailable",
      `No node served the call in ${Math.round(elapsedMs)} ms. ${reasons.join("; ")}`,
    );
    if (this.uncertain) return this.#unknown(summary);
    const last = this.#last?.error;
    return hasCode(last, "overloaded", "internal") ? last : summary;
  }

  #unknown(cause: unknown): Error {
    const message = `The write may or may not have been applied. ${messageOf(cause)}`;
    return new OutcomeUnknownError("outcome_unknown", message, { requestId: this.#request.requestId }, { cause });
  }
}
