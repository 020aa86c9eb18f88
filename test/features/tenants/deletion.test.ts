/** Deleting a tenant, and giving its id to another. */
import { expect, test } from "bun:test";
import { Machine, step } from "../../fsm/machine.ts";
import { suite } from "../../support/suite.ts";

const { both, once } = suite();
const key = "k";

async function erase(api, id) {
  while ((await api.call("tenant/delete", { id })).hasMore);
}

both(
  "a tenant is deleted in slices, tokens first, and its neighbour is left alone",
  async ({ api, tenant: id, namespace, token, restAs, set, socket }) => {
    const neighbours = [`tenant:${id}-/a`, `tenant:${id}0/a`];
    for (const other of neighbours) await set(key, 1, { namespace: other });
    const { token: secret } = await token();
    const { id: lease } = await api.call("lease/grant", { tenant: id, ttlMs: 600_000 });
    await api.call("tenant/put", { id, maxLeases: 5 });
    const operations = Array.from({ length: 600 }, (_, at) => ({
      op: "set",
      namespace: `${namespace}/${at % 3}`,
      key: `${at}`,
      value: 1,
      lease: at < 9 ? lease : undefined,
    }));
    await api.call("kv/batch", { operations });
    const watcher = await socket();
    await watcher.call("watch/subscribe", { namespace: `tenant:${id}` });
    const slices = [await api.call("tenant/delete", { id })];
    expect((await restAs(secret).request("GET", "/whoami")).status).toBe(401);
    while (slices.at(-1).hasMore) slices.push(await api.call("tenant/delete", { id }));
    expect(slices.map(({ deleted }) => deleted)).toEqual([250, 250, 102]);
    expect(new Set((await watcher.receive(600)).map(({ op }) => op))).toEqual(new Set(["delete"]));
    expect(await api.call("tenant/get", { id })).toMatchObject({ maxLeases: null, usage: { keys: 0, bytes: 0 } });
    expect((await api.call("lease/list", { tenant: id })).items).toEqual([]);
    for (const other of neighbours) await api.call("kv/get", { namespace: other, key });
  },
);

for (const ending of ["tenant/delete", "token/revoke"]) {
  once(`after ${ending}, an open socket is sent nothing more`, async ({ tenant, namespace, token, socket }) => {
    for (let round = 0; round < 3; round++) {
      const { id, token: secret } = await token();
      const [old, admin] = [await socket(secret), await socket()];
      await old.call("watch/subscribe", { namespace });
      await Promise.all([
        admin.call(ending, { id: ending === "token/revoke" ? id : tenant }),
        admin.call("kv/set", { namespace, key, value: "later" }),
      ]);
      expect(await old.closed()).toBe(4401);
      expect(old.received()).toEqual([]);
    }
  });
}

both("the next tenant with an id sees nothing of the last", async ({ api, tenant, namespace, token, ...fixture }) => {
  const { set, socket, connect } = fixture;
  const { seq: early } = await set(key, "old");
  await set(key, "older");
  const many = Array.from({ length: 700 }, (_, at) => ({ namespace, key: `${at}` }));
  await api.call("kv/batch", { operations: many.map((address) => ({ op: "set", ...address, value: "old" })) });
  await api.call("kv/batch", { operations: many.map((address) => ({ op: "delete", ...address })) });
  await erase(api, tenant);

  const { token: secret } = await token();
  const own = await connect(secret);
  const written = [];
  for (const name of [key, "0", "699"]) written.push(await own.call("kv/set", { namespace, key: name, value: "new" }));
  expect(written.map(({ version }) => version)).toEqual([1, 1, 1]);
  const seqs = written.map(({ seq }) => seq);
  for (const params of [{}, { after: 0 }, { namespace }, { after: seqs[0] - 1 }]) {
    expect((await own.call("kv/changes", params)).changes.map(({ seq }) => seq)).toEqual(seqs);
  }
  expect(await own.refused("history_gone", "kv/changes", { after: early })).toMatchObject({ oldestSeq: seqs[0] });
  const watcher = await socket(secret);
  expect((await watcher.request("watch/subscribe", { namespace, after: early })).error.data.code).toBe("history_gone");
  await watcher.call("watch/subscribe", { namespace, after: 0 });
  expect((await watcher.receive(3)).map(({ seq }) => seq)).toEqual(seqs);
  expect((await api.call("kv/changes", { namespace, key })).changes[0].value).toBe("old");
});

once("the next tenant has its whole allowance for answers", async ({ api, tenant: id, namespace, set }) => {
  const patchUntilRefused = async (name) => {
    await api.call("tenant/put", { id, maxBytes: 500_000 });
    await set(key, { text: "x".repeat(400_000) });
    let count = 0;
    const patch = () => api.send("kv/patch", { namespace, key, value: { count }, requestId: `${name}${count}` });
    while (count < 50 && !(await patch()).error) count++;
    await erase(api, id);
    return count;
  };
  const first = await patchUntilRefused("first");
  expect(first).toBeWithin(5, 50);
  expect(await patchUntilRefused("next")).toBe(first);
});

test("the mark that a deletion leaves goes when history has passed it", () => {
  using machine = new Machine({ historySize: 1 });
  const write = () => machine.apply({ type: "kv/write", args: step("set", key, { value: "1" }) });
  const marks = () => machine.store.get("SELECT count(*) AS n FROM history_seals").n;
  write();
  machine.apply({ type: "tenant/delete", args: { id: "gone", most: 10 } });
  machine.settle();
  expect(marks()).toBe(1);
  write();
  machine.settle();
  expect(marks()).toBe(0);
});
