/**
 * Builds HTTP responses. None may be stored: a cache would keep secret values on disk, and would repeat an error such as
 * a 410 for good.
 */
import { bytesOfJson } from "../../client/bytes.ts";
import { ApiError, ERRORS } from "../../errors.ts";
import { toJson } from "../../json/text.ts";
import type { NodeCall } from "../node-call.ts";
import { TaggedJson } from "../results.ts";
import { isUnchanged } from "./conditions.ts";
import type { Endpoint } from "./router.ts";

export const NO_STORE = { "cache-control": "no-store" };

export interface RequestTarget {
  path: string;
  query: string;
}

function jsonResponse(body: string, status = 200, headers?: Record<string, string>): Response {
  return new Response(`${body}\n`, {
    status,
    headers: { "content-type": "application/json", ...NO_STORE, ...headers },
  });
}

export function errorResponse(error: ApiError, { path, query }: RequestTarget = { path: "", query: "" }): Response {
  const { code, details } = error;
  const headers: Record<string, string> = {};
  let status: number = ERRORS[code].http;
  if (code === "not_leader") headers.location = `${details.leader}${path}${query && `?${query}`}`;
  if (code === "unauthorized") headers["www-authenticate"] = "Bearer";
  if (code === "unavailable" || code === "overloaded")
    headers["retry-after"] = String(Math.ceil(Number(details.retryAfterMs ?? 1) / 1000));
  if (code === "cas_conflict" && details.header) status = 412;
  if (details.header === "Content-Encoding") [status, headers["accept-encoding"]] = [415, "gzip"];
  return jsonResponse(JSON.stringify({ error: error.body }), status, headers);
}

export function allowHeader(methods: string[]): string {
  return [...methods, ...(methods.includes("GET") ? ["HEAD"] : []), "OPTIONS"].join(", ");
}

/** The answer to a method that is not among the path's `methods`, which for OPTIONS is to name them. */
export function otherMethodResponse(method: string, methods: string[]): Response {
  const allow = allowHeader(methods);
  if (method === "OPTIONS") return new Response(null, { status: 204, headers: { allow, ...NO_STORE } });
  const error = new ApiError("not_found", `This path takes ${allow}, not ${method}.`);
  return jsonResponse(JSON.stringify({ error: error.body }), 405, { allow });
}

/** Throws if the preconditions of a read fail. */
export function resultResponse(result: unknown, { operation, route }: Endpoint, call: NodeCall): Response {
  if (result instanceof Response) {
    result.headers.set("content-type", operation.mediaType ?? "application/octet-stream");
    result.headers.set("cache-control", NO_STORE["cache-control"]);
    return result;
  }
  if (!(result instanceof TaggedJson)) return jsonResponse(toJson(result), route.status?.(result));
  const etag = `"${call.hasWholeEtags ? result.etag : result.seq}"`;
  if (route.method === "GET" && call.preconditions && isUnchanged(result, call.preconditions))
    return new Response(null, { status: 304, headers: { etag, ...NO_STORE } });
  if (result.form === "bytes") {
    const type = { "content-type": "application/octet-stream", "x-content-type-options": "nosniff" };
    return new Response(bytesOfJson(result.text), { headers: { ...type, etag, ...NO_STORE } });
  }
  return new Response(result.form === "value" ? result.text : `${result.text}\n`, {
    headers: { "content-type": "application/json", etag, ...NO_STORE },
  });
}
