/** A C# client, generated from a node's own document, makes the calls in Calls.cs. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { join } from "node:path";
import { $ } from "bun";
import { API_KEY, LocalCluster, type LocalNode, MAIN } from "../support/local-cluster.ts";
import { hasPrograms } from "../support/programs.ts";
import { buildWithClient, dotnet } from "./csharp.ts";

const TIMEOUT_MS = 60_000;
const CALLS = {
  Entries: "sets and gets a key with slashes, with times and seqs past 32 bits",
  Values: "carries every kind of JSON value, null included",
  Conflicts: "gets a conflict and other refusals as typed errors",
  Headers: "uses ETags and idempotency keys",
  Pages: "lists in pages, and deletes by prefix",
  Batches: "sends each kind of operation in a batch, and reads each kind of result",
  Changes: "follows changes, and reads the past",
  Eventual: "sets a mode, and reads entries that have no version yet",
  Scopes: "reads and writes by scope",
  Locks: "holds a lock on a lease",
  Collections: "appends and reads, sends and receives, records and queries",
  Tenants: "sets quotas, and uses a token",
  Kinds: "puts a kind, and is refused by it",
  Node: "reads the status, timestamps, metrics and a backup",
};

/** A restore moves seq to the time in microseconds. */
async function restoreFromOwnBackup(node: LocalNode, file: string): Promise<void> {
  await $`${process.execPath} ${MAIN} backup ${file} --url ${node.url}`.env({ CONCORDANCE_API_KEY: API_KEY }).quiet();
  await node.kill("SIGTERM");
  await $`${process.execPath} ${MAIN} restore ${file} --data-dir ${node.dataDir} --force`.quiet();
  await node.start();
  await node.ready();
}

describe.if(hasPrograms("dotnet"))("a generated C# client", () => {
  let cluster: LocalCluster;
  let program: string;

  beforeAll(async () => {
    cluster = await LocalCluster.start(1);
    const [node] = cluster.nodes;
    await restoreFromOwnBackup(node, join(cluster.directory, "first.backup"));
    const { text } = await node.request("GET", "/openapi.json");
    program = await buildWithClient(text, join(import.meta.dir, "Calls.cs"), cluster.directory);
  }, 2 * TIMEOUT_MS);
  afterAll(() => cluster?.stop(), TIMEOUT_MS);

  for (const [method, behaviour] of Object.entries(CALLS)) {
    const run = async () => expect(await dotnet(program, cluster.nodes[0].url, API_KEY, method)).toBe("passed\n");
    test(behaviour, run, TIMEOUT_MS);
  }
});
