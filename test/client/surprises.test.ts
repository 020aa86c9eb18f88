/** Mistakes that must not pass in silence, and the client's side of bytes and folders. */
import { expect } from "bun:test";
import { z } from "zod";
import { ConcordanceClient } from "../../src/client/index.ts";
import { API_KEY } from "../support/local-cluster.ts";
import { suite } from "../support/suite.ts";
import { answer, failure, refuse, ScriptedNode } from "./scripted-node.ts";

const { once } = suite();

once("only a thing's own not_found is null", async ({ node, namespace, tenant }) => {
  using foreign = new ScriptedNode(refuse(404, "not_found"));
  const reads = (client) => [
    client.get(namespace, "k"),
    client.scope("tenant", { tenantId: tenant }).get("k"),
    client.kinds.get("none"),
    client.leases.get("none"),
    client.leader(namespace, "k"),
  ];
  using empty = new ScriptedNode(answer(null));
  using fooled = new ConcordanceClient({ urls: empty.url, token: API_KEY });
  expect((await failure(fooled.get(namespace, "k"))).code).toBe("unavailable");
  expect(() => new ConcordanceClient({ urls: `${node.url}/api/v1/kv/x`, token: API_KEY })).toThrow("after /api/v1");
  using right = new ConcordanceClient({ urls: node.url, token: API_KEY });
  expect(await Promise.all(reads(right))).toEqual([null, null, null, null, null]);
  for (const urls of [`${node.url}/kv`, `${node.url}/api/v2`, foreign.url]) {
    using client = new ConcordanceClient({ urls, token: API_KEY });
    await Promise.all([...reads(client), client.update(namespace, "k", () => 1)].map(failure));
  }
});

once("a zod schema is refused as a kind's, and its JSON Schema is enforced", async ({ node, namespace, tenant }) => {
  using client = new ConcordanceClient({ urls: node.url, token: API_KEY });
  const port = z.object({ port: z.int() });
  for (const schema of [port, { properties: { inner: port } }, port.shape])
    expect((await failure(client.kinds.put(tenant, { namespace, schema }))).message).toContain("z.toJSONSchema");
  await client.kinds.put(tenant, { namespace, schema: z.toJSONSchema(port) });
  expect((await failure(client.set(namespace, "k", { port: "1" }))).code).toBe("schema_violation");
});

once("bytes come back as they were, and folders are walked over pages", async ({ node, namespace }) => {
  using client = new ConcordanceClient({ urls: node.url, token: API_KEY });
  const bytes = new Uint8Array([0, 255, 1]);
  for (const key of ["a/1", "a/2", "b", "c/1"]) await client.setBytes(namespace, key, bytes);
  expect((await client.getBytes(namespace, "b")).value).toEqual(bytes);
  expect(await client.call("kv/get", { namespace, key: "b", format: "bytes" })).toEqual({ $bytes: "AP8B" });
  expect(await Array.fromAsync(client.folders(namespace, { limit: 1 }))).toEqual(["a/", "c/"]);
});
