/** Every operation and every Redis command, through a node of a shard that has neither the tenant nor the directory. */
import { expect } from "bun:test";
import { DEFINITIONS } from "../../../src/features/redis/runner.ts";
import { ACCESS_FLAGS, expectations, walkWithEveryCredential } from "../../api/access-table.ts";
import { API_KEY } from "../../support/local-cluster.ts";
import { RESP_FLAGS, RespConnection } from "../../support/resp.ts";
import { operations } from "../../support/state.ts";
import { suite } from "../../support/suite.ts";
import { RestTransport, RpcTransport } from "../../support/transports.ts";

const { once } = suite({ relayed: true, flags: [...ACCESS_FLAGS, ...RESP_FLAGS] });
const OF_A_TENANT = /^(read|write)/;
const EVERY_COMMAND = Array.from(DEFINITIONS.values(), ({ name, arity }) => [
  name,
  ...Array(Math.abs(arity) - 1).fill("0"),
]);

/** What differs between two tenants that are treated alike. */
function plain(text: string, tenant: string): string {
  return text
    .replaceAll(tenant, "T")
    .replace(/"id":"call-\d+"/, "")
    .replace(/\b1\d{12}\b|"[0-9a-f]{24,}"/g, "X")
    .replace(/"(\w*[sS]eq|index|\w*AgeMs|remainingMs|token|receipt)":("[^"]*"|\d+)/g, "$1");
}

walkWithEveryCredential(once);

for (const overRest of [true, false]) {
  once(`a tenant's operations answer as on its own shard (${overRest ? "REST" : "JSON-RPC"})`, async (fixture) => {
    const { cluster, node, restAs, socket } = fixture;
    const walk = async (tenant, on) => {
      const api = overRest ? new RestTransport(restAs(API_KEY, on)) : new RpcTransport(await socket(API_KEY, on));
      await api.call("config/set", { scope: "user", tenantId: tenant, userId: "u", key: "k", value: 1 });
      const table = expectations(tenant, (await api.call("lease/grant", { tenant, ttlMs: 60_000 })).id);
      const answers = {};
      for (const { name, routes } of operations) {
        const [row, params] = table[name];
        if (OF_A_TENANT.test(row) && (routes.length > 0 || !overRest))
          answers[name] = plain((await api.send(name, params)).text, tenant);
      }
      return answers;
    };
    const relayed = await walk(`${fixture.tenant}-a`, node);
    expect(Object.keys(relayed).length).toBeGreaterThan(50);
    expect(relayed).toEqual(await walk(`${fixture.tenant}-b`, cluster.nodes[0]));
    const { items } = await fixture.api.call("shard/list");
    expect(items.map(({ name, bytes }) => [name, bytes > 0])).toEqual([
      ["home", false],
      ["east", true],
      ["west", false],
    ]);
  });
}

once("every Redis command answers as on the tenant's own shard, alone and in a transaction", async (fixture) => {
  const { cluster, node, tenant } = fixture;
  const walk = async (name, on) => {
    using redis = await RespConnection.open(on, [`tenant:${tenant}/${name}`, API_KEY]);
    const commands = EVERY_COMMAND.flatMap((argv) => [
      ...[["DEL", "0"], ["SET", "0", "5"], argv, ["DEL", "0"], ["HSET", "0", "0", "5"]],
      ...[["MULTI"], argv, ["EXEC"], ["HGETALL", "0"]],
    ]);
    return (await redis.raw(commands)).map((reply, at) => `${commands[at][0]} ${reply}`);
  };
  expect(await walk("a", node)).toEqual(await walk("b", cluster.nodes[0]));
});

once("no Redis command shows or changes another tenant's keys", async ({ node, tenant, token, set, api }) => {
  const namespace = `tenant:${tenant}/redis`;
  const before = await set("0", "private", { namespace });
  const stranger = (await token({ tenant: `${tenant}2` })).token;
  await expect(RespConnection.open(node, [namespace, stranger])).rejects.toThrow(/^WRONGPASS/);
  using redis = await RespConnection.open(node, [stranger]);
  expect((await redis.raw(EVERY_COMMAND)).filter((reply) => reply.includes("private"))).toEqual([]);
  expect((await api.call("kv/list", { namespace })).items).toEqual([before]);
});
