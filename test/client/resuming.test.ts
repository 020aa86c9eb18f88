import { expect, test } from "bun:test";
import { ConcordanceClient, HistoryGoneError, UnavailableError } from "../../src/client/index.ts";
import { freePort, until } from "../support/local-cluster.ts";
import { failure, ScriptedNode, take } from "./scripted-node.ts";

const NS = "tenant:acme/settings";
const clientOf = (nodes, options = {}) =>
  new ConcordanceClient({ urls: nodes.map((node) => node.url), token: "t", attemptTimeoutMs: 60_000, ...options });
const subscription = (node, position = 0) => until("a subscription", () => node.subscriptions[position]);
const change = (seq, key, more) => ({ seq, op: "set", namespace: NS, key, value: seq, more });

test("half a batch is never shown: the watch resumes from before it", async () => {
  using first = new ScriptedNode();
  using second = new ScriptedNode();
  using client = clientOf([first, second]);
  const changes = take(client.watch(NS), 3);
  const broken = await subscription(first);
  broken.accept(10);
  broken.notify("watch/change", change(11, "a"));
  broken.notify("watch/change", change(12, "b", true));
  broken.notify("watch/progress", { seq: 12 });
  broken.socket.close(4503);
  const resumed = await subscription(second);
  expect(resumed.params).toEqual({ namespace: NS, after: 11 });
  resumed.accept(11);
  resumed.notify("watch/change", change(12, "b", true));
  resumed.notify("watch/change", change(13, "c"));
  expect((await changes).map(({ seq, more }) => [seq, more])).toEqual([
    [11, undefined],
    [12, true],
    [13, undefined],
  ]);
});

test("a silent socket is left, and the watch resumes from the last progress", async () => {
  using first = new ScriptedNode();
  using second = new ScriptedNode();
  using client = clientOf([first, second], { silenceTimeoutMs: 300 });
  const states = [];
  client.watch(NS, { onConnection: (connected) => states.push(connected) });
  const silent = await subscription(first);
  silent.socket.cork(() => {
    silent.accept(10);
    silent.notify("watch/progress", { seq: 50 });
  });
  expect((await subscription(second)).params.after).toBe(50);
  expect(states).toEqual([true, false]);
});

test("after a reset, a watch asks every node for its history, and then says that it is gone", async () => {
  using first = new ScriptedNode();
  using second = new ScriptedNode();
  using client = clientOf([first, second]);
  const changes = client.watch(NS)[Symbol.asyncIterator]();
  const reset = await subscription(first);
  reset.accept(10);
  reset.notify("watch/change", change(11, "a"));
  reset.notify("watch/reset", { reason: "snapshot" });
  (await subscription(second)).reject("history_gone", { oldestSeq: 40 });
  (await subscription(first, 1)).reject("history_gone", { oldestSeq: 40 });
  expect((await changes.next()).value.seq).toBe(11);
  const error = await failure(changes.next());
  expect(error).toBeInstanceOf(HistoryGoneError);
  expect(error.oldestSeq).toBe(40);
});

test("a mirror reloads after a reset, and keeps its old copy until the new one is whole", async () => {
  using node = new ScriptedNode();
  using client = clientOf([node]);
  const opening = client.mirror(NS);
  const first = await subscription(node);
  first.accept(10);
  first.notify("watch/snapshot", { items: [{ key: "old", value: 1 }], seq: 10, done: true });
  const mirror = await opening;
  first.notify("watch/reset", { reason: "snapshot" });
  (await subscription(node, 1)).reject("history_gone");
  const cut = await subscription(node, 2);
  cut.accept(50);
  cut.notify("watch/snapshot", { items: [{ key: "half", value: 2 }], seq: 50, done: false });
  cut.socket.close();
  const whole = await subscription(node, 3);
  expect(whole.params).toEqual({ namespace: NS, snapshot: true });
  expect([mirror.connected, mirror.seq, ...mirror]).toEqual([false, 10, ["old", 1]]);
  whole.accept(60);
  whole.notify("watch/snapshot", { items: [{ key: "a", value: 3 }], seq: 60, done: false });
  whole.notify("watch/snapshot", { items: [{ key: "b", value: 4 }], seq: 60, done: true });
  await mirror.reached(60);
  expect(Object.fromEntries(mirror)).toEqual({ a: 3, b: 4 });
});

test("a watch that nobody reads hangs up, and goes on from there once it has been read", async () => {
  using node = new ScriptedNode();
  using client = clientOf([node]);
  const watch = client.watch(NS, { bufferChars: 200 });
  const flood = await subscription(node);
  flood.accept(0);
  for (let seq = 1; seq <= 100; seq++) flood.notify("watch/change", change(seq, "k"));
  await until("the hang-up", () => flood.socket.readyState > 1);
  expect(node.subscriptions).toHaveLength(1);
  const changes = take(watch, 3);
  const resumed = await subscription(node, 1);
  expect(resumed.params.after).toBe(2);
  resumed.accept(2);
  resumed.notify("watch/change", change(3, "k"));
  expect((await changes).map(({ seq }) => seq)).toEqual([1, 2, 3]);
});

test("a watch that never reaches a node fails", async () => {
  const url = `http://127.0.0.1:${freePort()}`;
  using client = clientOf([{ url }], { timeoutMs: 100 });
  expect(await failure(take(client.watch(NS), 1))).toBeInstanceOf(UnavailableError);
  expect(await failure(client.mirror(NS))).toBeInstanceOf(UnavailableError);
});

test("closing ends a loop quietly, and aborting throws the reason", async () => {
  using node = new ScriptedNode();
  const client = clientOf([node]);
  const controller = new AbortController();
  const watches = [client.watch(NS), client.watch(NS), client.watch(NS, { signal: controller.signal })];
  const [closed, ofClient, aborted] = watches.map((watch) => take(watch, 1));
  await subscription(node, 2);
  watches[0].close();
  expect(await closed).toEqual([]);
  controller.abort(new Error("enough"));
  expect((await failure(aborted)).message).toBe("enough");
  client.close();
  expect(await ofClient).toEqual([]);
  await until("the sockets to close", () => node.subscriptions.every(({ socket }) => socket.readyState > 1));
});
