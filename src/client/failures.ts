/**
 * Collects the failed attempts of one call, and chooses the error that the caller gets.
 *
 * Any error but `OutcomeUnknownError` tells the caller that this call did not apply its write. So once one attempt may
 * have been applied, the call stays uncertain: a later node's refusal says nothing about the earlier attempt. Only the
 * write's own result, which the cluster stores under the request id, removes the doubt.
 */
import type { FailedAttempt } from "./attempt.ts";
import type { Credential } from "./credentials.ts";
import { errorOf, hasCode, messageOf, OutcomeUnknownError } from "./errors.ts";
import type { HttpRequest } from "./request.ts";

export class Failures {
  readonly #request: HttpRequest;
  readonly #byNode = new Map<string, FailedAttempt>();
  #last: FailedAttempt | undefined;
  /** Some attempt at this write may have been applied, or may still be. */
  uncertain = false;
  /** The credential of that attempt. The cluster knows a request id only under it, so no retry may use another. */
  bound: Credential | undefined;

  constructor(request: HttpRequest) {
    this.#request = request;
  }

  get any(): boolean {
    return this.#last !== undefined;
  }

  add(url: string, failure: FailedAttempt): void {
    this.#byNode.set(url, failure);
    this.#last = failure;
    this.uncertain ||= this.#request.write && failure.uncertain;
    if (this.uncertain) this.bound ??= failure.credential;
  }

  /** The error for a call that a node has refused in a way that a retry would not change. */
  refused({ error }: FailedAttempt): Error {
    // These errors are the result of applying the write. A result is stored under the request id, so any earlier
    // attempt had the same one, and changed nothing.
    // Of the conflicts, that holds for an append's `ifLast` and for a stale receipt in a batch.
    const isRefusedStep = error.code === "conflict" && ("lastOffset" in error.details || "receipt" in error.details);
    const verdict = isRefusedStep || hasCode(error, "cas_conflict", "not_found", "schema_violation", "quota_exceeded");
    return this.uncertain && (!verdict || error.details.noRoute) ? this.#unknown(error) : error;
  }

  /** The error for a call that its signal has ended, or `close`. */
  aborted(reason: unknown): unknown {
    return this.uncertain ? this.#unknown(reason) : reason;
  }

  /** The error for a call that may make no more attempts. */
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
