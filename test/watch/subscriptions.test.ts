/** Watches on one node: topics, resuming, snapshots, and subscribers that read slowly. */
import { expect } from "bun:test";
import { until } from "../support/local-cluster.ts";
import { suite } from "../support/suite.ts";

const KEPT = 5000;
const { once, onceAtOnce } = suite({ flags: ["--history-size", String(KEPT)] });
const key = "k";

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);
const seqsOf = (changes) => changes.map(({ seq }) => seq);
const increments = (namespace, count) => ({ operations: Array(count).fill({ op: "increment", namespace, key }) });

once(
  "a watch is told of sets, deletes and expiries, as /changes tells them",
  async ({ api, namespace, socket, set }) => {
    const watcher = await socket();
    const { seq } = await set("before", 1);
    const topic = `ns:${namespace}`;
    expect(await watcher.call("watch/subscribe", { namespace })).toEqual({ topic, seq });
    await set(key, { a: 1 }, { actor: "ops" });
    await api.call("kv/delete", { namespace, key });
    await set(key, 2, { ttlMs: 1 });
    const told = await watcher.receive(4);
    expect(told.map(({ op }) => op)).toEqual(["set", "delete", "set", "expire"]);
    expect(told).toEqual(
      (await api.call("kv/changes", { after: seq })).changes.map((change) => ({ ...change, topic })),
    );
    expect(watcher.frames[1]).toEqual({ jsonrpc: "2.0", method: "watch/change", params: told[0] });
  },
);

once("a topic is literal, and nothing crosses over from a name that it begins", async ({ api, tenant, socket }) => {
  const paths = ["/a", "/a/b", "/ab", "/%", "/_", "/*", "/#", "/+", "2/a", "-/a"];
  const names = paths.map((path) => `tenant:${tenant}${path}`);
  const write = () =>
    api.call("kv/batch", { operations: names.map((namespace) => ({ op: "increment", namespace, key })) });
  const { seq } = await write();
  for (const mode of [{}, { after: seq - names.length }, { snapshot: true }]) {
    const watcher = await socket();
    const topics = [`tenant:${tenant}`, ...names];
    for (const namespace of topics) await watcher.call("watch/subscribe", { namespace, ...mode });
    const last = (await write()).seq;
    await until(
      "the last changes",
      () => watcher.received().filter(({ seq }) => seq > last - names.length).length >= 18,
    );
    await watcher.call("node/health");
    for (const name of topics) {
      const [topic, expected] = names.includes(name) ? [`ns:${name}`, [name]] : [name, names.slice(0, -2)];
      const on = (method) => watcher.received(method).filter((params) => params.topic === topic);
      const namespacesOf = (items) => new Set(items.map(({ namespace }) => namespace));
      expect(namespacesOf(on("watch/change"))).toEqual(new Set(expected));
      expect(namespacesOf(on("watch/snapshot").flatMap(({ items }) => items))).toEqual(
        new Set(mode.snapshot ? expected : []),
      );
    }
  }
});

once(
  "more marks all but a batch's last change on each topic, live and on resuming",
  async ({ api, tenant, namespace, socket, set }) => {
    const [live, late] = [await socket(), await socket()];
    const subscribe = (watcher, after) =>
      Promise.all(
        [namespace, `tenant:${tenant}`].map((namespace) => watcher.call("watch/subscribe", { namespace, after })),
      );
    const [{ seq: after }] = await subscribe(live);
    await api.call("kv/batch", increments(namespace, 600));
    const places = [...Array(600).fill(namespace), `${namespace}/other`, `tenant:${tenant}2/a`];
    await api.call("kv/batch", { operations: places.map((namespace) => ({ op: "increment", namespace, key })) });
    await set(key, 0);
    await subscribe(late, after);
    for (const watcher of [live, late]) {
      const changes = await watcher.receive(2403);
      const ends = (topic) =>
        changes.filter((change) => change.topic === topic && change.more !== true).map(({ seq }) => seq - after);
      expect(ends(`ns:${namespace}`)).toEqual([600, 1200, 1203]);
      expect(ends(`tenant:${tenant}`)).toEqual([600, 1201, 1203]);
    }
  },
);

once("catching up hands over to the live topic without gap or repeat", async ({ api, namespace, socket }) => {
  const first = (await api.call("kv/batch", increments(namespace, 1000))).seq - 999;
  const writer = await socket();
  const watchers = await Promise.all(range(1, 8).map(() => socket()));
  const subscribed = [];
  for (const watcher of watchers) {
    const writes = range(1, 40).map(() => writer.call("kv/increment", { namespace, key }));
    subscribed.push(watcher.call("watch/subscribe", { namespace, after: first - 1 }));
    await Promise.all(writes);
  }
  await Promise.all(subscribed);
  const { seq } = await writer.call("kv/increment", { namespace, key });
  for (const watcher of watchers) {
    await until("the last change", () => watcher.received().at(-1)?.seq === seq);
    expect(watcher.frames[0].result.seq).toBe(first - 1);
    expect(seqsOf(watcher.received())).toEqual(range(first, seq));
  }
});

