/** Every operation with every kind of credential, and what lists, feeds and errors give away. */
import { expect, test } from "bun:test";
import { operations } from "../support/state.ts";
import { suite } from "../support/suite.ts";
import { ACCESS_FLAGS, expectations, walkWithEveryCredential } from "./access-table.ts";

const { both, once } = suite({ flags: ACCESS_FLAGS });
const key = "k";

test("every operation says here who may call it", () => {
  expect(operations.map(({ name }) => name).sort()).toEqual(Object.keys(expectations()).sort());
});

walkWithEveryCredential(once);

const WRITABLE = ["projects/p", "sessions/s/inner", "user:u", "user:u/preferences"];
const BEYOND = ["other", "projects", "settings/inner", "settings2", "user:u-/a", "user:u2/preferences", "x/user:u"];

both(
  "a user reaches the user's own, sessions and projects, and reads settings",
  async ({ api, tenant, token, connect }) => {
    const user = await connect((await token({ user: "u" })).token);
    const own = (path) => `tenant:${tenant}/${path}`;
    const readable = [...WRITABLE, "settings"].sort().map(own);
    const hidden = [...BEYOND.map(own), `tenant:${tenant}2/user:u/preferences`, `tenant:${tenant}2/settings`];
    const operations = [...hidden, ...readable].map((namespace) => ({ op: "set", namespace, key, value: 1 }));
    await api.call("kv/batch", { operations });
    const namespacesOf = (items) => items.map(({ namespace }) => namespace);
    for (const filter of [{}, { tenant }, { key }, { namespace: `tenant:${tenant}` }]) {
      expect(namespacesOf((await user.call("kv/changes", filter)).changes)).toEqual(readable);
    }
    const pages = [];
    for (let start = ""; start !== null; start = pages.at(-1).nextKey)
      pages.push(await user.call("kv/namespaces", { start, limit: 1 }));
    expect(pages.map(({ items }) => namespacesOf(items))).toEqual(readable.map((namespace) => [namespace]));
    expect(pages.map(({ nextKey }) => nextKey)).toEqual([...readable.slice(1), null]);
    for (const namespace of WRITABLE.map(own)) await user.call("kv/increment", { namespace, key });
    await user.refused("forbidden", "kv/increment", { namespace: own("settings"), key });
    for (const namespace of hidden) {
      const present = await user.refused("forbidden", "kv/get", { namespace, key });
      expect(await user.refused("forbidden", "kv/get", { namespace, key: "absent" })).toEqual(present);
      await user.refused("forbidden", "kv/delete", { namespace, prefix: "" });
    }
  },
);

both(
  "one operation out of reach refuses the batch, and tells nothing of the key",
  async ({ api, tenant, namespace, token, connect, set }) => {
    const own = await connect((await token()).token);
    const foreign = { namespace: `tenant:${tenant}2/settings`, key };
    await set(key, "private", foreign);
    const operations = [
      { op: "set", namespace, key, value: 1 },
      { op: "check", ...foreign, cas: 9 },
    ];
    const error = await own.refused("forbidden", "kv/batch", { operations });
    expect(error).toEqual({ code: "forbidden", message: expect.any(String), index: 1 });
    await own.refused("forbidden", "kv/mget", { keys: [{ namespace, key }, foreign] });
    for (const filter of [{ tenant: `${tenant}2` }, { namespace: `tenant:${tenant}2` }])
      await own.refused("forbidden", "kv/changes", filter);
    expect((await own.call("kv/changes")).changes).toEqual([]);
    expect((await own.call("kv/namespaces")).items).toEqual([]);
    expect((await api.call("kv/list", { namespace })).items).toEqual([]);
  },
);

both(
  "a user uses only the user's leases, and sees only reachable keys on them",
  async ({ api, tenant, token, connect, set }) => {
    const user = await connect((await token({ user: "u" })).token);
    const address = { namespace: `tenant:${tenant}/projects/p`, key };
    const foreign = await api.call("lease/grant", { tenant, ttlMs: 60_000 });
    const attach = (lease) => user.refused("not_found", "kv/set", { ...address, value: 1, lease });
    expect(await attach(foreign.id)).toEqual(await attach("never-granted"));
    const { id } = await user.call("lease/grant", { ttlMs: 60_000 });
    await user.call("kv/set", { ...address, value: 1, lease: id });
    await set(key, 1, { namespace: `tenant:${tenant}/private`, lease: id });
    expect((await user.call("lease/get", { id })).keys).toEqual([address]);
    expect((await user.call("lease/list", { details: true })).items).toMatchObject([
      { id, user: "u", firstKeys: [address] },
    ]);
  },
);

once("a user cannot watch the whole tenant, and a tenant's token only its own", async ({ tenant, token, socket }) => {
  const watch = async (terms, namespace) =>
    (await (await socket((await token(terms)).token)).request("watch/subscribe", { namespace })).error?.data.code;
  expect(await watch({ user: "u" }, `tenant:${tenant}`)).toBe("forbidden");
  expect(await watch({}, `tenant:${tenant}2`)).toBe("forbidden");
  expect(await watch({ access: "read" }, `tenant:${tenant}`)).toBeUndefined();
});
