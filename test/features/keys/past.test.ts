/** `at` and `previous`, through the API and the client. */
import { expect } from "bun:test";
import { ConcordanceClient, HistoryGoneError } from "../../../src/client/index.ts";
import { API_KEY, until } from "../../support/local-cluster.ts";
import { suite } from "../../support/suite.ts";

const KEPT = 50;
const { both, once } = suite({ flags: ["--history-size", String(KEPT)] });

async function overflow(api, seq) {
  const operations = Array(KEPT + 10).fill({ op: "increment", namespace: "tenant:busy/counters", key: "k" });
  await api.call("kv/batch", { operations });
  await until("the trim", async () => (await api.send("kv/changes", { after: seq })).error);
}

const codeOf = async (api, ...call) => (await api.send(...call)).error?.code;

both("get, list and mget read the keys as they were", async ({ api, namespace, set, tenant }) => {
  const [a, b] = [await set("a", { big: 1 }, { actor: "ada" }), await set("b", 2, { ttlMs: 60_000 })];
  const at = b.seq;
  await set("a", "new");
  await api.call("kv/delete", { namespace, key: "b" });
  await set("c", 3);
  expect(await api.call("kv/get", { namespace, key: "a", at })).toEqual(a);
  expect(await api.call("config/get", { scope: "tenant", tenantId: tenant, key: "b", at })).toEqual(b);
  expect(await codeOf(api, "kv/get", { namespace, key: "c", at })).toBe("not_found");
  expect(await api.call("kv/list", { namespace, at })).toEqual({
    items: [a, b],
    hasMore: false,
    nextKey: null,
    seq: at,
  });
  expect(await api.call("kv/list", { namespace, at, limit: 1 })).toMatchObject({ items: [a], nextKey: "b" });
  const { items } = await api.call("kv/list", { namespace, at, keysOnly: true, start: "b" });
  expect(items).toEqual([{ ...b, value: undefined }]);
  const keys = ["c", "b", "a"].map((key) => ({ namespace, key }));
  expect(await api.call("kv/mget", { keys, at })).toEqual({ items: [null, b, a], seq: at });
});

both("a seq that is gone, or has yet to come, is refused", async ({ api, namespace, set }) => {
  const { seq } = await set("k", 1);
  const codes = (at) =>
    Promise.all([
      codeOf(api, "kv/get", { namespace, key: "k", at }),
      codeOf(api, "kv/list", { namespace, at, consistency: "local" }),
      codeOf(api, "kv/mget", { keys: [], at }),
    ]);
  expect(await codes(seq + 1)).toEqual(Array(3).fill("history_gone"));
  expect(await codes(-1)).toEqual(Array(3).fill("invalid_request"));
  await overflow(api, seq);
  expect(await codes(seq)).toEqual(Array(3).fill("history_gone"));
  const { changes } = await api.call("kv/changes", { limit: 1 });
  expect(await codes(changes[0].seq - 1)).toEqual(Array(3).fill(undefined));
});

both("a key that has expired since is there at its own seq", async ({ api, namespace, set }) => {
  const entry = await set("brief", 1, { ttlMs: 50 });
  const { changes } = await api.call("kv/changes", { after: entry.seq, namespace, wait: "30s", previous: true });
  expect(changes).toMatchObject([{ op: "expire", previous: { value: 1, version: 1, seq: entry.seq } }]);
  expect(await api.call("kv/get", { namespace, key: "brief", at: entry.seq })).toEqual(entry);
  expect(await codeOf(api, "kv/get", { namespace, key: "brief", at: changes[0].seq })).toBe("not_found");
});

both("a tenant cannot read the past of another, nor of an earlier one with its id", async (fixture) => {
  const { api, namespace, set, tenant, token, connect } = fixture;
  const { seq: at } = await set("secret", 1);
  const stranger = await connect((await token({ tenant: "stranger" })).token);
  expect(await codeOf(stranger, "kv/get", { namespace, key: "secret", at })).toBe("forbidden");
  await api.call("tenant/delete", { id: tenant });
  const heir = await connect((await token()).token);
  expect(await codeOf(heir, "kv/get", { namespace, key: "secret", at })).toBe("history_gone");
  expect(await codeOf(heir, "kv/list", { namespace, at })).toBe("history_gone");
  await set("secret", 2);
  expect((await heir.call("kv/changes", { previous: true })).changes).toMatchObject([{ value: 2, previous: null }]);
});

both("a time names the seq that was the latest then", async ({ api, set }) => {
  const first = await set("k", 1);
  const second = await until("a later time", async () => {
    const entry = await set("k", 2);
    return entry.updatedAt > first.updatedAt + 1 && entry;
  });
  const { changes } = await api.call("kv/changes", { after: first.seq - 1 });
  const seq = changes.findLast(({ timestamp }) => timestamp < second.updatedAt).seq;
  expect(await api.call("kv/seq", { time: new Date(second.updatedAt - 1).toISOString() })).toEqual({ seq });
  expect(await api.call("kv/seq", {})).toEqual({ seq: second.seq });
  await overflow(api, second.seq);
  expect(await codeOf(api, "kv/seq", { time: second.updatedAt })).toBe("history_gone");
});

once(
  "a watch gives what each change replaced, from history and live, only if asked",
  async ({ node, namespace, set }) => {
    using client = new ConcordanceClient({ urls: [node.url], token: API_KEY });
    const { seq } = await set("k", "one");
    await set("k", "two");
    const schema = { parse: (value) => value.toUpperCase() };
    const [asked, plain] = [true, false].map((previous) =>
      client.watch(namespace, { after: seq - 1, previous, schema }),
    );
    await Promise.all([asked.ready, plain.ready]);
    await client.delete(namespace, "k");
    const seen = async (watch) => {
      const all = [];
      for await (const { previous } of watch) if (all.push(previous) === 3) return all;
    };
    expect(await seen(asked)).toEqual([
      null,
      { value: "ONE", version: 1, seq },
      { value: "TWO", version: 2, seq: seq + 1 },
    ]);
    expect(await seen(plain)).toEqual(Array(3).fill(undefined));
  },
);

once("the client's list is one moment, or says that it cannot be", async ({ api, node, namespace, set }) => {
  using client = new ConcordanceClient({ urls: [node.url], token: API_KEY });
  for (const key of "abcd") await set(key, 1);
  const [whole, lost, live] = [{}, {}, { live: true }].map((more) => client.list(namespace, { limit: 1, ...more }));
  for (const list of [whole, lost, live]) await list.next();
  await client.delete(namespace, "b");
  await set("bb", 2);
  const { seq } = await set("d", 2);
  const rest = async (list) => (await Array.fromAsync(list)).map(({ key, value }) => key + value).join();
  expect(await rest(whole)).toBe("b1,c1,d1");
  await overflow(api, seq);
  await expect(rest(lost)).rejects.toBeInstanceOf(HistoryGoneError);
  expect(await rest(live)).toBe("bb2,c1,d2");
});
