import { expect } from "bun:test";
import { writeFileSync } from "node:fs";
import { Webhook } from "standardwebhooks";
import { RawJson } from "../../../src/client/index.ts";
import { until } from "../../support/local-cluster.ts";
import { forwarding, SECRET } from "./fixture.ts";

const scenario = forwarding();
const numbered = (count, more = (_value) => ({})) =>
  Array.from({ length: count }, (_, value) => ({ value, ...more(value) }));
const stalling = () => new Response(new ReadableStream({ start: (body) => body.enqueue("{") }));

scenario("a POST has the exact value, a signature, and headers that override nothing", async ({ queue, endpoint }) => {
  const hook = endpoint();
  const value = '{"big":12345678901234567890,"price":1.10,"text":"é\\u00e9\\n"}';
  const headers = {
    "webhook-signature": "v1,no",
    "Content-Length": "1",
    "a b": " x\r\nHost: y 100% é",
    value: "a=b, c",
  };
  await queue.send({ value: new RawJson(value), key: "clé/1%", headers });
  queue.forward(hook.url);
  expect(await queue.settled()).toEqual([]);
  expect(hook.bodies).toEqual([value]);
  const sent = hook.requests[0].headers;
  expect(new Webhook(SECRET).verify(value, sent)).toMatchObject({ price: 1.1 });
  expect(sent).toMatchObject({
    "content-type": "application/json",
    "concordance-namespace": queue.namespace,
    "concordance-queue": "out",
    "concordance-id": "1",
    "concordance-attempts": "1",
    "concordance-header-webhook-signature": "v1,no",
    "concordance-header-content-length": "1",
    "concordance-header-value": "a=b, c",
  });
  expect(decodeURIComponent(sent["concordance-key"])).toBe("clé/1%");
  expect(decodeURIComponent(sent["concordance-header-a%20b"])).toBe(headers["a b"]);
});

scenario("two secrets from a file both sign, and --unsigned does not", async ({ queue, endpoint, file }) => {
  const hook = endpoint();
  const next = `whsec_${Buffer.alloc(32, 7).toString("base64")}`;
  writeFileSync(file("secret"), `${SECRET}\n${next}\n`);
  await queue.send({ value: 1 });
  const env = { CONCORDANCE_WEBHOOK_SECRET: undefined, CONCORDANCE_WEBHOOK_SECRET_FILE: file("secret") };
  const signing = queue.forward(hook.url, [], env);
  await queue.settled();
  await signing.stop();
  for (const secret of [SECRET, next]) expect(new Webhook(secret).verify("1", hook.requests[0].headers)).toBe(1);
  await queue.send({ value: 2 });
  queue.forward(hook.url, ["--unsigned"]);
  await queue.settled();
  expect(hook.requests[1].headers).not.toHaveProperty("webhook-signature");
});

scenario("bad usage is named, and no secret is repeated", async ({ shell, queue, endpoint }) => {
  const { url } = endpoint();
  for (const [flags, cause] of [
    [`--to ${url}`, "--unsigned"],
    [`--to ${url} --secret hunter2`, "whsec_"],
    [`--to ${url} --secret whsec_hunter2`, "24 to 64 bytes"],
    ["--unsigned", "--to needs a valid URL"],
    ["--to ftp://me:hunter2@127.0.0.1/", "--to needs a valid URL"],
    ["--to nats://me:hunter2@127.0.0.1:1", "subject"],
    ["--to nats://127.0.0.1:1/orders.*", "wildcards"],
    [`--to ${url} --unsigned --snapshot`, "--snapshot goes with --changes"],
    [`--to ${url} --unsigned --concurrency 0`, "1 or more"],
  ]) {
    const { code, err } = await shell.run(`forward ${queue.namespace} out ${flags}`);
    expect([code, err]).toEqual([2, expect.stringContaining(cause)]);
    expect(err).not.toContain("hunter2");
  }
  expect((await shell.run(`forward nonsense out --to ${url} --unsigned`)).code).toBe(2);
  expect((await shell.run(`forward ${queue.namespace} out --to ${url} --unsigned --api-key wrong`)).code).toBe(5);
});

