/** Describes the table of operations as an OpenAPI 3.1 document, from which clients can be generated. */
import { z } from "zod";
import { RELEASE } from "../../versions.ts";
import type { Declaration, Route } from "../operation.ts";
import { NamedSchemas, pascalCase, refTo } from "./openapi-names.ts";
import { mapMembers, plain, type Schema, typesOf } from "./openapi-plain.ts";
import type { HeaderName } from "./openapi-responses.ts";
import { errorBody, errorResponse, errorResponses, HEADERS, headersOf } from "./openapi-responses.ts";
import { pathOf, pathParamsOf } from "./router.ts";

const DESCRIPTION = [
  "A namespace is one percent-encoded path segment. A key is all the rest of the path, and may hold slashes.",
  "Every integer lies within ±(2^53 − 1), though a stored value may hold any number.",
  "A request's body may have Content-Encoding: gzip. OPTIONS on any of these paths gives 204 and Allow.",
].join(" ");
const QUERY_ONLY = ["forward", "raw", "format"];
const BARE_BODY = "With raw=true, the body is any JSON in place of this object, and stands for its value.";
// With `format: binary` here, NSwag would make the usual JSON form a stream too.
const BYTES = { "application/octet-stream": { schema: { description: "With format=bytes: the value's own bytes." } } };

const IN_PATH: Record<string, string> = {
  namespace: "In the path, its slashes are written %2F.",
  key: "It may hold slashes, written as they are or as %2F.",
};
const REQUEST_HEADERS = {
  "Idempotency-Key": "Makes the write apply at most once. For ten minutes, a repeat gets the first answer.",
  "If-Match": "ETags, of which the key must have one; or * if it must exist.",
  "If-None-Match": "ETags, of which the key must have none; or * if it must not exist.",
};
const OWN_HEADERS: Record<string, HeaderName[]> = {
  "cluster/backup": ["Content-Disposition", "Concordance-Backup-Bytes"],
};

/** One route of an operation, and where its schemas are named. */
interface Subject {
  operation: Declaration;
  route: Route;
  /** What the names of its own schemas start with. */
  stem: string;
  schemas: NamedSchemas;
}

export function describeApi(operations: readonly Declaration[]): object {
  const schemas = new NamedSchemas();
  const responses = errorResponses(schemas.refer(plain(schemaOf(errorBody, "output")), "Error"));
  const paths: Record<string, Record<string, object>> = {};
  for (const operation of operations) {
    for (const [position, route] of operation.routes.entries()) {
      const operationId = operation.name.replace("/", "_") + (position > 0 ? `_${position + 1}` : "");
      const described = describeRoute({ operation, route, stem: pascalCase(operationId), schemas });
      paths[pathOf(route)] = { ...paths[pathOf(route)], [route.method.toLowerCase()]: { operationId, ...described } };
    }
  }
  const license = { name: "MIT", identifier: "MIT" };
  return {
    openapi: "3.1.0",
    info: { title: "Concordance", version: RELEASE, description: DESCRIPTION, license },
    security: [{ bearer: [] }],
    paths,
    components: {
      securitySchemes: {
        bearer: { type: "http", scheme: "bearer", description: "The API key, the agent key, or a token." },
      },
      headers: HEADERS,
      responses,
      schemas: schemas.byName,
    },
  };
}

