/** The errors a client can be given, and those that stop a node. */
export const ERRORS = {
  invalid_request: { http: 400, rpc: -32602 },
  not_leader: { http: 307, rpc: -32001 },
  cas_conflict: { http: 409, rpc: -32002 },
  unauthorized: { http: 401, rpc: -32003 },
  not_found: { http: 404, rpc: -32004 },
  read_only: { http: 403, rpc: -32005 },
  forbidden: { http: 403, rpc: -32006 },
  unavailable: { http: 503, rpc: -32007 },
  outcome_unknown: { http: 504, rpc: -32008 },
  history_gone: { http: 410, rpc: -32009 },
  too_large: { http: 413, rpc: -32010 },
  overloaded: { http: 429, rpc: -32011 },
  quota_exceeded: { http: 507, rpc: -32012 },
  schema_violation: { http: 422, rpc: -32013 },
  conflict: { http: 409, rpc: -32014 },
  internal: { http: 500, rpc: -32603 },
} as const;

export type ErrorCode = keyof typeof ERRORS;
export type ErrorDetails = Record<string, string | number | boolean | null>;
export type ErrorBody = ErrorDetails & { code: ErrorCode; message: string };

/** An answer for the client. Its message names the cause and the way out. */
export class ApiError extends Error {
  readonly code: ErrorCode;
  readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message);
    this.code = code;
    this.details = details;
  }

  static from({ code, message, ...details }: ErrorBody): ApiError {
    return new ApiError(code, message, details);
  }

  /** The same error, as that of one operation in a batch. */
  inOperation(index: number): ApiError {
    return new ApiError(this.code, `Operation ${index}: ${this.message}`, { ...this.details, index });
  }

  get body(): ErrorBody {
    return { code: this.code, message: this.message, ...this.details };
  }
}

export function invalid(message: string, details?: ErrorDetails): ApiError {
  return new ApiError("invalid_request", message, details);
}

export function tooLarge(what: string, limit: number, unit = "bytes"): ApiError {
  return new ApiError("too_large", `${what} is over the limit of ${limit} ${unit}.`, { limit });
}

/** A reason for the node not to run, which its operator reads as one line. */
export class FatalError extends Error {}

/** A file does not hold what was written to it. */
export class DamageError extends FatalError {
  readonly file: "log" | "state" | "snapshot";

  constructor(file: DamageError["file"], message: string) {
    super(message);
    this.file = file;
  }
}

/** The state was asked for after its node had stopped, by a call that was waiting at the time. */
export class StateClosedError extends Error {
  constructor() {
    super("The node's state is closed.");
  }
}

/** A peer said something that no correct peer says. The message is dropped. */
export class ProtocolError extends Error {}

/** Stays on in production: a node that has broken its own rules must not go on. */
export function invariant(condition: unknown, rule: string): asserts condition {
  if (!condition) throw new Error(`Broken invariant: ${rule}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's or SQLite's code for an error, or for the one that caused it. */
export function codeOf(error: unknown): string {
  if (!(error instanceof Error)) return "";
  return "code" in error ? String(error.code) : codeOf(error.cause);
}
