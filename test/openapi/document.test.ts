/** The OpenAPI document, as a node serves it. */
import { expect } from "bun:test";
import { Ajv2020 } from "ajv/dist/2020.js";
import { suite } from "../support/suite.ts";
import { ROUTES } from "../support/transports.ts";

const { once } = suite();

once("the OpenAPI document has every route, and valid schemas that describe requests", async ({ rest }) => {
  const { openapi, paths } = (await rest.request("GET", "/openapi.json")).body;
  expect(openapi).toBe("3.1.0");
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => ({
      name: `${method.toUpperCase()} ${path.replace("/api/v1", "")}`,
      ...route,
    })),
  );
  const byPrefix = ["DELETE /kv/{namespace}", "DELETE /config/{scope}"];
  expect(routes.map(({ name }) => name).sort()).toEqual([...Object.values(ROUTES), ...byPrefix].sort());
  expect(new Set(routes.map(({ operationId }) => operationId)).size).toBe(routes.length);
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  for (const { name, parameters, requestBody, responses } of routes) {
    const contents = [requestBody?.content, responses[200].content].flatMap((content) => Object.values(content ?? {}));
    for (const { schema } of [...parameters, ...contents]) expect(ajv.validateSchema(schema), name).toBe(true);
  }
  const fits = ajv.compile(paths["/api/v1/batch"].post.requestBody.content["application/json"].schema);
  const step = { op: "set", namespace: "tenant:a/b", key: "k", value: null };
  const steps = [step, { ...step, ttl: 1 }, { ...step, value: undefined }];
  expect(steps.map((each) => fits({ operations: [each] }))).toEqual([true, false, false]);
});
