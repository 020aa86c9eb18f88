/** Python's `redis` and Django's cache, given only a URL. The scripts beside this file check their own answers. */
import { describe, expect, test } from "bun:test";
import { join } from "node:path";
import { pythonWith } from "../../../support/programs.ts";
import { nodeForClients, outputOf } from "./node-for-clients.ts";

const { place, everyPlace } = nodeForClients();
const python = pythonWith("redis");
const djangoPython = python && pythonWith("django");

describe.if(python !== null)("Python's redis", () => {
  test.concurrent.each([2, 3])(
    "bytes, pipelines, WATCH, scans and each form of URL work in RESP%d",
    async (protocol) => {
      const [at, others] = await Promise.all([place(), protocol === 2 ? everyPlace() : []]);
      const urls = [`${at.url}?protocol=${protocol}`, ...others.map(({ url }) => url)];
      expect(await outputOf([python, "-I", join(import.meta.dir, "redis-py.py"), ...urls])).toBe(`${protocol}\n`);
      expect(await at.value("n")).toBe("30");
      for (const other of others) expect(await other.value("where")).toBe(other.url);
    },
  );
});

describe.if(djangoPython !== null)("Django", () => {
  test.concurrent("its cache works, and clearing it leaves other databases alone", async () => {
    const [, , neighbour, at] = await everyPlace();
    await neighbour.put("kept", true);
    await at.put("cleared", true);
    await outputOf([djangoPython, "-I", join(import.meta.dir, "django-cache.py"), at.url]);
    expect(await at.entry(":1:left")).toMatchObject({ value: "7", expiresAt: null });
    expect([await at.value("cleared"), await neighbour.value("kept")]).toEqual([undefined, true]);
  });
});
