/** A token that comes from a function. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { ConcordanceClient } from "../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../support/local-cluster.ts";
import { answer, failure, refuse, ScriptedNode, take } from "./scripted-node.ts";

let cluster: LocalCluster;
let admin: ConcordanceClient;
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
  admin = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
});
afterAll(async () => {
  admin?.close();
  await cluster?.stop();
});

const NS = "tenant:acme/a";
const mint = (ttlMs?: number) => admin.tokens.create({ tenant: "acme", access: "write", ttlMs });

test("calls, a watch, a mirror, a held lock and a waiter all outlive their tokens", async () => {
  const made = [];
  const token = async () => made[made.push(await mint(made.length === 0 ? 700 : undefined)) - 1].token;
  using client = new ConcordanceClient({ urls: cluster.urls, token });
  const watch = client.watch(NS);
  const [mirror, lock] = await Promise.all([
    client.mirror(NS),
    client.lock("tenant:acme/locks", "l", { ttlMs: 3000 }),
    watch.ready,
  ]);
  const waiter = client.lock("tenant:acme/locks", "l", { ttlMs: 3000 });
  await until("the first token to expire", () => made.length === 2);
  for (const n of [1, 2, 3]) {
    await client.set(NS, "k", n);
    await admin.tokens.revoke(made.at(-1).id);
  }
  await client.set(NS, "k", 4);
  expect((await take(watch, 4)).map(({ value }) => value)).toEqual([1, 2, 3, 4]);
  await until("the mirror", () => mirror.get("k") === 4);
  expect([lock.held, made.length]).toEqual([true, 5]);
  await lock.release();
  await using next = await waiter;
  expect(next.token).toBeGreaterThan(lock.token);
});

test("a function that has only an ended token to give ends a watch and a call", async () => {
  const { id, token } = await mint();
  using client = new ConcordanceClient({ urls: cluster.urls, token: () => token });
  const watch = client.watch(NS);
  await watch.ready;
  await admin.tokens.revoke(id);
  expect((await failure(take(watch, 1))).code).toBe("unauthorized");
  expect((await failure(client.get(NS, "k"))).code).toBe("unauthorized");
});

test("a function that fails is asked again, and its error is named", async () => {
  let asked = 0;
  const flaky = () => (++asked < 3 ? Promise.reject(new Error("vault is down")) : API_KEY);
  using client = new ConcordanceClient({ urls: cluster.urls, token: flaky });
  expect(await client.get(NS, "absent")).toBeNull();
  using broken = new ConcordanceClient({
    urls: cluster.urls,
    token: () => Promise.reject(new Error("vault is down")),
    timeoutMs: 100,
  });
  expect(await failure(broken.set(NS, "k", 1))).toMatchObject({
    code: "unavailable",
    message: expect.stringContaining("vault is down"),
  });
});

test("a write that may have been applied is not sent again under another token, which would apply it twice", async () => {
  using node = new ScriptedNode(refuse(504, "outcome_unknown"), refuse(401, "unauthorized"), answer({}));
  using client = new ConcordanceClient({ urls: node.url, token: () => crypto.randomUUID() });
  expect([(await failure(client.increment(NS, "n"))).code, node.requests.length]).toEqual(["outcome_unknown", 2]);
});

test("a lock is still taken when its lease's grant goes unanswered and the token then ends", async () => {
  const made = [];
  const token = async () => made[made.push(await mint()) - 1].token;
  const losingFirstReply = async (url, init) => {
    const response = await fetch(url, init);
    if (made.length > 1 || !response.ok) return response;
    await admin.tokens.revoke(made[0].id);
    throw new Error("The reply was lost");
  };
  using client = new ConcordanceClient({ urls: cluster.urls, token, fetch: losingFirstReply });
  await using lock = await client.lock("tenant:acme/locks", "regranted");
  expect([lock.held, made.length]).toEqual([true, 2]);
});
