/** Which web pages may use a node: CORS, and the guards around the well-known dev key. */
import { describe, expect } from "bun:test";
import { RpcSocket } from "../support/rpc-socket.ts";
import { suite } from "../support/suite.ts";

const [LISTED, FOREIGN] = ["https://app.example", "https://other.example"];

async function opens(node, key, headers) {
  const opening = RpcSocket.openWith(node.url, { headers: { authorization: `Bearer ${key}`, ...headers } });
  using socket = await opening.catch(() => undefined);
  return socket !== undefined;
}

describe("with a key of its own", () => {
  const apiKey = "a-key-of-its-own";
  const { once } = suite({ apiKey, flags: ["--allow-origin", LISTED] });

  once("a listed origin passes the preflight, and may read answers and errors", async ({ node, rest, restAs }) => {
    const preflight = (origin) => fetch(`${node.url}/api/v1/batch`, { method: "OPTIONS", headers: { origin } });
    const { status, headers } = await preflight(LISTED);
    expect([status, headers.get("access-control-allow-origin")]).toEqual([204, LISTED]);
    expect(headers.get("access-control-allow-headers")).toMatch(/authorization.*idempotency-key.*if-match/);
    expect(headers.get("access-control-allow-methods")).toMatch(/PUT.*PATCH.*DELETE/);
    for (const client of [rest, restAs("dev")]) {
      const { status, headers } = await client.request("GET", "/whoami", undefined, { origin: LISTED });
      expect([status, headers.get("access-control-allow-origin")]).toEqual([client === rest ? 200 : 401, LISTED]);
      expect([headers.get("vary"), headers.get("access-control-expose-headers")]).toEqual([
        "Origin",
        expect.stringContaining("etag"),
      ]);
    }
    for (const origin of [FOREIGN, `${LISTED}.other.example`, "http://app.example", "null"]) {
      const answers = [await preflight(origin), await rest.request("GET", "/whoami", undefined, { origin })];
      expect(answers.map(({ headers }) => headers.get("access-control-allow-origin"))).toEqual([null, null]);
    }
  });

  once("a socket opens from a listed origin or the node's own, under any host name", async ({ node, rest }) => {
    const origins = [LISTED, node.url, FOREIGN, "null"];
    expect(await Promise.all(origins.map((origin) => opens(node, apiKey, { origin })))).toEqual([
      true,
      true,
      false,
      false,
    ]);
    expect((await rest.request("GET", "/whoami", undefined, { host: "store.example" })).status).toBe(200);
  });
});

describe("with the dev key", () => {
  const { once } = suite({ flags: ["--allow-origin", `*,${LISTED}`] });

  once(
    "a page from another origin or host name cannot use the node, even with *",
    async ({ api, node, rest, namespace }) => {
      const rebound = { host: `other.example:${node.port}`, origin: `http://other.example:${node.port}` };
      const pages = [
        { origin: FOREIGN },
        { origin: "null" },
        { origin: "http://127.0.0.1:1" },
        rebound,
        { host: "127.0.0.1.other.example" },
      ];
      for (const headers of pages) {
        const { status, body } = await rest.request("POST", "/increment", { namespace, key: "k" }, headers);
        expect([status, body.error.message]).toEqual([403, expect.stringMatching(/--allow-origin|--api-key/)]);
        expect(await opens(node, "dev", headers)).toBe(false);
      }
      expect((await api.call("kv/list", { namespace })).items).toEqual([]);
    },
  );

  once("the node's own pages and listed ones can", async ({ node, rest }) => {
    const named = (name) => ({ host: `${name}:${node.port}`, origin: `http://${name}:${node.port}` });
    for (const headers of [...["localhost", "127.0.0.1", "[::1]"].map(named), { origin: LISTED }]) {
      expect((await rest.request("GET", "/whoami", undefined, headers)).status).toBe(200);
      expect(await opens(node, "dev", headers)).toBe(true);
    }
  });
});
