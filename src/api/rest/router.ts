/** Finds the operation for a method and path, and reads the params that the URL carries. */
import { z } from "zod";
import { invalid } from "../../errors.ts";
import { parseBoolean } from "../../settings/values.ts";
import type { Operation, Route } from "../operation.ts";
import { quoted } from "../params.ts";

export const API_PREFIX = "/api/v1";

export interface Endpoint {
  operation: Operation;
  route: Route;
  pattern: RegExp;
  pathParams: string[];
  /** Query parameters arrive as text. These are the ones that stand for something else. */
  types: Map<string, "integer" | "boolean">;
}

export function pathOf(route: Route): string {
  return route.root ? route.path : API_PREFIX + route.path;
}

export function pathParamsOf(route: Route): string[] {
  return Array.from(route.path.matchAll(/\{(\w+)\}/g), ([, name]) => name as string);
}

export class Router {
  readonly #endpoints: Endpoint[];

  constructor(operations: readonly Operation[]) {
    this.#endpoints = operations.flatMap((operation) =>
      operation.routes.map((route) => {
        const pattern = pathOf(route)
          .replaceAll(".", "\\.")
          .replace("{key}", "(.*)")
          .replaceAll(/\{\w+\}/g, "([^/]+)");
        return {
          operation,
          route,
          pattern: new RegExp(`^${pattern}$`),
          pathParams: pathParamsOf(route),
          types: typesOf(operation),
        };
      }),
    );
  }

  /** A route whose status is its answer gives that to OPTIONS too, which is how some load balancers probe. */
  find(method: string, path: string): Endpoint | undefined {
    if (method === "OPTIONS") return this.#endpoints.find(({ route, pattern }) => route.status && pattern.test(path));
    const wanted = method === "HEAD" ? "GET" : method;
    return this.#endpoints.find(({ route, pattern }) => route.method === wanted && pattern.test(path));
  }

  methodsFor(path: string): string[] {
    return this.#endpoints.filter(({ pattern }) => pattern.test(path)).map(({ route }) => route.method);
  }
}

/** No param may be given twice, whether in the path, the query or the body. */
export function addParam(params: Record<string, unknown>, name: string, value: unknown): void {
  if (name === "__proto__") throw invalid(`Unknown field ${quoted(name)}.`);
  if (Object.hasOwn(params, name)) throw invalid(`${quoted(name)} is given more than once.`);
  params[name] = value;
}

/** The params of the path and the query. */
export function urlParamsOf(endpoint: Endpoint, path: string, query: string): Record<string, unknown> {
  const params: Record<string, unknown> = {};
  const add = (name: string, value: unknown): void => addParam(params, name, value);
  const parts = endpoint.pattern.exec(path) ?? [];
  for (const [at, name] of endpoint.pathParams.entries()) add(name, decodePart(parts[at + 1] ?? ""));
  if (endpoint.pathParams[0] === "namespace") requireEncoded(params.namespace as string, parts[2], endpoint.route);
  for (const pair of query === "" ? [] : query.split("&")) {
    if (pair === "") continue;
    const [name = "", ...value] = pair.replaceAll("+", " ").split("=").map(decodePart);
    add(name, fromText(value.join("="), endpoint.types.get(name)));
  }
  return params;
}

function decodePart(part: string): string {
  try {
    return part.includes("%") ? decodeURIComponent(part) : part;
  } catch {
    throw invalid(`${quoted(part)} in the URL is not percent-encoded UTF-8. Write a literal % as %25.`);
  }
}

function requireEncoded(namespace: string, rest: string | undefined, { path }: Route): void {
  if (rest === undefined || namespace.includes("/") || !namespace.startsWith("tenant:")) return;
  const start = API_PREFIX + path.slice(0, path.indexOf("{"));
  const example = `${start}${encodeURIComponent(namespace).replace("%3A", ":")}%2F${rest.slice(0, 200)}`;
  throw invalid(`The namespace must be one path segment, with each of its slashes written as %2F: ${example}`);
}

/** Text that does not fit is passed on as it is, for the schema to refuse. */
function fromText(text: string, type: "integer" | "boolean" | undefined): unknown {
  if (type === "integer" && /^-?\d+$/.test(text)) return Number(text);
  return type === "boolean" ? text === "" || (parseBoolean(text) ?? text) : text;
}

function typesOf({ params }: Operation): Endpoint["types"] {
  const typeOf = (schema: unknown): "integer" | "boolean" | undefined => {
    if (schema instanceof z.ZodOptional || schema instanceof z.ZodNullable) return typeOf(schema.unwrap());
    if (schema instanceof z.ZodUnion) return typeOf(schema.options[0]);
    return schema instanceof z.ZodNumber ? "integer" : schema instanceof z.ZodBoolean ? "boolean" : undefined;
  };
  const types: Endpoint["types"] = new Map();
  for (const [name, schema] of Object.entries(params.shape)) {
    const type = typeOf(schema);
    if (type) types.set(name, type);
  }
  return types;
}
