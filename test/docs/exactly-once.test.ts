/** The manual's worker, as it is printed, while it and the leader are killed. And the first `curl` of each page beside it. */
import { expect, test } from "bun:test";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ConcordanceClient } from "../../src/client/index.ts";
import { API_KEY, LocalCluster, MAIN, until } from "../support/local-cluster.ts";
import { hasPrograms } from "../support/programs.ts";
import { blocksOf, ROOT, readPage } from "./pages.ts";

const PAGE = readPage("docs/exactly-once.md");
const namespace = "tenant:acme/shop";

test("each order has one event, and the stock is what the events say", async () => {
  await using cleanup = new AsyncDisposableStack();
  const cluster = cleanup.use(await LocalCluster.start(3));
  const client = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
  cleanup.defer(() => client.close());
  const cwd = cluster.directory;
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(ROOT, join(cwd, "node_modules/concordance"));
  const program = blocksOf(PAGE, "ts")[0].replace(/127\.0\.0\.1:410(\d)/g, (_all, at) => cluster.nodes[at].address);
  writeFileSync(join(cwd, "worker.ts"), program);

  const commands = blocksOf(PAGE, "sh")[0].replace(" --follow", "").split("\n").filter(Boolean);
  const type = async (line) => {
    const script = `concordance() { "$BUN" "$MAIN" --url "$URL" "$@"; }; ${line}`;
    const env = { PATH: process.env.PATH, BUN: process.execPath, MAIN, URL: cluster.urls.join(",") };
    const child = Bun.spawn(["sh", "-c", script], { env, stderr: "pipe" });
    expect(await child.exited, await child.stderr.text()).toBe(0);
    return await child.stdout.text();
  };
  for (const line of commands.slice(0, 2)) await type(line);
  await client.set(namespace, "stock/desk", 1000);
  await client.queues.put(namespace, "orders", { maxAttempts: 100 });
  const orders = Array.from({ length: 399 }, (_, at) => ({
    value: { order: `o${at + 2}`, item: at % 2 ? "lamp" : "desk", quantity: 1 + (at % 3) },
  }));

  const spawn = () => Bun.spawn([process.execPath, "worker.ts"], { cwd, stderr: "ignore" });
  const workers = [spawn(), spawn()];
  cleanup.defer(() => workers.forEach((worker) => void worker.kill("SIGKILL")));
  const eventCount = async () => (await client.streams.get(namespace, "events"))?.records ?? 0;
  for (let round = 0; round < 4; round++) {
    await client.queues.send(namespace, "orders", orders.slice(100 * round, 100 * (round + 1)));
    await until("the workers to be busy", async () => (await eventCount()) > 100 * round + 5);
    const leader = round % 2 ? await cluster.leader() : undefined;
    workers[round % 2].kill("SIGKILL");
    await leader?.kill();
    workers[round % 2] = spawn();
    await leader?.start();
  }
  await until("an empty queue", async () => (await client.queues.get(namespace, "orders")).bytes === 0);

  const events = (await Array.fromAsync(client.streams.records(namespace, "events"))).map(({ value }) => value);
  expect(events.map(({ order }) => order).sort()).toEqual(["o1", ...orders.map(({ value }) => value.order)].sort());
  for (const [item, stock] of Object.entries({ lamp: 100, desk: 1000 })) {
    const shipped = events.filter((event) => event.item === item && event.outcome === "shipped");
    const left = shipped.reduce((sum, { quantity }) => sum - quantity, stock);
    expect((await client.get(namespace, `stock/${item}`)).value).toBe(left);
  }
  expect(await type(commands[2])).toContain("sold out");
});

test.if(hasPrograms("curl"))("the curl commands for a stream and a queue give back what they sent", async () => {
  await using cluster = await LocalCluster.start(1);
  for (const [page, value] of Object.entries({ streams: '{"page":"/"}', queues: '{"to":"ada@example.com"}' })) {
    const script = blocksOf(readPage(`docs/${page}.md`), "sh")[0].replaceAll(
      "127.0.0.1:4100",
      cluster.nodes[0].address,
    );
    const child = Bun.spawn(["sh", "-c", script], { env: { ...process.env, no_proxy: "127.0.0.1" }, stderr: "ignore" });
    expect(await child.stdout.text()).toContain(`"value":${value}`);
  }
});