scenario(
  "after an outage longer than all attempts, and a restart, all arrives in order",
  async ({ queue, endpoint }) => {
    const hook = endpoint();
    await hook[Symbol.asyncDispose]();
    await queue.put({ maxAttempts: 1, backoffMs: 1 });
    await queue.send(...numbered(30, (value) => ({ key: `k${value % 3}` })));
    const first = queue.forward(hook.url);
    await until("three failures", () => first.printed.err.split("The request failed").length > 3);
    expect(await first.stop()).toBe(0);
    expect(await queue.call("queue/get")).toMatchObject({ inFlight: 0, dead: 0 });
    const second = queue.forward(hook.url);
    await until("two failures, which make an outage", () => second.printed.err.split("The request failed").length > 2);
    hook.start();
    expect(await queue.settled()).toEqual([]);
    const arrived = hook.bodies.map(Number);
    for (const key of [0, 1, 2])
      expect(arrived.filter((value) => value % 3 === key)).toEqual(numbered(10).map(({ value }) => value * 3 + key));
    expect(new Set(hook.requests.map(({ headers }) => headers["concordance-attempts"]))).toEqual(new Set(["1"]));
    expect(second.printed.err).toContain("confirms messages again");
  },
);

scenario("no status of an outage uses up an attempt or changes the id", async ({ queue, endpoint }) => {
  const statuses = [500, 502, 503, 504, 429, 408, 401, 403, 404];
  const hook = endpoint(({ body }) => (hook.bodies.filter((each) => each === body).length < 3 ? Number(body) : 204));
  await queue.put({ maxAttempts: 1 });
  await queue.send(...statuses.map((value) => ({ value })));
  const { printed } = queue.forward(hook.url, ["--concurrency", "9"]);
  expect(await queue.settled()).toEqual([]);
  expect(hook.requests).toHaveLength(27);
  expect(new Set(hook.requests.map(({ headers }) => headers["webhook-id"])).size).toBe(9);
  expect(printed.err.match(/answered/g)).toHaveLength(3);
});

scenario("an outage is probed in rounds with pauses, and not with the whole queue", async ({ queue, endpoint }) => {
  const hook = endpoint(() => 503);
  await queue.send(...numbered(60));
  queue.forward(hook.url, ["--concurrency", "4"]);
  await until("a few rounds", () => hook.requests.length >= 16);
  expect(hook.requests[15].at - hook.requests[0].at).toBeGreaterThan(150);
  hook.answer = () => 204;
  expect(await queue.settled()).toEqual([]);
  expect(new Set(hook.bodies).size).toBe(60);
});

scenario("Retry-After holds back every message", async ({ queue, endpoint }) => {
  const answers = [new Response(null, { status: 429, headers: { "retry-after": "1" } })];
  const hook = endpoint(() => answers.shift() ?? 204);
  await queue.send(...numbered(2));
  queue.forward(hook.url, ["--concurrency", "1"]);
  await queue.settled();
  expect(hook.requests[1].at - hook.requests[0].at).toBeGreaterThanOrEqual(990);
});

scenario("a 302 to a page that gives 200 is neither followed nor acknowledged", async ({ queue, endpoint }) => {
  const page = endpoint(() => 200);
  const hook = endpoint(() => Response.redirect(page.url, 302));
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1 });
  const forwarder = queue.forward(hook.url);
  await until("retries", () => hook.requests.length >= 3);
  await forwarder.stop();
  expect([page.requests, await queue.counts()]).toEqual([[], { waiting: 1, dead: 0 }]);
  expect(forwarder.printed.err).toContain("302, and redirects are not followed");
});

for (const [title, answer] of Object.entries({
  "sends headers and stalls": stalling,
  "never answers": () => new Promise(() => {}),
  "never stops answering": () =>
    new Response(new ReadableStream({ pull: (body) => Bun.sleep(5).then(() => body.enqueue(new Uint8Array(65_536))) })),
}))
  scenario(`an attempt ends unacknowledged if the endpoint ${title}`, async ({ queue, endpoint }) => {
    const hook = endpoint(answer);
    await queue.put({ maxAttempts: 1 });
    await queue.send({ value: 1 });
    const { printed } = queue.forward(hook.url, ["--timeout", "1500ms"]);
    await until("the attempt to hang up", () => hook.requests[0].signal.aborted);
    await until("its reason", () => printed.err.includes("within 1500 ms"));
    expect(await queue.counts()).toEqual({ waiting: 1, dead: 0 });
    hook.answer = () => 200;
    expect(await queue.settled()).toEqual([]);
  });

