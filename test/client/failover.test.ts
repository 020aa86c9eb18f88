import { afterAll, beforeAll, expect, test } from "bun:test";
import { ConcordanceClient } from "../../src/client/index.ts";
import { API_KEY, LocalCluster, until } from "../support/local-cluster.ts";
import { freshSeed, Random } from "../support/random.ts";

let cluster: LocalCluster;
let contenders = [];
const connect = (options = {}) =>
  new ConcordanceClient({ urls: cluster.urls, token: API_KEY, timeoutMs: 60_000, ...options });

beforeAll(async () => {
  cluster = await LocalCluster.start(3);
});

afterAll(async () => {
  for (const child of contenders) child.kill("SIGKILL");
  await cluster?.stop();
});

async function advance(what, count, by) {
  const target = count() + by;
  await until(what, () => count() >= target);
}

test("a mirror equals the store and a watch sees each change once, while the nodes are killed in turn", async () => {
  const seed = Number(process.env.SEED ?? freshSeed());
  console.log(`SEED=${seed}`);
  const random = new Random(seed);
  const ns = "tenant:acme/live";
  using writer = connect();
  using reader = connect();
  const mirror = await reader.mirror(ns);
  const copies = new Map();
  mirror.onChange(() => copies.set(mirror.seq, Object.fromEntries(mirror)));
  let connections = 0;
  const watch = reader.watch(ns, { onConnection: (connected) => (connections += Number(connected)) });
  await watch.ready;
  const seen = [];
  const watching = (async () => {
    for await (const { seq, op, key, value } of watch) seen.push({ seq, op, key, value });
  })();

  const model = {};
  const states = new Map();
  const written = [];
  let writing = true;
  const writes = (async () => {
    for (let count = 1; writing; count++) {
      const key = `k${random.int(0, 9)}`;
      const second =
        key in model && random.chance(0.3) ? { op: "delete", key } : { op: "set", key, value: random.int(0, 999) };
      const operations = [{ op: "increment", key: "count" }, second].map((operation) => ({
        ...operation,
        namespace: ns,
      }));
      const { results, seq } = await writer.batch(operations);
      written.push({ seq: results[0].seq, op: "set", key: "count", value: count }, { seq, value: null, ...second });
      Object.assign(model, { count, [key]: second.value });
      if (second.op === "delete") delete model[key];
      states.set(seq, { ...model });
    }
  })();

  for (const node of cluster.nodes) {
    await advance("writes", () => states.size, 10);
    await node.kill();
    await advance("changes with a node down", () => seen.length, 20);
    await node.start();
    await node.ready();
  }
  writing = false;
  await writes;
  await mirror.reached(written.at(-1).seq);
  await until("the watch to catch up", () => seen.at(-1).seq >= written.at(-1).seq);
  watch.close();
  await watching;

  expect(connections).toBeGreaterThanOrEqual(3);
  expect(seen).toEqual(written);
  expect(copies).toEqual(states);
  const stored = (await Array.fromAsync(writer.list(ns))).map(({ key, value }) => [key, value]);
  expect(Object.fromEntries(mirror)).toEqual(Object.fromEntries(stored));
});

test("calls and watches leave a paused node", async () => {
  const ns = "tenant:acme/paused";
  using client = connect({ attemptTimeoutMs: 400, silenceTimeoutMs: 500 });
  const mirror = await client.mirror(ns);
  const [node] = cluster.nodes;
  node.process.kill("SIGSTOP");
  try {
    await mirror.reached((await client.increment(ns, "n")).seq);
  } finally {
    node.process.kill("SIGCONT");
  }
  await cluster.ready();
  expect([mirror.get("n"), (await client.increment(ns, "n")).value]).toEqual([1, 2]);
});

test("ten contenders lose no update while leaders are killed and holders paused", async () => {
  const events = [];
  const named = (name) => events.filter(({ event }) => event === name);
  const added = () => named("added").length;
  const command = [process.execPath, `${import.meta.dir}/contender.ts`, cluster.urls.join(), API_KEY, "1500"];
  contenders = Array.from({ length: 10 }, () => Bun.spawn(command, { stdin: "pipe", stderr: "inherit" }));
  const reading = contenders.map(async (child, who) => {
    let text = "";
    for await (const chunk of child.stdout) {
      const lines = (text + Buffer.from(chunk)).split("\n");
      text = lines.pop();
      for (const line of lines) events.push({ ...JSON.parse(line), who });
    }
  });

  await until("everybody to have had a turn", () => new Set(named("added").map(({ who }) => who)).size === 10);
  for (const [round, holder] of contenders.slice(0, 2).entries()) {
    holder.stdin.write("read\n");
    await holder.stdin.flush();
    const { token } = await until("a holder to pause", () => named("paused")[round]);
    const leader = await cluster.leader();
    await leader.kill();
    await until("others to pass it", () => named("added").filter((event) => event.token > token).length >= 3);
    holder.kill("SIGCONT");
    await until("its write to be fenced off", () => named("cas_conflict").some((event) => event.token === token));
    expect(named("noticed").map((event) => event.token)).toContain(token);
    await leader.start();
    await leader.ready();
  }
  // Once more, this time in the middle of whatever the contenders are doing.
  await (await cluster.leader()).kill();
  await advance("further turns", added, 10);
  for (const child of contenders) await child.stdin.end();
  expect(await Promise.all(contenders.map((child) => child.exited))).toEqual(Array(10).fill(0));
  await Promise.all(reading);

  using client = connect();
  const { changes } = await client.changes({ namespace: "tenant:acme/data", limit: 10_000 });
  const tokens = named("added")
    .map(({ token }) => token)
    .sort((a, b) => a - b);
  expect(changes.map(({ value }) => value)).toEqual(tokens.map((token, position) => ({ count: position + 1, token })));
  expect(new Set(tokens).size).toBe(tokens.length);
});
