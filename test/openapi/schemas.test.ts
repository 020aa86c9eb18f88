/** What the document makes of the schemas that a new operation might declare. */
import { expect, test } from "bun:test";
import { Ajv2020 } from "ajv/dist/2020.js";
import { z } from "zod";
import * as field from "../../src/api/fields.ts";
import { describeApi } from "../../src/api/rest/openapi.ts";

const INT64 = { type: "integer", format: "int64" };
const refTo = (name) => ({ $ref: `#/components/schemas/${name}` });

function componentsOf(shape) {
  const routes = [{ method: "GET", path: "/things" }];
  const operation = { name: "thing/get", access: "read", routes, params: z.strictObject({}), result: z.object(shape) };
  return JSON.parse(JSON.stringify(describeApi([operation]))).components;
}

test("a number says its width, wherever it is", () => {
  const shape = {
    list: z.array(z.int().nullable()),
    map: z.record(z.string(), z.int()),
    either: z.union([z.int(), z.string()]).nullable(),
    constant: z.literal(3),
    share: z.number().nullable(),
  };
  expect(componentsOf(shape).schemas.ThingGetResponse.properties).toMatchObject({
    list: { items: { ...INT64, type: ["integer", "null"] } },
    map: { additionalProperties: INT64 },
    either: { ...INT64, type: ["integer", "string", "null"] },
    constant: INT64,
    share: { type: ["number", "null"], format: "double" },
  });
});

test("a title is shared, another shape is named for its place, and a clash gets a number", () => {
  const part = z.object({ size: z.int() }).meta({ title: "Part" });
  const { schemas } = componentsOf({
    first: part.describe("The first."),
    last: part.nullable(),
    rows: z.array(z.object({ state: z.enum(["on", "off"]).nullable() })),
    other: z.object({ name: z.string() }).meta({ title: "Part" }),
  });
  expect(schemas.ThingGetResponse.properties).toEqual({
    first: { ...refTo("Part"), description: "The first." },
    last: { oneOf: [refTo("Part"), { type: "null" }] },
    rows: { type: "array", items: refTo("ThingGetRow") },
    other: refTo("Part2"),
  });
  expect(schemas.Part).toEqual({ type: "object", properties: { size: INT64 }, required: ["size"] });
  expect(schemas.ThingGetRowState).toEqual({ type: "string", enum: ["on", "off"] });
});

test("a validator accepts by the document just what the declaration accepts", () => {
  const tagged = z.discriminatedUnion("op", [
    z.object({ op: z.literal("a"), x: z.int() }),
    z.object({ op: z.literal("b"), x: z.string().optional() }),
  ]);
  const declarations = [
    field.ttlMs,
    field.ttlMs.nullable(),
    field.instant.nullable(),
    field.wait("it").unwrap(),
    z.literal(true).nullable(),
    z.literal([1, 2]),
    z.literal([1, "a"]),
    z.literal(["a", null]),
    z.enum(["a", "b"]).nullable(),
    z.union([z.literal("a"), z.literal("b")]),
    z.union([z.literal("a"), z.int()]),
    z.union([z.string(), z.array(z.int())]),
    z.union([z.string(), z.array(z.int())]).nullable(),
    z.union([z.string(), z.number(), z.null()]),
    z.union([z.int(), z.number().max(1.5)]),
    z.object({ x: z.unknown() }).nullable(),
    tagged,
    tagged.nullable(),
  ];
  const scalars = [null, true, false, -1, 0, 1, 1.5, 2 ** 40, 2 ** 52, 2 ** 53 - 1, "a", "c", "2030-01-01T00:00Z"];
  const objects = [{}, { x: null }, { op: "a" }, { op: "a", x: 1 }, { op: "a", x: "1" }, { op: "b" }, { op: "c" }];
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  for (const [position, member] of declarations.entries()) {
    const fits = ajv.compile({ ...refTo("ThingGetResponse"), components: componentsOf({ member }) });
    for (const value of [...scalars, ...objects, [1], ["a"]]) {
      const what = `${JSON.stringify(value)} for declaration ${position}`;
      expect(fits({ member: value }), what).toBe(member.safeParse(value).success);
    }
  }
});
