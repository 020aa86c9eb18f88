/** What has gone wrong in one call so far, and the error that sums it up. */
import type { Failure } from "./attempt.ts";
import { errorOf, hasCode, messageOf, OutcomeUnknownError } from "./errors.ts";
import type { HttpRequest } from "./request.ts";

export class Failures {
  readonly #request: HttpRequest;
  readonly #byNode = new Map<string, Failure>();
  #last: Failure | undefined;
  /** Some attempt at this write may have been applied, or may still be. */
  uncertain = false;

  constructor(request: HttpRequest) {
    this.#request = request;
  }

  add(url: string, failure: Failure): void {
    this.#byNode.set(url, failure);
    this.#last = failure;
    this.uncertain ||= this.#request.write && failure.uncertain;
  }

  refused({ error }: Failure): Error {
    // These come from the log and are remembered under the request id, so they are every attempt's answer.
    const verdict = hasCode(error, "cas_conflict", "not_found", "schema_violation", "quota_exceeded");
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
