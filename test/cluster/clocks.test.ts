/** Real nodes whose wall clocks are set. How closely deadlines are kept is for the simulator, which has no noise. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { LocalCluster } from "../support/local-cluster.ts";
import { WallClock } from "../support/wall-clock.ts";
import { ask, call, eventually, FORWARD, KV, killAll, metric, put, startAll } from "./operator.ts";

const DAY_MS = 86_400_000;
const TTL_MS = 8000;

test.concurrent.each([
  ["a month ahead at boot, then corrected", 3, 30 * DAY_MS, 0, false],
  ["a month ahead at boot, then corrected during a restart", 1, 30 * DAY_MS, 0, true],
  ["stepped a day forward", 1, 0, DAY_MS, false],
  ["stepped a day back", 1, 0, -DAY_MS, false],
])("with clocks %s, durations run their time and the date follows", async (_name, size, before, after, restarts) => {
  await using cluster = new LocalCluster(size, { flags: FORWARD });
  const { nodes } = cluster;
  const [node] = nodes;
  const clock = new WallClock(join(cluster.directory, "clock"));
  for (const each of nodes) each.options = { ...each.options, ...clock.options };
  clock.set(before);
  await startAll(nodes);
  await cluster.ready();
  const askedAt = performance.now();
  const lease = await call(node, "POST", "/leases", { tenant: "acme", ttlMs: TTL_MS });
  const { token } = await call(node, "POST", "/tokens", { tenant: "acme", access: "read", ttlMs: TTL_MS });
  await put(node, "leased", 1, { lease: lease.id });
  const { seq } = await put(node, "timed", 1, { ttlMs: TTL_MS });
  const { first } = await call(node, "POST", "/timestamps");
  if (restarts) await killAll(nodes);
  clock.set(after);
  if (restarts) await startAll(nodes);

  const lasted = async (path, status, headers) => {
    await eventually(
      `${path} to end`,
      async () => (await ask(node, "GET", path, undefined, headers)).status === status,
    );
    return performance.now() - askedAt;
  };
  const lives = await Promise.all([
    lasted(`${KV}/leased`, 404),
    lasted(`${KV}/timed`, 404),
    // A node that was killed serves local reads before it has applied its last writes again.
    lasted(`${KV}/timed?consistency=local&minSeq=${seq}`, 404),
    lasted("/whoami", 401, { authorization: `Bearer ${token}` }),
  ]);
  expect(Math.min(...lives)).toBeGreaterThan(TTL_MS - 25);
  await eventually("a true date", async () => {
    const { updatedAt } = await put(node, "now", 1);
    return Math.abs(updatedAt - Date.now() - after) < 1000;
  });
  expect(BigInt((await call(node, "POST", "/timestamps")).first)).toBeGreaterThan(BigInt(first));
  const counts = await Promise.all(nodes.map((each) => metric(each, "date_corrections_total")));
  expect(Math.max(...counts)).toBeGreaterThan(0);
  expect(nodes.map((each) => each.output).join("")).toMatch(/"warn".*Corrected the cluster's date/);
});

test.concurrent("an ETag changes when a correction of the date moves its entry's expiresAt", async () => {
  await using cluster = new LocalCluster(1);
  const [node] = cluster.nodes;
  const clock = new WallClock(join(cluster.directory, "clock"));
  node.options = clock.options;
  clock.set(0);
  await startAll([node]);
  await cluster.ready();
  const timed = await put(node, "timed", 1, { ttlMs: 10 * DAY_MS });
  const dated = await put(node, "dated", 1, { expiresAt: "2070-01-01T00:00:00Z" });
  const revalidate = (key, etag) => ask(node, "GET", `${KV}/${key}`, undefined, { "if-none-match": etag });
  expect((await revalidate("timed", `"${timed.seq}"`)).status).toBe(304);
  clock.set(DAY_MS);
  await eventually("the correction", async () => (await metric(node, "date_corrections_total")) > 0);
  await put(node, "later", 1);
  const moved = await revalidate("timed", `"${timed.seq}"`);
  expect(moved.body.expiresAt).toBeGreaterThan(timed.expiresAt + DAY_MS / 2);
  expect((await revalidate("timed", moved.headers.get("etag"))).status).toBe(304);
  expect((await revalidate("dated", `"${dated.seq}"`)).status).toBe(304);
  const body = { value: 2, ttlMs: DAY_MS };
  const rewritten = await ask(node, "PUT", `${KV}/timed`, body, { "if-match": `"${timed.seq}"` });
  expect(rewritten.headers.get("etag")).toBe(`"${rewritten.body.seq}"`);
});
