/** The node that a file's fuzzing is aimed at, and the check that it has come through. */
import { afterAll, beforeAll, expect } from "bun:test";
import { LocalCluster, until } from "../support/local-cluster.ts";

export function startSubject(flags = []) {
  const cluster = new LocalCluster(1, { flags });
  const [node] = cluster.nodes;
  beforeAll(async () => {
    await node.start();
    await node.ready();
  });
  afterAll(() => cluster.stop());
  return node;
}

/** Fails with what the node printed if it stops first, and otherwise if `promise` takes so long that it must hang. */
export async function inTime(node, promise) {
  const { promise: failure, reject } = Promise.withResolvers();
  const startedAt = performance.now();
  const timer = setInterval(() => {
    if (node.running && performance.now() - startedAt < 20_000) return;
    reject(new Error(`The node ${node.running ? "hangs" : "stopped"}. It printed:\n${node.output.slice(-2000)}`));
  }, 100);
  try {
    return await Promise.race([promise, failure]);
  } finally {
    clearInterval(timer);
  }
}

export async function expectUnharmed(node) {
  const [path, value] = ["/kv/tenant:health%2Fchecks%2Fof%2Fthis%2Fnode/k", Math.random()];
  await inTime(
    node,
    until("a write", async () => (await node.request("PUT", path, { value })).status === 200),
  );
  expect((await node.request("GET", path)).body.value).toBe(value);
  expect(node.output).not.toContain("failed unexpectedly");
}
