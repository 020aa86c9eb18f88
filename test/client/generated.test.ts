import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { GENERATED, generate } from "../../scripts/generate-client.ts";

test("the client's routes and types are the server's (if not, run bun scripts/generate-client.ts)", () => {
  const committed = readdirSync(GENERATED).map((name) => [name, readFileSync(`${GENERATED}/${name}`, "utf8")]);
  expect(Object.fromEntries(committed)).toEqual(generate());
});
