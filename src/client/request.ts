/** Turns an operation and its params into an HTTP request. */
import { ConcordanceError, invalid } from "./errors.ts";
import { ROUTES } from "./generated/routes.ts";
import { requireJsonSchema } from "./json-schema.ts";
import { stringifyJson } from "./json-writer.ts";

const MAX_REQUEST_BYTES = 4 * 1024 * 1024;
const PLACEHOLDER = /\{(\w+)\}/g;

export interface HttpRequest {
  method: string;
  /** With the query. */
  path: string;
  body?: string;
  /** Whether it changes anything. */
  write: boolean;
  /** Whether it is safe to send again after an attempt whose outcome is unknown. */
  repeatable: boolean;
  requestId?: string;
}

function encode(name: string, value: unknown): string {
  const text = value instanceof Date ? value.toISOString() : value;
  if (typeof text === "object" || typeof text === "function")
    throw invalid(`${name} must be text, a number or a boolean.`);
  if (/\p{Cs}/u.test(String(text))) throw invalid(`${name} holds half of a surrogate pair, which is not text.`);
  return encodeURIComponent(String(text));
}

function segment(name: string, value: unknown): string {
  const encoded = encode(name, value);
  // URL parsing drops or resolves such a segment, which would send the request to another route.
  if (["", ".", ".."].includes(encoded)) throw invalid(`${name} cannot be empty, "." or "..".`);
  return encoded;
}

const placeholdersByPath = new Map<string, string[]>();

function placeholders(path: string): string[] {
  const names = placeholdersByPath.get(path) ?? Array.from(path.matchAll(PLACEHOLDER), (match) => match[1] as string);
  placeholdersByPath.set(path, names);
  return names;
}

let idPrefix: string | undefined;
let idCount = 0;

/**
 * Ids that count up land next to each other in a node's index, which makes them much cheaper to remember than random
 * ones. `crypto.randomUUID` is missing on pages served over plain HTTP.
 */
export function freshRequestId(): string {
  idPrefix ??= randomText();
  // The random end keeps the copies of a process that was forked or restored apart, and an id hard to guess.
  return `${idPrefix}${(idCount++).toString(36).padStart(8, "0")}${randomText()}`;
}

function randomText(): string {
  let text = "";
  for (const word of crypto.getRandomValues(new Int32Array(3))) text += (word >>> 2).toString(32).padStart(6, "0");
  return text;
}

function checkedRequestId(requestId: string): string {
  if (/^[!-~]+$/.test(requestId)) return requestId;
  throw invalid("requestId travels in a header, so it must be printable ASCII without spaces.");
}

export function buildRequest(name: string, params: object, requestId?: string): HttpRequest {
  const routing = Object.hasOwn(ROUTES, name) ? ROUTES[name] : undefined;
  if (!routing) throw invalid(`There is no operation named ${JSON.stringify(name)}.`);
  const { effect, routes } = routing;
  const fields = new Map(Object.entries(params).filter(([, value]) => value !== undefined));
  if (name === "kind/put") requireJsonSchema(fields.get("schema"));
  // A call gives JSON, so it reads bytes in their JSON form, as JSON-RPC does.
  if (effect === "read" && fields.get("format") === "bytes") fields.set("format", "json").set("raw", true);
  const missing = (path: string): string[] => placeholders(path).filter((field) => !fields.has(field));
  const route = routes.find(({ path }) => missing(path).length === 0);
  if (!route) throw invalid(`${name} needs ${missing(routes.at(-1)?.path ?? "").join(" and ")}.`);

  const path = route.path.replace(PLACEHOLDER, (_, field: string) => segment(field, fields.get(field)));
  for (const field of placeholders(route.path)) fields.delete(field);
  const hasBody = route.method !== "GET" && route.method !== "DELETE";
  const body = hasBody ? stringifyJson(Object.fromEntries(fields)) : undefined;
  // A node may close the connection on a body this large, which would look like an unknown outcome. A character takes
  // at most three bytes, so a short body need not be encoded to be measured.
  if (body && body.length * 3 > MAX_REQUEST_BYTES && new TextEncoder().encode(body).length > MAX_REQUEST_BYTES) {
    const limit = MAX_REQUEST_BYTES;
    throw new ConcordanceError("too_large", `The request is over the limit of ${limit} bytes.`, { limit });
  }
  const query = hasBody ? [] : [...fields].map(([field, value]) => `${encode(field, field)}=${encode(field, value)}`);
  // Asks a follower to forward the write to the leader, because following a redirect would drop the credential.
  if (effect !== "read") query.push("forward=true");
  return {
    method: route.method,
    path: query.length > 0 ? `/api/v1${path}?${query.join("&")}` : `/api/v1${path}`,
    body,
    write: effect !== "read",
    repeatable: effect !== "control",
    requestId: effect !== "read" ? checkedRequestId(requestId ?? freshRequestId()) : undefined,
  };
}
