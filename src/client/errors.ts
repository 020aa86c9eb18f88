/** The errors a call can end with. Only `OutcomeUnknownError` leaves it open whether a write was applied. */

export type ErrorCode =
  | "invalid_request"
  | "not_leader"
  | "cas_conflict"
  | "unauthorized"
  | "not_found"
  | "read_only"
  | "forbidden"
  | "unavailable"
  | "outcome_unknown"
  | "history_gone"
  | "too_large"
  | "overloaded"
  | "quota_exceeded"
  | "schema_violation"
  | "conflict"
  | "internal";

type ErrorDetails = Readonly<Record<string, unknown>>;

export class ConcordanceError extends Error {
  override name = "ConcordanceError";
  readonly code: ErrorCode;
  /** The other fields of the server's error, such as `index`, `limit` or `path`. */
  readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.details = details;
  }
}

/** The key did not have the `cas` or `ifSeq` that the write asked for. */
export class CasConflictError extends ConcordanceError {
  override name = "CasConflictError";

  get currentVersion(): number {
    return this.details.currentVersion as number;
  }
}

/** No node could serve the call in time. A write was certainly not applied. */
export class UnavailableError extends ConcordanceError {
  override name = "UnavailableError";
}

/** The write may have been applied, or may still be. */
export class OutcomeUnknownError extends ConcordanceError {
  override name = "OutcomeUnknownError";

  /** Repeating the call with this `requestId` within ten minutes settles it without applying it twice. */
  get requestId(): string | undefined {
    return this.details.requestId as string | undefined;
  }
}

/** The changes after a seq, or a stream's records after an offset, are no longer kept. */
export class HistoryGoneError extends ConcordanceError {
  override name = "HistoryGoneError";

  get oldestSeq(): number {
    return this.details.oldestSeq as number;
  }

  /** For a stream. */
  get oldestOffset(): number {
    return this.details.oldestOffset as number;
  }
}

/** The reason on the signal of a lease, lock or leadership that may have passed to somebody else. */
export class LeaseLostError extends Error {
  override name = "LeaseLostError";
}

/** The reason on a handler's signal once its message may have been given to somebody else. */
export class DeliveryLostError extends Error {
  override name = "DeliveryLostError";
}

/** A handler throws this to make its message dead at once, since trying again would not help. */
export class DeadMessageError extends Error {
  override name = "DeadMessageError";
}

const LONGEST_DELAY_MS = 100 * 365 * 24 * 3_600_000;

/** A handler throws this to give its message back without using up an attempt. It is ready again after `delayMs`. */
export class UnattemptedError extends Error {
  override name = "UnattemptedError";
  readonly delayMs: number;

  constructor(message?: string, { delayMs = 0, ...options }: ErrorOptions & { delayMs?: number } = {}) {
    super(message, options);
    if (!(delayMs >= 0 && delayMs <= LONGEST_DELAY_MS))
      throw invalid(`delayMs must be 0 or more, and at most 100 years, not ${delayMs}.`);
    this.delayMs = Math.ceil(delayMs);
  }
}

export function clientClosed(): Error {
  return new DOMException("The client was closed.", "AbortError");
}

export function errorOf(code: ErrorCode, message: string, details?: ErrorDetails): ConcordanceError {
  switch (code) {
    case "cas_conflict":
      return new CasConflictError(code, message, details);
    case "unavailable":
      return new UnavailableError(code, message, details);
    case "outcome_unknown":
      return new OutcomeUnknownError(code, message, details);
    case "history_gone":
      return new HistoryGoneError(code, message, details);
    default:
      return new ConcordanceError(code, message, details);
  }
}

export function invalid(message: string): ConcordanceError {
  return new ConcordanceError("invalid_request", message);
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is ConcordanceError {
  return error instanceof ConcordanceError && codes.includes(error.code);
}

/** Whether the same call may fare better on another node, or later. */
export function isTransient(error: unknown): boolean {
  return hasCode(error, "unavailable", "overloaded", "not_leader", "outcome_unknown", "internal");
}

/**
 * Gives null if the node says that the very thing is missing, which it does in a message that holds `own`. A `not_found` may
 * also be about a wrong path, or come from some other server.
 */
export async function orNull<T>(call: Promise<T>, own: string): Promise<T | null> {
  try {
    const found = await call;
    if (found === null)
      throw errorOf("unavailable", "The answer is not a Concordance node's. Check the URL and any proxy.");
    return found;
  } catch (error) {
    if (hasCode(error, "not_found") && !error.details.noRoute && error.message.includes(own)) return null;
    throw error;
  }
}

/** For `orNull`: how every release words it. */
export function noKey(key: string): string {
  return `no key ${JSON.stringify(String(key))} in `;
}

/** Gives null for any `not_found`, such as that of a route which release 1.0.0 lacks. */
export async function ifFound<T>(call: Promise<T>): Promise<T | null> {
  return call.catch((error) => (hasCode(error, "not_found") ? null : Promise.reject(error)));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
