/** One key's changes, newest first. */
import { expect } from "bun:test";
import { suite } from "../../support/suite.ts";

const { both } = suite();

both("it gives what a scan of all changes gives, across deletions and from any seq", async ({ api, namespace }) => {
  const step = (n, key) => (n % 41 > 38 ? { op: "delete", namespace, key } : { op: "set", namespace, key, value: n });
  const operations = Array.from({ length: 120 }, (_, n) => [step(n, "k"), step(n + 1, "k2")]).flat();
  const { seq } = await api.call("kv/batch", { operations });
  for (const key of ["k", "k2", "never"]) {
    const all = (await api.call("kv/changes", { namespace, key, previous: true })).changes.reverse();
    expect(await api.call("kv/history", { namespace, key })).toEqual({ changes: all, hasMore: false });
    for (let before = Math.max(0, seq - 240); before <= seq + 2; before += 7) {
      const older = all.filter((change) => change.seq < before);
      expect(await api.call("kv/history", { namespace, key, before, limit: 3 })).toEqual({
        changes: older.slice(0, 3),
        hasMore: older.length > 3,
      });
    }
  }
});

both("a page ends early when its values are large", async ({ api, namespace, set }) => {
  for (const letter of "abcd") await set("k", letter.repeat(900_000));
  const { changes, hasMore } = await api.call("kv/history", { namespace, key: "k" });
  expect([changes.map(({ version }) => version), hasMore]).toEqual([[4, 3], true]);
});

both("a new tenant's token sees nothing of an earlier one with its id", async (fixture) => {
  const { api, tenant, namespace, set, token, connect } = fixture;
  await set("k", "old secret");
  while ((await api.call("tenant/delete", { id: tenant })).hasMore);
  await set("k", "new");
  const own = await connect((await token()).token);
  expect((await own.call("kv/history", { namespace, key: "k" })).changes).toMatchObject([
    { value: "new", previous: null },
  ]);
  expect((await api.call("kv/history", { namespace, key: "k" })).changes).toHaveLength(3);
});
