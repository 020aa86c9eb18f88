/** Checks an operation's params, and says in plain words what is wrong with them. */
import { z } from "zod";
import { ApiError, invalid } from "../errors.ts";
import type { Operation } from "./operation.ts";

const SHOWN_NAMES = 5;
const SHOWN_CHARS = 80;
const TYPES: Record<string, string> = {
  int: "a whole number",
  number: "a number",
  boolean: "true or false",
  string: "text",
  array: "an array",
  object: "an object",
};

/** Each is compiled when it is first used, so that the start is not slowed. */
const compiled = new WeakMap<z.ZodObject, z.ZodObject>();

export function parseParams(operation: Operation, given: unknown): unknown {
  const parsed = compiled.getOrInsertComputed(operation.params, (schema) => z.compile(schema)).safeParse(given);
  if (parsed.success) return parsed.data;
  // A mistyped name also shows as a missing one, and is the more useful of the two to hear about.
  const { issues } = parsed.error;
  const issue = (issues.find((candidate) => candidate.code === "unrecognized_keys") ?? issues[0]) as z.core.$ZodIssue;
  const [list, index] = issue.path;
  const details = (list === "operations" || list === "keys") && typeof index === "number" ? { index } : undefined;
  const message = `${describe(issue, operation, valueAt(given, issue.path))}.`;
  const limit = issue.code === "custom" ? issue.params?.limit : undefined;
  throw limit === undefined ? invalid(message, details) : new ApiError("too_large", message, { ...details, limit });
}

/** A client's text, short enough for a message. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > SHOWN_CHARS ? `${text.slice(0, SHOWN_CHARS)}…` : text);
}

function describe(issue: z.core.$ZodIssue, operation: Operation, value: unknown): string {
  const name =
    issue.path
      .map((step, at) => (typeof step === "number" ? `[${step}]` : `${at ? "." : ""}${String(step)}`))
      .join("") || "The request";
  if (issue.code === "unrecognized_keys") {
    const unknown = `Unknown field ${issue.keys.slice(0, SHOWN_NAMES).map(quoted).join(", ")}`;
    if (issue.path.length > 0) return `${unknown} in ${name}`;
    return `${unknown}. ${operation.name} takes ${Object.keys(operation.params.shape).join(", ") || "none"}`;
  }
  if (value === undefined) return `${name} is required`;
  if (issue.code === "invalid_type") return `${name} must be ${TYPES[issue.expected] ?? issue.expected}`;
  if (issue.code === "invalid_value") return `${name} must be one of ${issue.values.join(", ")}`;
  if (issue.code === "too_small" && issue.origin === "array") return `${name} must not be empty`;
  if (issue.code === "too_small") return `${name} must be at least ${issue.minimum}`;
  if (issue.code === "too_big") return `${name} must be at most ${issue.maximum}`;
  return `${name} ${issue.message === "Invalid input" ? "has the wrong type" : issue.message}`;
}

function valueAt(given: unknown, path: PropertyKey[]): unknown {
  return path.reduce((value, step) => Object(value)[step], given);
}
