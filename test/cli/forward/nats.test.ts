import { expect } from "bun:test";
import { writeFileSync } from "node:fs";
import { RawJson } from "../../../src/client/index.ts";
import { MAIN, until } from "../../support/local-cluster.ts";
import { NatsServer } from "../../support/nats.ts";
import { hasPrograms } from "../../support/programs.ts";
import { Authority } from "../../tls/authority.ts";
import { forwarding } from "./fixture.ts";

const scenario = forwarding();
const hasNats = hasPrograms("nats-server");
const withNats = (title, body) =>
  scenario(
    title,
    (fixture) => body({ ...fixture, serve: async (options) => fixture.stack.use(await NatsServer.start(options)) }),
    hasNats,
  );
const bodiesIn = async (nats) => (await nats.stored("events")).map(({ body }) => body);
const logged = ({ printed }, text) => until(`"${text}" in the log`, () => printed.err.includes(text));

withNats("JetStream gets the exact value, and a message cannot set its control headers", async ({ queue, serve }) => {
  const nats = await serve();
  await nats.addStream("events", { allow_rollup_hdrs: true });
  const control = { "Nats-Msg-Id": "same", "Nats-Rollup": "all", "X-Nats-Expected-Stream": "other" };
  const headers = { ...control, "Concordance-Id": "0", note: "Nats-Rollup: all", traceparent: "00-é 5%" };
  const values = ["12345678901234567890", "1.10"];
  await queue.send(...values.map((text) => ({ value: new RawJson(text), key: "Nats-Rollup: all", headers })));
  queue.forward(`nats://${nats.address}/events`);
  expect(await queue.settled()).toEqual([]);
  expect(await bodiesIn(nats)).toEqual(values);
  const [{ headers: stored }] = await nats.stored("events");
  expect(Object.keys(stored).filter((name) => /nats-/i.test(name))).toEqual(["Nats-Msg-Id"]);
  expect(stored).toMatchObject({ "Concordance-Id": "1", "Nats%2DRollup": "all", traceparent: "00-é 5%" });
  expect(decodeURIComponent(stored["Concordance-Key"])).toBe("Nats-Rollup: all");
});

withNats("a message that NATS cannot take alone goes dead, with the reason", async ({ queue, serve }) => {
  const nats = await serve({ config: "max_payload: 4096" });
  await nats.addStream("events", { max_msg_size: 1024 });
  const bad = [
    { value: "x".repeat(4000) },
    { value: "x".repeat(2000) },
    { value: 0, headers: { "a:b": "" } },
    { value: 0, headers: { a: "\r\nb: c" } },
  ];
  await queue.send(...[{ value: 1 }, ...bad, { value: 2 }].map((message) => ({ ...message, key: "k" })));
  queue.forward(`nats://${nats.address}/events`);
  const reasons = ["max_payload is 4096", "size exceeds maximum", "a name is printable ASCII", "line break"];
  expect(await queue.settled()).toMatchObject(
    reasons.map((text) => ({ attempts: 1, error: expect.stringContaining(text) })),
  );
  expect(await bodiesIn(nats)).toEqual(["1", "2"]);
});

withNats("two tenants, a remade queue and a redriven message are all stored", async (fixture) => {
  const { queue, otherQueue, serve, client } = fixture;
  const [nats, other] = [await serve(), otherQueue()];
  await nats.addStream("events");
  const deliver = async (from, value) => {
    if (value) await from.send({ value });
    const forwarder = from.forward(`nats://${nats.address}/events`);
    await from.settled();
    await forwarder.stop();
  };
  await Promise.all([deliver(queue, 1), deliver(other, 1)]);
  await queue.call("queue/delete");
  await deliver(queue, 2);
  await client.call("tenant/delete", { id: other.tenant });
  await until("the tenant to be made again", () => other.send({ value: 3 }));
  await deliver(other);

  // Its first delivery is stored, but the forwarder never hears so, and the message ends up dead.
  await queue.send({ value: 4 });
  await storeUnheard(fixture, nats);
  const [{ receipt }] = await until("it to be ready", async () => {
    const { messages } = await queue.call("queue/receive");
    return messages.length > 0 && messages;
  });
  await queue.call("queue/nack", { receipts: [receipt], dead: true });
  await queue.call("queue/redrive");
  await deliver(queue);
  expect(await bodiesIn(nats)).toEqual(["1", "1", "2", "3", "4", "4"]);
});