once(
  "a snapshot is the state as of its seq, though keys change before their page is sent",
  async ({ api, namespace, socket }) => {
    const [watcher, value] = [await socket(), "x".repeat(200_000)];
    const stored = [];
    for (const batch of range(10, 15)) {
      const operations = range(0, 9).map((at) => ({ op: "set", namespace, key: `${batch}${at}`, value }));
      stored.push(...(await api.call("kv/batch", { operations })).results);
    }
    watcher.ws.pause();
    const subscribed = watcher.call("watch/subscribe", { namespace, snapshot: true });
    watcher.notify("kv/set", { namespace, key: "new", value: 1 });
    await until("the write behind the subscription", () => api.call("kv/get", { namespace, key: "new" }));
    const operations = [
      ...["100", "157", "158", "158"].map((key) => ({ op: "set", namespace, key, value: 1 })),
      ...["101", "158", "159"].map((key) => ({ op: "delete", namespace, key })),
      { op: "set", namespace, key: "159", value: 2 },
    ];
    const last = (await api.call("kv/batch", { operations })).seq;
    watcher.ws.resume();
    const { seq, topic } = await subscribed;
    expect(seqsOf(await watcher.receive(9))).toEqual(range(seq + 1, last));
    const pages = watcher.received("watch/snapshot");
    expect(pages).toMatchObject(pages.map((_, at) => ({ topic, seq, done: at === pages.length - 1 })));
    expect(watcher.frames.map(({ method }) => method)).toEqual([
      undefined,
      ...pages.map(() => "watch/snapshot"),
      ...Array(9).fill("watch/change"),
    ]);
    const brief = (entry) => ({ ...entry, value: entry.value === value });
    expect(pages.flatMap(({ items }) => items.map(brief)).sort((a, b) => a.key - b.key)).toEqual(stored.map(brief));
  },
);

once("the reply comes before a subscription's notifications, also in a batch", async ({ namespace, socket }) => {
  const watcher = await socket();
  const calls = [
    { jsonrpc: "2.0", id: 1, method: "watch/subscribe", params: { namespace, snapshot: true } },
    { jsonrpc: "2.0", id: 2, method: "kv/set", params: { namespace, key, value: 1 } },
  ];
  const [{ result }] = await watcher.exchange(JSON.stringify(calls));
  expect(await watcher.receive(1)).toMatchObject([{ seq: result.seq + 1 }]);
  expect(watcher.received("watch/snapshot")).toEqual([{ ...result, items: [], done: true }]);
  expect((await watcher.request("watch/subscribe", { namespace, snapshot: true, after: 0 })).error.code).toBe(-32602);
});

once(
  "subscribing again replaces a subscription, and unsubscribing ends only that one",
  async ({ tenant, namespace, socket, set }) => {
    const watcher = await socket();
    const place = { scope: "tenant", tenantId: tenant };
    const topic = `ns:${namespace}`;
    await Promise.all([1, 2].map(() => watcher.call("watch/subscribe", { namespace })));
    expect((await watcher.call("config/subscribe", place)).topic).toBe(topic);
    await set(key, 1);
    expect(await watcher.call("watch/unsubscribe", { namespace })).toEqual({ topic });
    await set(key, 2);
    expect(await watcher.call("config/unsubscribe", place)).toEqual({ topic });
    await set(key, 3);
    await watcher.call("kv/get", { namespace, key });
    const [change, ...others] = watcher.received();
    expect([change.value, others]).toEqual([1, []]);
    expect(watcher.received("config/update")).toMatchObject([{ ...change, scope: "tenant" }, { value: 2 }]);
  },
);

once("a socket holds 1,000 subscriptions", async ({ namespace, socket }) => {
  const watcher = await socket();
  const subscribe = (at) => watcher.request("watch/subscribe", { namespace: `${namespace}/${at}` });
  const replies = await Promise.all(range(0, 1000).map(subscribe));
  expect(replies.flatMap(({ error }) => error?.data ?? [])).toEqual([{ code: "too_large", limit: 1000 }]);
  expect(await subscribe(0)).toHaveProperty("result");
  await watcher.call("watch/unsubscribe", { namespace: `${namespace}/0` });
  expect(await subscribe(1000)).toHaveProperty("result");
});

once("small and large changes keep their order", async ({ api, namespace, socket }) => {
  const watcher = await socket();
  const { seq } = await watcher.call("watch/subscribe", { namespace });
  const operations = range(1, 90).map((at) => ({ op: "set", namespace, key, value: "x".repeat(at % 40 ? 1 : 50_000) }));
  await api.call("kv/batch", { operations });
  expect(seqsOf(await watcher.receive(90))).toEqual(range(seq + 1, seq + 90));
});

onceAtOnce("a quiet topic is told how far it is", async ({ namespace, socket, set }) => {
  const watcher = await socket();
  const { topic } = await watcher.call("watch/subscribe", { namespace });
  const { seq } = await set(key, 1, { namespace: `${namespace}/other` });
  await until("progress", () => watcher.received("watch/progress").at(-1)?.seq >= seq);
  expect(watcher.received("watch/progress")[0]).toEqual({ topic, seq: expect.any(Number) });
  expect(watcher.received()).toEqual([]);
});

