/** This release opens the data directory and the backup of every format so far, and finds all that they hold. */
import { describe, expect, test } from "bun:test";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { FORMAT_VERSION } from "../../src/versions.ts";
import { LocalCluster } from "../support/local-cluster.ts";
import { expectCollections } from "./collections.ts";
import { lose } from "./damage.ts";
import { expectEverything } from "./everything.ts";
import { call, concordance, list, put } from "./operator.ts";

describe.each(Array.from({ length: FORMAT_VERSION }, (_, at) => at + 1))("format %d", (format) => {
  const fixture = join(import.meta.dir, `../fixtures/format-${format}`);
  const {
    clusterId,
    stored,
    collections = [],
    answers = {},
    items,
    changes,
  } = JSON.parse(readFileSync(join(fixture, "expected.json"), "utf8"));

  async function expectWhole(node) {
    for (const each of stored) await expectEverything(node, each);
    for (const each of collections) await expectCollections(node, each);
    for (const [route, answer] of Object.entries(answers)) expect(await call(node, "GET", route)).toMatchObject(answer);
    expect(await list(node)).toMatchObject(items);
    expect((await put(node, "new", 1)).seq).toBeGreaterThan(changes.at(-1).seq);
    // A repair could make up for a file that was misread.
    expect(node.output).not.toMatch(/damaged|new log|Rebuilding/);
  }

  test.concurrent.each([
    ["as it was saved", []],
    ["from its snapshot and log alone", ["state.db"]],
    ["from its state and log alone", ["snapshots"]],
  ])("the data directory opens %s", async (_name, lost) => {
    await using cluster = new LocalCluster(1);
    const [node] = cluster.nodes;
    cpSync(join(fixture, "data"), node.dataDir, { recursive: true });
    lose(node, ...lost);
    await node.start();
    expect((await call(node, "GET", `/changes?after=${changes[0].seq - 1}`)).changes).toMatchObject(changes);
    expect(await node.status()).toMatchObject({ clusterId, members: [{ nodeId: "n1", voter: true }] });
    await expectWhole(node);
  });

  test.concurrent("the backup is restored", async () => {
    await using cluster = new LocalCluster(1);
    const [node] = cluster.nodes;
    const restored = await concordance("restore", join(fixture, "concordance.backup"), "--data-dir", node.dataDir);
    expect(restored).toMatchObject({ code: 0 });
    await node.start();
    await expectWhole(node);
  });
});
