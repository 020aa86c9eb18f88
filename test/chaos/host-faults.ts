/** Faults of the machine under a node: its clock, the bits on its disk, and its limits. */
import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { snapshotsIn } from "../../src/storage/data-dir.ts";
import { openIdleConnections } from "../support/flood.ts";
import type { LocalNode } from "../support/local-cluster.ts";
import type { Fault, Scene } from "./fault.ts";
import { OPEN_FILES, type Testbed } from "./testbed.ts";

const DAY_MS = 86_400_000;
const SKEWS_MS = [-300_000, 300_000, DAY_MS, -DAY_MS, 30 * DAY_MS];
/** Long enough for the date to be corrected meanwhile. */
const LEASE_MS = 5000;
/** What a change of leader may cost, and rounding. */
const EARLY_MS = 25;
/** What an election under load may add. */
const LATE_MS = 10_000;
const SQLITE_HEADER_BYTES = 100;
const FLIPS = 5;

/** A lease must last its time by this process's clock, whatever the nodes' clocks do. */
async function setClocks({ testbed, random }: Scene, nodes: LocalNode[]): Promise<void> {
  const { id, askedAt, grantedAt } = await testbed.until("a lease", async () => {
    const askedAt = performance.now();
    const { body } = await ask(testbed, "POST", "/leases", { tenant: "clocks", ttlMs: LEASE_MS });
    return body.id && { id: body.id as string, askedAt, grantedAt: performance.now() };
  });
  const skewMs = random.pick(SKEWS_MS);
  for (const node of nodes) testbed.clock(node).set(skewMs);
  let seenAt = grantedAt;
  await testbed.until("the lease to end", async () => {
    await testbed.sleep(50);
    const sentAt = performance.now();
    const { status } = await ask(testbed, "GET", `/leases/${id}`);
    if (status === 200) seenAt = sentAt;
    return status === 404;
  });
  const lastedMs = performance.now() - askedAt;
  if (lastedMs < LEASE_MS - EARLY_MS || seenAt - grantedAt > LEASE_MS + LATE_MS) {
    throw new Error(`A lease of ${LEASE_MS} ms lasted ${Math.round(lastedMs)} ms, with clocks off by ${skewMs} ms`);
  }
  for (const node of nodes) testbed.clock(node).set(0);
}

async function ask(testbed: Testbed, method: string, path: string, body?: unknown): ReturnType<LocalNode["request"]> {
  return await testbed.request(await testbed.leader(), method, path, body);
}

/** An orderly stop leaves all of the state in the one file. */
async function flipBits({ testbed, victim, random }: Scene): Promise<void> {
  await testbed.terminate(victim);
  const path = join(victim.dataDir, "state.db");
  const bytes = readFileSync(path);
  for (let flips = 0; flips < FLIPS; flips++) {
    const offset = random.int(SQLITE_HEADER_BYTES, bytes.length - 1);
    bytes[offset] = (bytes[offset] as number) ^ (1 << random.int(0, 7));
  }
  writeFileSync(path, bytes);
  await testbed.start([victim]);
  await testbed.settle();
}

/** The victim's snapshot goes bad under it, and another node then needs one. */
async function spoilSnapshot({ testbed, victim, others, random }: Scene): Promise<void> {
  const needy = others[0] as LocalNode;
  await testbed.kill([needy]);
  testbed.erase(needy, ["."]);
  for (const path of snapshotsIn(victim.dataDir)) {
    const size = statSync(path, { throwIfNoEntry: false })?.size;
    try {
      if (size && random.chance(0.5)) truncateSync(path, random.int(0, size - 1));
      else rmSync(path);
    } catch {
      // The node has just replaced it.
    }
  }
  await testbed.start([needy]);
  await testbed.settle();
}

async function flood({ testbed, victim, hold }: Scene): Promise<void> {
  {
    using _ = await openIdleConnections(victim.port, OPEN_FILES + 200);
    await hold();
  }
  await testbed.until(
    `${victim.id} to listen again`,
    async () => (await victim.request("GET", "/health")).status === 200,
  );
}

async function hangUp({ victim, hold }: Scene): Promise<void> {
  victim.process?.kill("SIGHUP");
  await hold();
}

export const HOST_FAULTS: Readonly<Record<string, Fault>> = {
  "skew-clock": { run: (scene) => setClocks(scene, [scene.victim]) },
  "step-clocks": { run: (scene) => setClocks(scene, scene.testbed.nodes) },
  "flip-bits": { needsWholeCluster: true, run: flipBits },
  "spoil-snapshot": { needsWholeCluster: true, run: spoilSnapshot },
  flood: { run: flood },
  "hang-up": { run: hangUp },
};