/** Forwards to a subject whose subscriber hands each message on to the stream, and answers with no acknowledgement. */
async function storeUnheard({ queue }, nats) {
  const callback = async (_error, message) => {
    await nats.connection.request("events", message.data, { headers: message.headers, timeout: 10_000 });
    message.respond("{}");
  };
  nats.connection.subscribe("detour", { callback });
  await nats.connection.flush();
  const forwarder = queue.forward(`nats://${nats.address}/detour`);
  await logged(forwarder, "is not a JetStream stream");
  await forwarder.stop();
}

withNats("a message that another forwarder repeats is stored once", async (fixture) => {
  const { queue, serve } = fixture;
  const nats = await serve();
  await nats.addStream("events");
  await queue.send({ value: 1 });
  await storeUnheard(fixture, nats);
  expect([await bodiesIn(nats), await queue.counts()]).toEqual([["1"], { waiting: 1, dead: 0 }]);
  queue.forward(`nats://${nats.address}/events`);
  expect([await queue.settled(), await bodiesIn(nats)]).toEqual([[], ["1"]]);
});

withNats("it outlasts a server that is down at first, has no stream, and restarts", async ({ queue, stack }) => {
  const nats = stack.use(new NatsServer());
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1, key: "k" });
  const first = queue.forward(`nats://${nats.address}/events`);
  await logged(first, "connection refused");
  await nats.start();
  const second = queue.forward(`nats://${nats.address}/events`);
  await logged(second, "No JetStream stream takes the subject events");
  await second.stop();
  await nats.addStream("events");
  await queue.settled();
  await nats.stop();
  await queue.send({ value: 2, key: "k" }, { value: 3, key: "k" });
  await until("a failure", async () => (await queue.peek("delayed")).length > 0);
  await nats.start();
  expect([await queue.settled(), await bodiesIn(nats)]).toEqual([[], ["1", "2", "3"]]);
});

withNats("a subscriber that does not answer confirms nothing", async ({ queue, serve }) => {
  const nats = await serve();
  const subscription = nats.connection.subscribe("events");
  await nats.connection.flush();
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1 });
  await logged(queue.forward(`nats://${nats.address}/events`, ["--timeout", "1500ms"]), "within 1500 ms");
  expect([subscription.getReceived() > 0, await queue.counts()]).toEqual([true, { waiting: 1, dead: 0 }]);
  await nats.addStream("events");
  expect([await queue.settled(), await bodiesIn(nats)]).toEqual([[], ["1"]]);
});

withNats("tls:// checks the certificate, and a password is used and not logged", async (fixture) => {
  const { queue, serve, file, stack, url } = fixture;
  const authority = new Authority();
  for (const [name, pem] of Object.entries({ ...authority.issue(["127.0.0.1", "localhost"]), ca: authority.cert }))
    writeFileSync(file(name), pem);
  const tls = `tls { cert_file: "${file("cert")}", key_file: "${file("key")}", timeout: 20 }`;
  const nats = await serve({
    config: `${tls}\nauthorization { user: me, password: "hunter@2", timeout: 20 }`,
    client: { user: "me", pass: "hunter@2", tls: { ca: authority.cert } },
  });
  await nats.addStream("events");
  await queue.send({ value: 1 });
  const to = `tls://me:hunter%402@${nats.address}/events`;
  const distrusting = queue.forward(to);
  await logged(distrusting, "certificate");
  await distrusting.stop();
  expect(distrusting.printed.err).not.toContain("hunter");
  const env = { CONCORDANCE_URL: url, CONCORDANCE_FORWARD_TO: to, NODE_EXTRA_CA_CERTS: file("ca") };
  const child = Bun.spawn([process.execPath, MAIN, "forward", queue.namespace, "out"], { env, stderr: "ignore" });
  stack.defer(() => child.kill("SIGKILL"));
  expect([await queue.settled(), await bodiesIn(nats)]).toEqual([[], ["1"]]);
});

withNats("tls:// sends nothing to a server without TLS", async ({ queue, serve }) => {
  const nats = await serve();
  await nats.addStream("events");
  await queue.send({ value: 1 });
  await logged(queue.forward(`tls://${nats.address}/events`), "NATS failed");
  expect(await bodiesIn(nats)).toEqual([]);
});
