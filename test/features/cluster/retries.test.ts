/** Idempotency keys on changes to the cluster. */
import { expect, test } from "bun:test";
import { FORWARD } from "../../cluster/operator.ts";
import { LocalCluster } from "../../support/local-cluster.ts";
import { PATIENT } from "../../support/suite.ts";

const ask = (node, route, body, id) => node.request("POST", `/cluster/${route}`, body, { "idempotency-key": id });

test("a repeated transfer or removal is made once, and gets its first answer on any node", async () => {
  await using cluster = await LocalCluster.start(3, { flags: [...FORWARD, ...PATIENT] });
  const first = await ask(await cluster.leader(), "transfer", {}, "t");
  expect(first.status).toBe(200);
  for (const node of cluster.nodes) expect((await ask(node, "transfer", {}, "t")).text).toBe(first.text);
  expect((await (await cluster.leader()).status()).term).toBe(first.body.term);

  const atOnce = await Promise.all([...cluster.nodes, ...cluster.nodes].map((node) => ask(node, "transfer", {}, "u")));
  expect(atOnce.map(({ status, body }) => [status, body.term])).toEqual(Array(6).fill([200, first.body.term + 1]));

  const [leaving, staying] = await cluster.followers();
  expect((await ask(staying, "remove", { nodeId: leaving.id }, "t")).body.error.code).toBe("conflict");
  // The node that is asked is the one that goes, so it may be unable to note the answer.
  await ask(leaving, "remove", { nodeId: leaving.id }, "r");
  const repeat = await ask(staying, "remove", { nodeId: leaving.id }, "r");
  expect([repeat.status, repeat.body.members.length]).toEqual([200, 2]);
  expect((await ask(staying, "remove", { nodeId: leaving.id }, "other")).status).toBe(404);
});
