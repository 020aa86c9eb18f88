/** Saves a data directory and a backup of the current format, for later releases to open. Run it once for each format. */
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { FORMAT_VERSION } from "../../src/versions.ts";
import { LocalCluster } from "../support/local-cluster.ts";
import { storeCollections } from "./collections.ts";
import { storeEverything } from "./everything.ts";
import { call, concordance, eventually, FORWARD, KV, put, whole } from "./operator.ts";

const target = join(import.meta.dir, `../fixtures/format-${FORMAT_VERSION}`);
if (existsSync(join(target, "data"))) throw new Error(`${target} exists, and a released format must never change`);

await using cluster = await LocalCluster.start(1, { flags: ["--snapshot-threshold", "10"] });
const [node] = cluster.nodes;
const inSnapshot = await storeEverything(node, "in-snapshot");
const collections = [await storeCollections(node, "flows-in-snapshot")];
const { appliedIndex } = await node.status();
while ((await node.status()).snapshotIndex < appliedIndex) await put(node, "filler", 0);
await node.kill("SIGTERM");

node.options = { flags: [...FORWARD, "--history-size", "25"] };
await node.start();
const guest = cluster.add({ flags: ["--join", node.address] });
await guest.start();
await whole([node, guest]);
await call(node, "POST", "/cluster/remove", { nodeId: guest.id });
await whole([node]);
const inLog = await storeEverything(node, "in-log");

// Commands that release 1.0.0 lacks.
collections.push(await storeCollections(node, "flows-in-log"));
const claim = {
  namespace: "tenant:gone/locks",
  key: "job",
  lease: (await call(node, "POST", "/leases", { tenant: "gone", ttlMs: 60_000 })).id,
};
await call(node, "PUT", "/tenants/gone", { maxLeases: 1, maxWritesPerSecond: 100 });
await call(node, "POST", "/lock", claim);
await call(node, "POST", "/unlock", claim);
await call(node, "DELETE", "/tenants/gone");
await call(node, "POST", "/cluster/transfer", { nodeId: node.id, requestId: "to itself" });

const loose = "tenant:loose/presence";
const loosePath = `/kv/${encodeURIComponent(loose)}`;
await call(node, "PUT", `/modes/${encodeURIComponent(loose)}`, {
  mode: "eventual",
  acks: "one",
  trustTokensMs: 60_000,
});
for (const key of ["kept", "deleted"]) await call(node, "PUT", `${loosePath}/${key}`, { value: key });
await call(node, "DELETE", `${loosePath}/deleted`);
await call(node, "PUT", "/modes/tenant:loose%2Fclosed", { mode: "eventual" });
await call(node, "PUT", "/modes/tenant:loose%2Fclosed", { mode: "strong" });
const answers = {
  "/modes": await call(node, "GET", "/modes"),
  [loosePath]: { items: (await call(node, "GET", loosePath)).items },
};

// The leader's own commands belong in the log too: expiry of each kind, and trimming.
await call(node, "POST", "/tokens", { tenant: "acme", access: "read", ttlMs: 1000 });
const lease = await call(node, "POST", "/leases", { tenant: "acme", ttlMs: 1000 });
await put(node, "leased", 1, { lease: lease.id });
const { seq } = await put(node, "expired", 1, { ttlMs: 1000 });
await eventually("both keys to expire", async () => (await node.status()).seq === seq + 2);
const { changes } = await call(node, "GET", `/changes?after=${seq - 10}`);
const { items } = await call(node, "GET", KV);
const { clusterId } = await node.status();

mkdirSync(target, { recursive: true });
const backup = await concordance("backup", join(target, "concordance.backup"), "--url", node.url);
if (backup.code !== 0) throw new Error(backup.stderr);
await node.kill("SIGTERM");
for (const name of ["raft.db", "state.db", "snapshots"]) {
  cpSync(join(node.dataDir, name), join(target, "data", name), { recursive: true });
}
const expected = { clusterId, stored: [inSnapshot, inLog], collections, answers, items, changes };
writeFileSync(join(target, "expected.json"), `${JSON.stringify(expected, null, 2)}\n`);