scenario("a refused message alone goes dead with the reason, and frees its key", async ({ queue, endpoint }) => {
  const hook = endpoint(({ body }) => new Response(`no\x1b ${body}${"!".repeat(100_000)}`, { status: Number(body) }));
  await queue.put({ maxAttempts: 3, backoffMs: 1 });
  const twins = { value: 201, key: "k", headers: { a: "1", A: "2" } };
  await queue.send(...[400, 413, 422].map((value) => ({ value, key: "k" })), twins, { value: 200, key: "k" });
  const { printed } = queue.forward(hook.url);
  expect(await queue.settled()).toMatchObject([
    { attempts: 3, error: expect.stringContaining("answered 400: no\x1b 400!") },
    { attempts: 1, error: expect.stringContaining("answered 413") },
    { attempts: 3, error: expect.stringContaining("answered 422") },
    { attempts: 1, error: expect.stringContaining("differs only in case") },
  ]);
  expect(hook.bodies.join()).toBe("400,400,400,413,422,422,422,200");
  expect(printed.err).not.toContain("\x1b");
});

scenario("a message that always gets a 500 while others pass goes dead", async ({ queue, endpoint }) => {
  const hook = endpoint(({ body }) => (body === '"bad"' ? 500 : 204));
  await queue.put({ maxAttempts: 2, backoffMs: 50 });
  await queue.send({ value: "bad", key: "k" }, { value: "behind", key: "k" });
  queue.forward(hook.url);
  await until("its key to move on", async () => (await queue.send({ value: 0 })) && hook.bodies.includes('"behind"'));
  expect(await queue.settled()).toMatchObject([{ value: "bad", error: expect.stringContaining("500") }]);
});

scenario("two forwarders against a slow endpoint deliver each message once", async ({ queue, endpoint }) => {
  let [busy, mostBusy] = [0, 0];
  const hook = endpoint(async ({ body }) => {
    mostBusy = Math.max(mostBusy, ++busy);
    await Bun.sleep(body === "0" ? 3500 : 1200);
    busy--;
    return 204;
  });
  await queue.put({ maxAttempts: 1, visibilityMs: 3000 });
  await queue.send(...numbered(12));
  for (const _ of [1, 2]) queue.forward(hook.url, ["--concurrency", "2"]);
  expect(await queue.settled()).toEqual([]);
  expect(hook.bodies.map(Number).sort((a, b) => a - b)).toEqual(numbered(12).map(({ value }) => value));
  expect(mostBusy).toBe(4);
});

scenario("a signal lets the real program finish what is under way", async ({ queue, endpoint, shell, stack }) => {
  const answer = Promise.withResolvers();
  const hook = endpoint(() => answer.promise);
  await queue.send(...numbered(2));
  const child = shell.spawn(`forward ${queue.namespace} out --to ${hook.url} --unsigned --concurrency 1`);
  stack.defer(() => child.kill("SIGKILL"));
  await until("a request", () => hook.requests.length > 0);
  child.kill("SIGINT");
  for await (const chunk of child.stderr.values({ preventCancel: true }))
    if (Buffer.from(chunk).includes("Stopping")) break;
  answer.resolve(204);
  expect(await child.exited).toBe(0);
  expect(await queue.peek("ready")).toMatchObject([{ value: 1, attempts: 0 }]);
  expect(await queue.counts()).toEqual({ waiting: 1, dead: 0 });
});

scenario("a second signal gives back what is under way", async ({ queue, endpoint }) => {
  const hook = endpoint(stalling);
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1 });
  const forwarder = queue.forward(hook.url, ["--timeout", "1h"]);
  await until("a request", () => hook.requests.length > 0);
  using _signals = setInterval(forwarder.stop, 50);
  expect(await forwarder.exited).toBe(0);
  expect(await queue.peek("ready")).toMatchObject([{ attempts: 0 }]);
});

scenario("a URL's credentials are sent, and never logged or stored", async ({ queue, endpoint }) => {
  const hook = endpoint(
    ({ url, headers }) => new Response(`${url} ${headers.authorization} ${SECRET}`, { status: 413 }),
  );
  await queue.send({ value: 1 });
  const forwarder = queue.forward(`${hook.url.replace("//", "//me:hunter%402@")}/hunter3?token=hunter4`);
  const [{ error }] = await queue.settled();
  await forwarder.stop();
  expect(hook.requests[0]).toMatchObject({
    url: `${hook.url}/hunter3?token=hunter4`,
    headers: { authorization: `Basic ${btoa("me:hunter@2")}` },
  });
  expect(forwarder.printed.err).toContain("answered 413");
  for (const secret of ["hunter", btoa("me:hunter@2"), SECRET])
    expect(forwarder.printed.err + error).not.toContain(secret);
});
