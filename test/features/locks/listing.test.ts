/** Listing locks, and the line of one. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both } = suite();

async function pagesOf(api, params) {
  const pages = [await api.call("lock/list", params)];
  while (pages.at(-1).hasMore) pages.push(await api.call("lock/list", { ...params, start: pages.at(-1).nextKey }));
  return pages;
}

both("each lock is listed once, with its holder and how many wait", async ({ api, tenant, namespace, set }) => {
  const leases = [];
  for (const ttlMs of [60_000, 70_000, 80_000]) leases.push(await api.call("lease/grant", { tenant, ttlMs }));
  const take = (key, at, value) => api.call("lock/acquire", { namespace, key, lease: leases[at].id, value });
  const tokens = [];
  for (const at of [0, 1, 2]) tokens.push((await take("a", at, at)).token);
  await take("a", 0, "published");
  for (const key of ["a/b", 'a"b', "b"]) await take(key, 1);
  await set("only-leased", 1, { lease: leases[0].id });
  const pages = await pagesOf(api, { tenant, limit: 1 });
  expect(pages.map(({ items }) => items.map(({ key, waiting }) => `${key} ${waiting}`))).toEqual([
    ["a 2"],
    ['a"b 0'],
    ["a/b 0"],
    ["b 0"],
  ]);
  const line = ["published", 1, 2].map((value, at) => ({
    lease: leases[at].id,
    value,
    token: tokens[at],
    expiresAt: leases[at].expiresAt,
  }));
  expect(pages[0].items[0]).toEqual({ namespace, key: "a", holder: line[0], waiting: 2 });
  expect((await api.call("lock/get", { namespace, key: "a", line: 2 })).line).toEqual(line.slice(0, 2));
  await api.call("lease/revoke", { id: leases[1].id });
  expect((await api.call("lock/get", { namespace, key: "a", line: 9 })).line).toEqual([line[0], line[2]]);
  expect((await api.call("lock/list", { tenant })).items).toMatchObject([{ key: "a", waiting: 1 }]);
  for (const start of ["a", "[1,2]", "null"]) await api.refused("invalid_request", "lock/list", { start });
});

both("a token learns nothing of locks beyond its reach, not even from a cursor", async (fixture) => {
  const { api, tenant, token, connect } = fixture;
  const own = (path) => `tenant:${tenant}/${path}`;
  const visible = [own("projects/p"), own("user:u/locks")];
  for (const [id, namespaces] of [
    [tenant, [...visible, own("hidden"), own("secret"), own("user:v/locks")]],
    [`${tenant}-`, [`tenant:${tenant}-/projects/p`]],
    [`${tenant}2`, [`tenant:${tenant}2/projects/p`]],
  ]) {
    const { id: lease } = await api.call("lease/grant", { tenant: id, ttlMs: 60_000 });
    for (const namespace of namespaces) await api.call("lock/acquire", { namespace, key: "k", lease });
  }
  const user = await connect((await token({ user: "u" })).token);
  for (const start of [undefined, '["",""]', `["tenant:${tenant}-/projects/p",""]`]) {
    const pages = await pagesOf(user, { limit: 1, start });
    expect(pages.map(({ items }) => items.map(({ namespace }) => namespace))).toEqual(visible.map((each) => [each]));
    expect(JSON.stringify(pages)).not.toMatch(/hidden|secret|user:v/);
  }
  expect((await user.call("lock/list", { start: `["tenant:${tenant}2/projects/p",""]` })).items).toEqual([]);
});