function describeRoute(subject: Subject): object {
  const { operation, route, schemas } = subject;
  const params = mapMembers(schemaOf(operation.params, "input"), plain);
  const { requestId, ...properties } = params.properties as Record<string, Schema>;
  const inPath = pathParamsOf(route);
  const rest = Object.keys(properties).filter((name) => !inPath.includes(name));
  const hasBody = route.method !== "GET" && route.method !== "DELETE";
  const inBody = rest.filter((name) => hasBody && !QUERY_ONLY.includes(name));
  const inQuery = rest.filter((name) => (route.bare ? name !== "value" : !inBody.includes(name)));
  const parameter = (place: string) => (name: string) => {
    const { description, ...schema } = properties[name] ?? {};
    return {
      name,
      in: place,
      description: [description, place === "path" && IN_PATH[name]].filter(Boolean).join(" ") || undefined,
      required: place === "path" || Boolean(params.required?.includes(name)),
      schema: schemas.refer(inUrl(schema), pascalCase(name)),
    };
  };
  const headers = Object.entries(REQUEST_HEADERS).filter(([name]) =>
    name === "Idempotency-Key" ? requestId : route.conditional,
  );
  return {
    summary: operation.summary,
    tags: [operation.name.split("/")[0]],
    security: operation.access === "public" ? [] : undefined,
    parameters: [
      ...inPath.map(parameter("path")),
      ...inQuery.map(parameter("query")),
      ...headers.map(([name, description]) => ({ name, in: "header", description, schema: { type: "string" } })),
    ],
    requestBody: inBody.length > 0 ? bodyOf(subject, params, inBody) : undefined,
    responses: {
      ...successesOf(subject),
      ...(route.conditional && { 412: errorResponse("PreconditionFailed") }),
      ...(hasBody && { 415: errorResponse("UnsupportedEncoding") }),
      default: errorResponse("Failure"),
    },
  };
}

/** A URL has no null, and carries a number as text. So a param that takes either a number or text is text there. */
function inUrl(schema: Schema): Schema {
  const [type, ...others] = typesOf(schema).filter((name) => name !== "null");
  return others.length > 0 ? { type: "string" } : { ...schema, type };
}

function bodyOf(
  { route, stem, schemas }: Subject,
  { properties = {}, required = [] }: Schema,
  names: string[],
): object {
  const body = {
    type: "object",
    properties: Object.fromEntries(Object.entries(properties).filter(([name]) => names.includes(name))),
    required: required.filter((name) => names.includes(name)),
    additionalProperties: false,
  } satisfies Schema;
  return {
    description: route.bare && BARE_BODY,
    required: body.required.length > 0,
    content: {
      "application/json": { schema: schemas.refer(body, stem, "Request") },
      ...(route.bare && route.method === "PATCH" && { "application/merge-patch+json": { schema: {} } }),
      ...(route.bare && "format" in properties && BYTES),
    },
  };
}

function successesOf({ operation, route, stem, schemas }: Subject): object {
  const { name, mediaType = "application/json", params } = operation;
  const schema = schemas.refer(plain(resultOf(operation, route)), stem, "Response");
  const mayBeBare = route.method === "GET" && "raw" in params.shape;
  const headers = schema.$ref === refTo("Entry") ? headersOf("ETag") : headersOf(...(OWN_HEADERS[name] ?? []));
  // A generator knows text only by a media type without parameters, and reads any other as JSON.
  const content = { [mediaType]: { schema }, [mediaType.replace(/;.*/, "")]: { schema } };
  return {
    200: {
      description: mayBeBare ? "Success. With raw=true, the body is the bare value instead." : "Success.",
      headers,
      content: { ...content, ...(mayBeBare && BYTES) },
    },
    ...(route.conditional &&
      route.method === "GET" && { 304: { description: "If-None-Match names the current ETag.", headers } }),
    ...(route.status && { 503: { description: "Not ready.", headers, content } }),
  };
}

/** Of a union, a route gives only the choice, if any, whose `.meta({ alwaysWith })` names a param of its path. */
function resultOf({ result }: Declaration, route: Route): Schema {
  const choices = result instanceof z.ZodUnion ? (result.options as z.ZodType[]) : [];
  const only = choices.find((choice) => pathParamsOf(route).some((name) => name === choice.meta()?.alwaysWith));
  return schemaOf(only ?? result, "output");
}

/** Results stay open to further fields, which later releases may add. */
function schemaOf(schema: z.ZodType, io: "input" | "output"): Schema {
  const { $schema: _, ...described } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    override({ jsonSchema }) {
      delete jsonSchema.alwaysWith;
      delete jsonSchema.nullWhilePending;
      if (io === "output" && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    },
  });
  return described;
}
