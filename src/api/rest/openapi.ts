/** Describes the table of operations as an OpenAPI 3.1 document. */
import { z } from "zod";
import { ERRORS } from "../../errors.ts";
import { RELEASE } from "../../versions.ts";
import type { Declaration, Route } from "../operation.ts";
import { pathOf, pathParamsOf } from "./router.ts";

type Schema = { properties?: Record<string, object>; required?: string[] };

const QUERY_ONLY = ["forward", "raw", "format"];
const BARE_BODY = "With raw=true, the body is any JSON in place of this object, and stands for its value.";
const BYTES = { "application/octet-stream": { schema: { description: "With format=bytes: the value's own bytes." } } };

const errorBody = z.object({
  error: z.looseObject({
    code: z.enum(Object.keys(ERRORS)),
    message: z.string().describe("The cause, and the way out."),
  }),
});

export function describeApi(operations: readonly Declaration[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const operation of operations) {
    for (const [position, route] of operation.routes.entries()) {
      const operationId = operation.name.replace("/", "_") + (position > 0 ? `_${position + 1}` : "");
      paths[pathOf(route)] = {
        ...paths[pathOf(route)],
        [route.method.toLowerCase()]: { operationId, ...describeRoute(operation, route) },
      };
    }
  }
  const description =
    "A namespace is one percent-encoded path segment. A key is all the rest of the path, and may hold slashes.";
  return {
    openapi: "3.1.0",
    info: { title: "Concordance", version: RELEASE, description, license: { name: "MIT", identifier: "MIT" } },
    security: [{ bearer: [] }],
    paths,
    components: {
      securitySchemes: {
        bearer: { type: "http", scheme: "bearer", description: "The API key, the agent key, or a token." },
      },
      schemas: { Error: schemaOf(errorBody, "output") },
    },
  };
}

function describeRoute(operation: Declaration, route: Route): object {
  const { properties = {}, required = [] } = schemaOf(operation.params, "input");
  const inPath = pathParamsOf(route);
  const { requestId, ...others } = properties;
  const rest = Object.keys(others).filter((name) => !inPath.includes(name));
  const hasBody = route.method !== "GET" && route.method !== "DELETE";
  const inBody = rest.filter((name) => hasBody && !QUERY_ONLY.includes(name));
  const inQuery = rest.filter((name) => (route.bare ? name !== "value" : !inBody.includes(name)));
  const parameter = (place: string) => (name: string) => ({
    name,
    in: place,
    required: place === "path" || required.includes(name),
    schema: properties[name],
  });
  const headers = [
    ...(requestId ? ["Idempotency-Key"] : []),
    ...(route.conditional ? ["If-Match", "If-None-Match"] : []),
  ];
  const body = {
    type: "object",
    properties: Object.fromEntries(inBody.map((name) => [name, properties[name]])),
    required: required.filter((name) => inBody.includes(name)),
    additionalProperties: false,
  };
  const content = {
    "application/json": { schema: body },
    ...(route.bare && route.method === "PATCH" && { "application/merge-patch+json": { schema: {} } }),
    ...(route.bare && "format" in properties && BYTES),
  };
  return {
    summary: operation.summary,
    tags: [operation.name.split("/")[0]],
    security: operation.access === "public" ? [] : undefined,
    parameters: [
      ...inPath.map(parameter("path")),
      ...inQuery.map(parameter("query")),
      ...headers.map((name) => ({ name, in: "header", schema: { type: "string" } })),
    ],
    requestBody: hasBody
      ? { description: route.bare && BARE_BODY, required: body.required.length > 0, content }
      : undefined,
    responses: responsesOf(operation, route),
  };
}

function responsesOf({ result, mediaType = "application/json", params }: Declaration, route: Route): object {
  const schema = schemaOf(result, "output");
  const isEntry = route.method === "GET" && "raw" in params.shape;
  const success = isEntry ? "Success. With raw=true, the body is the bare value instead." : "Success.";
  return {
    200: { description: success, content: { [mediaType]: { schema }, ...(isEntry && BYTES) } },
    ...(route.conditional &&
      route.method === "GET" && { 304: { description: "If-None-Match names the current ETag." } }),
    ...(route.status && { 503: { description: "Not ready.", content: { [mediaType]: { schema } } } }),
    default: {
      description: "An error.",
      content: { "application/json": { schema: { $ref: "#/components/schemas/Error" } } },
    },
  };
}

/** Results stay open to further fields, which later releases may add. */
function schemaOf(schema: z.ZodType, io: "input" | "output"): Schema {
  const { $schema: _, ...described } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    override({ jsonSchema }) {
      if (io === "output" && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    },
  });
  return described as Schema;
}
