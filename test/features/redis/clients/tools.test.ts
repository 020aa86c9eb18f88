/** Redis's own command-line tools, given only a URL. */
import { describe, expect, test } from "bun:test";
import { hasPrograms, programPath } from "../../../support/programs.ts";
import { encode } from "../../../support/resp.ts";
import { nodeForClients, outputOf, type Place } from "./node-for-clients.ts";

const { place, everyPlace } = nodeForClients();

describe.if(hasPrograms("redis-cli"))("redis-cli", () => {
  const cli = async ({ url }: Place, argv: string[], input = "") =>
    (await outputOf([programPath("redis-cli"), "--no-auth-warning", "-u", url, ...argv], input)).trimEnd().split("\n");

  test("each form of URL leads to its namespace", async () => {
    // It sends an empty user as it is, which Redis refuses too.
    for (const at of await everyPlace("default")) {
      expect(await cli(at, ["SET", "where", at.namespace])).toEqual(["OK"]);
      expect(await at.value("where")).toBe(at.namespace);
    }
  });

  test.each(["-2", "-3"])("commands are answered with %s", async (protocol) => {
    const at = await place();
    await at.put("limits", { rate: 5 });
    const lines =
      'SET greeting "hello there" EX 100\nGET greeting\nGET limits\nMULTI\nINCR n\nINCRBY n 4\nEXEC\nGET none\n';
    expect(await cli(at, [protocol, "--no-raw"], lines)).toEqual([
      ...["OK", '"hello there"', '"{\\"rate\\":5}"'],
      ...["OK", "QUEUED", "QUEUED", "1) (integer) 1", "2) (integer) 5", "(nil)"],
    ]);
  });

  test("--pipe loads many keys, and --scan lists them", async () => {
    const at = await place();
    const keys = Array.from({ length: 2500 }, (_, n) => `${n % 5 === 0 ? "user" : "item"}:${n}`);
    const input = keys.map((key) => encode(["SET", key, `\xff\r\n${key}`]) + encode(["INCR", "loaded"])).join("");
    expect((await cli(at, ["--pipe"], input)).at(-1)).toBe("errors: 0, replies: 5000");
    expect(await at.value("loaded")).toBe(keys.length);
    expect(await cli(at, ["--no-raw", "GET", "item:2499"])).toEqual(['"\\xff\\r\\nitem:2499"']);
    expect((await cli(at, ["--scan"])).sort()).toEqual([...keys, "loaded"].sort());
    const matching = keys.filter((key) => /^user:.*5$/.test(key));
    expect((await cli(at, ["--scan", "--pattern", "user:*5"])).sort()).toEqual(matching.sort());
  });
});

describe.if(hasPrograms("redis-benchmark"))("redis-benchmark", () => {
  test.each([1, 16])("it runs without a warning, with pipelines of %d", async (depth) => {
    const at = await place();
    const flags = ["-n", "800", "-P", `${depth}`, "-t", "set,get,incr,hset,mset,ping", "--csv"];
    const [, ...rows] = (await outputOf([programPath("redis-benchmark"), "-u", at.url, ...flags]))
      .trimEnd()
      .split("\n");
    const names = rows.map((row) => JSON.parse(`[${row}]`)[0]);
    expect(names).toEqual(["PING_INLINE", "PING_MBULK", "SET", "GET", "INCR", "HSET", "MSET (10 keys)"]);
    expect(await at.value("counter:__rand_int__")).toBe(800);
    expect(await at.value("myhash")).toEqual({ "element:__rand_int__": expect.any(String) });
  });
});
