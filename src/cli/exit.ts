/** Gives each error its exit code, and its JSON form for --json. */
import { ConcordanceError, type ErrorCode } from "../client/index.ts";
import { messageOf } from "../errors.ts";

export const EXIT = {
  failed: { code: 1, meaning: "failed for another reason" },
  badInput: { code: 2, meaning: "bad usage, value or file" },
  notFound: { code: 3, meaning: "not found, or history no longer kept" },
  conflict: { code: 4, meaning: "conflict: a --cas that does not match, a lock that is taken, or a stale receipt" },
  denied: { code: 5, meaning: "the key or token is refused, or may not do this" },
  unavailable: { code: 6, meaning: "no node or no leader; a write was not applied" },
  unknown: { code: 7, meaning: "a write may or may not have been applied" },
  lockLost: { code: 8, meaning: "the lock was lost while its command ran" },
} as const;

type ExitReason = keyof typeof EXIT;

const REASONS: Readonly<Record<ErrorCode, ExitReason>> = {
  invalid_request: "badInput",
  too_large: "badInput",
  schema_violation: "badInput",
  not_found: "notFound",
  history_gone: "notFound",
  cas_conflict: "conflict",
  conflict: "conflict",
  unauthorized: "denied",
  read_only: "denied",
  forbidden: "denied",
  not_leader: "unavailable",
  unavailable: "unavailable",
  overloaded: "unavailable",
  outcome_unknown: "unknown",
  quota_exceeded: "failed",
  internal: "failed",
};

/** An error that the command line raises itself, as opposed to one from a node. */
export class CliError extends Error {
  readonly reason: ExitReason;

  constructor(reason: ExitReason, message: string) {
    super(message);
    this.reason = reason;
  }
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CliError) return EXIT[error.reason].code;
  // A script must not take a wrong URL for a missing key.
  if (error instanceof ConcordanceError && error.details.noRoute) return EXIT.badInput.code;
  // A newer node may have codes that this release does not know.
  return EXIT[(error instanceof ConcordanceError && REASONS[error.code]) || "failed"].code;
}

/** The same shape as the API's errors, for a script that reads standard error. */
export function errorBody(error: unknown): object {
  const fields = error instanceof ConcordanceError ? { code: error.code, ...error.details } : {};
  return { error: { ...fields, message: messageOf(error), exitCode: exitCodeOf(error) } };
}
