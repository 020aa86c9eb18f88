/** This client and that of release 1.0.0, together on a node of either. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { ConcordanceClient } from "../../src/client/index.ts";
import { Shell } from "../cli/shell.ts";
import { API_KEY, LocalCluster } from "../support/local-cluster.ts";
import { HAS_RELEASE, unpackRelease } from "../support/release.ts";
import { take } from "./scripted-node.ts";

const NS = "tenant:acme/locks";

test.skipIf(!HAS_RELEASE).each(["1.0.0", "this release"])(
  "on a node of %s, the clients exclude and follow each other",
  async (server) => {
    await using cluster = new LocalCluster(1);
    const command = unpackRelease(cluster.directory);
    if (server === "1.0.0") cluster.nodes[0].options.command = command;
    await cluster.nodes[0].start();
    const released = await import(join(command[1], "../client/index.ts"));
    using old = new released.ConcordanceClient({ urls: cluster.urls, token: API_KEY });
    using current = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
    const watches = ["a", "b"].map((prefix) => current.watch("tenant:acme/data", { prefix }));
    const mirror = await current.mirror("tenant:acme/data");
    await Promise.all(watches.map((watch) => watch.ready));

    const events = [];
    const takeTurn = async (_, at) => {
      const client = at % 2 ? old : current;
      await using lock = await client.lock(NS, "job", { value: "first" });
      events.push(lock.token);
      await lock.publish?.("second");
      expect(await current.leader(NS, "job")).toEqual({ value: at % 2 ? "first" : "second", token: lock.token });
      expect([(await old.leader(NS, "job")).token, await current.tryLock(NS, "job")]).toEqual([lock.token, null]);
      await client.increment("tenant:acme/data", at % 2 ? "a" : "b");
      events.push(lock.token);
    };
    await Promise.all(Array.from({ length: 10 }, takeTurn));
    expect([events, new Set(events).size]).toEqual([events.toSorted((a, b) => a - b), 10]);
    for (const watch of watches) expect((await take(watch, 5)).map(({ value }) => value)).toEqual([1, 2, 3, 4, 5]);
    await mirror.reached((await current.get("tenant:acme/data", "a")).seq);
    expect(mirror.get("a")).toBe(5);
    const paged = await Array.fromAsync(current.list("tenant:acme/data", { limit: 1 }));
    expect(paged.map(({ key }) => key)).toEqual(["a", "b"]);
    expect(await new Shell(() => cluster.urls[0]).out("export")).toMatch(/"key":"a".*\n.*"key":"b"/);
  },
);