onceAtOnce(
  "a watcher that stops reading catches up later or is reset, and harms nobody",
  async ({ api, rest, tenant, namespace, socket, set }) => {
    const [reader, behind, paging, ...stalled] = await Promise.all(range(1, 6).map(() => socket()));
    for (const watcher of [reader, ...stalled]) await watcher.call("watch/subscribe", { namespace });
    for (const watcher of stalled) watcher.ws.pause();
    const written = [];
    while (written.length < 50) {
      written.push((await set(`${written.length}`, "x".repeat(1_000_000))).seq);
      await reader.receive(written.length);
      // A reply that cannot be sent makes the node stop reading from that socket.
      for (const asking of written.length < 16 ? stalled.slice(1) : [])
        asking.ws.send('{"jsonrpc":"2.0","id":1,"method":"node/health"}');
    }
    // Each holds part of one change at most.
    const { text } = await rest.request("GET", "/metrics");
    expect(Number(/^concordance_unsent_bytes (\d+)/m.exec(text)[1])).toBeLessThan(stalled.length * 1_001_000);
    for (const watcher of stalled) {
      watcher.ws.resume();
      expect(seqsOf(await watcher.receive(50))).toEqual(written);
      watcher.ws.close();
    }
    expect([seqsOf(reader.received()), reader.closeCode]).toEqual([written, undefined]);

    const subscribeUnread = async (watcher, mark, params) => {
      const address = { namespace: `tenant:${tenant}/marks`, key: mark };
      watcher.ws.pause();
      watcher.notify("watch/subscribe", { namespace, ...params });
      watcher.notify("kv/set", { ...address, value: 1 });
      await until("the write behind the subscription", () => api.call("kv/get", address));
    };
    await subscribeUnread(behind, "behind", { after: written[0] - 1 });
    await subscribeUnread(paging, "paging", { snapshot: true });
    await api.call("kv/delete", { namespace, prefix: "" });
    await api.call("kv/delete", { namespace, prefix: "" });
    paging.ws.resume();
    await paging.receive(1, "watch/reset");
    expect([paging.received("watch/snapshot").some(({ done }) => done), paging.received()]).toEqual([false, []]);

    for (let count = 0; count < KEPT; count += 1000)
      await api.call("kv/batch", increments(`tenant:${tenant}/busy`, 1000));
    await until("the trim", async () => (await api.send("kv/changes", { after: written.at(-1) })).error);
    behind.ws.resume();
    expect(await behind.receive(1, "watch/reset")).toEqual([{ topic: `ns:${namespace}`, reason: expect.any(String) }]);
    expect(seqsOf(behind.received())).toEqual(written.slice(0, behind.received().length));
    await set(key, 1);
    await behind.call("kv/get", { namespace, key });
    expect(behind.frames.at(-2).method).toBe("watch/reset");
  },
);

once(
  "named topics follow one namespace by prefix, live, on resuming and in a snapshot",
  async ({ api, namespace, socket }) => {
    const prefixes = ["", "a", "app/", "app/db/host", "app/db/hostname-that-is-longer-than-any", "😀", "none"];
    const keys = ["a", "app/db/host", "b", "app/db/hostname-that-is-longer-than-any/1", "😀!", "app/x", "ap"];
    const write = () => api.call("kv/batch", { operations: keys.map((key) => ({ op: "increment", namespace, key })) });
    for (const mode of ["live", "after", "snapshot"]) {
      const watcher = await socket();
      const after = (await write()).seq - keys.length;
      const start = { live: {}, after: { after }, snapshot: { snapshot: true } }[mode];
      for (const prefix of prefixes)
        await watcher.call("watch/subscribe", { namespace, prefix, topic: `t:${prefix}`, ...start });
      const { seq } = await write();
      for (const prefix of prefixes) {
        const on = (method) => watcher.received(method).filter(({ topic }) => topic === `t:${prefix}`);
        await watcher.call("watch/sync", { topic: `t:${prefix}` });
        await until("progress", () => on("watch/progress").at(-1)?.seq >= seq, 4000);
        const matching = keys.filter((key) => key.startsWith(prefix));
        const batch = matching.map((key, at) => [key, at < matching.length - 1 || undefined]);
        expect(on("watch/change").map(({ key, more }) => [key, more])).toEqual(
          mode === "after" ? [...batch, ...batch] : batch,
        );
        expect(on("watch/snapshot").flatMap(({ items }) => items.map(({ key }) => key))).toEqual(
          mode === "snapshot" ? matching.toSorted() : [],
        );
      }
      expect(await watcher.call("watch/unsubscribe", { topic: "t:" })).toEqual({ topic: "t:" });
      const known = watcher.received().length;
      await api.call("kv/increment", { namespace, key: "a" });
      expect((await watcher.receive(known + 1)).slice(known).map(({ topic }) => topic)).toEqual(["t:a"]);
    }
  },
);
