/** The OpenAPI document, as a node serves it. */
import { expect } from "bun:test";
import { Ajv2020 } from "ajv/dist/2020.js";
import { OpenApi } from "../support/rest.ts";
import { suite } from "../support/suite.ts";
import { ROUTES } from "../support/transports.ts";

const { once } = suite();

/** Each object in a document that `matches`, by its JSON pointer. What only validators read is left out unless `all`. */
function find(part, matches, all = false, pointer = "#"): string[] {
  if (typeof part !== "object" || part === null) return [];
  const members = Object.entries(part).filter(([name]) => all || (name !== "if" && name !== "then"));
  const below = members.flatMap(([name, member]) => find(member, matches, all, `${pointer}/${name}`));
  return matches(part, pointer) ? [pointer, ...below] : below;
}

const isInteger = ({ type }) => [type].flat().includes("integer");

once("the OpenAPI document has every route, and valid schemas that describe requests", async ({ rest }) => {
  const { openapi, paths, components } = (await rest.request("GET", "/openapi.json")).body;
  expect(openapi).toBe("3.1.0");
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => ({
      name: `${method.toUpperCase()} ${path.replace("/api/v1", "")}`,
      ...route,
    })),
  );
  const shorter = ["DELETE /kv/{namespace}", "DELETE /config/{scope}", "GET /streams", "GET /queues", "GET /series"];
  expect(routes.map(({ name }) => name).sort()).toEqual([...Object.values(ROUTES), ...shorter].sort());
  expect(new Set(routes.map(({ operationId }) => operationId)).size).toBe(routes.length);
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  for (const { name, parameters, requestBody, responses } of routes) {
    const contents = [requestBody?.content, responses[200].content].flatMap((content) => Object.values(content ?? {}));
    for (const { schema } of [...parameters, ...contents]) expect(ajv.validateSchema(schema), name).toBe(true);
  }
  for (const [name, schema] of Object.entries(components.schemas)) expect(ajv.validateSchema(schema), name).toBe(true);
  const fits = ajv.compile({
    ...paths["/api/v1/batch"].post.requestBody.content["application/json"].schema,
    components,
  });
  const step = { op: "set", namespace: "tenant:a/b", key: "k", value: null };
  const steps = [step, { ...step, ttl: 1 }, { ...step, value: undefined }];
  expect(steps.map((each) => fits({ operations: [each] }))).toEqual([true, false, false]);
});

once("an operationId is the name of its method, and every reference leads somewhere", async ({ node }) => {
  const openApi = await OpenApi.of(node.url);
  const idOf = (route) => {
    const [method, path] = route.split(" ");
    return openApi.document.paths[path === "/metrics" ? path : `/api/v1${path}`][method.toLowerCase()].operationId;
  };
  for (const [name, route] of Object.entries(ROUTES)) expect(idOf(route)).toBe(name.replace("/", "_"));
  expect(["DELETE /kv/{namespace}", "DELETE /config/{scope}"].map(idOf)).toEqual(["kv_delete_2", "config_delete_2"]);
  expect(find(openApi.document, (part) => part.$ref && !openApi.resolve(part), true)).toEqual([]);
});

once("every integer is int64, and no bound that a generator reads is past 32 bits", async ({ rest }) => {
  const { body } = await rest.request("GET", "/openapi.json");
  expect(find(body, isInteger).length).toBeGreaterThan(100);
  expect(find(body, (part) => isInteger(part) && part.format !== "int64", true)).toEqual([]);
  const isWide = (value) => typeof value === "number" && Math.abs(value) >= 2 ** 31;
  expect(find(body, (part) => Object.values(part).some(isWide))).toEqual([]);
});

once("a generator meets no union, and no object or enum without a name", async ({ rest }) => {
  const { body } = await rest.request("GET", "/openapi.json");
  const isNullableReference = ({ oneOf }) => oneOf?.length === 2 && oneOf[0].$ref && oneOf[1].type === "null";
  expect(find(body, (part) => (part.anyOf ?? part.allOf ?? part.oneOf) && !isNullableReference(part))).toEqual([]);
  expect(find(body, (part) => part.in && Array.isArray(part.schema?.type))).toEqual([]);
  const shapes = find(body, (part) => part.properties ?? part.enum);
  expect(shapes.filter((pointer) => !/^#\/components\/schemas\/[A-Z]\w+$/.test(pointer))).toEqual([]);
  expect(body.components.schemas).toContainKeys(["Entry", "Change", "Deletion", "Lease", "Kind", "Error", "ErrorCode"]);
});

once("an ETag is described where there is one, and nowhere else", async ({ rest, node, namespace }) => {
  const { paths } = (await OpenApi.of(node.url)).document;
  const address = { namespace, key: "k" };
  const calls = [
    ["PUT", "/kv/{namespace}/{key}", { value: 1 }],
    ["PATCH", "/kv/{namespace}/{key}", { value: 2 }],
    ["GET", "/kv/{namespace}/{key}"],
    ["GET", "/kv/{namespace}"],
    ["POST", "/increment", address],
    ["POST", "/mget", { keys: [address] }],
    ["POST", "/assert", { ...address, value: 1, source: "s" }],
    ["DELETE", "/kv/{namespace}/{key}"],
  ];
  for (const [method, path, body] of calls) {
    const url = path.replace("{namespace}", encodeURIComponent(namespace)).replace("{key}", "k");
    const { status, headers } = await rest.request(method, url, body);
    const described = paths[`/api/v1${path}`][method.toLowerCase()].responses[200].headers;
    expect([status, "ETag" in described], `${method} ${path}`).toEqual([200, headers.has("etag")]);
  }
});

once("the check on responses refuses one that strays from the document", async ({ node, set }) => {
  const openApi = await OpenApi.of(node.url);
  const check = (method, path, body, status = 200) => {
    const response = new Response(null, { status, headers: { "content-type": "application/json" } });
    return () =>
      openApi.check(method, new URL(`${node.url}/api/v1${path}`), response, JSON.parse(JSON.stringify(body)));
  };
  const entry = await set("k", null);
  const places = [
    (item) => check("GET", "/kv/n/k", item),
    (item) => check("POST", "/mget", { items: [null, item], seq: 1 }),
    (item) => check("POST", "/batch", { results: [null, { ok: true }, item], seq: 1 }),
  ];
  const faults = [
    { more: 1 },
    { ok: true },
    { value: undefined },
    { seq: 2 ** 53 },
    { updatedAt: null },
    { expiresAt: 0.5 },
  ];
  for (const place of places) {
    expect(place(entry)).not.toThrow();
    for (const fault of faults) expect(place({ ...entry, ...fault }), JSON.stringify(fault)).toThrow("does not fit");
  }
  expect(check("POST", "/batch", { results: [{ ok: false }], seq: 1 })).toThrow("does not fit");
  expect(check("DELETE", "/kv/n", { deleted: 1, seq: 1 })).toThrow("does not fit");
  expect(check("GET", "/kv/n/k", { error: { code: "new", message: "" } }, 412)).toThrow("does not fit");
});
