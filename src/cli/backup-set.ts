/** The backups of all shards in one directory: taking them while no tenant moves, and finding them again. */
import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import type { ConcordanceClient, Shard } from "../client/index.ts";
import { messageOf } from "../errors.ts";
import { shardProblem } from "../settings/values.ts";
import { CliError } from "./exit.ts";
import type { Invocation } from "./invocation.ts";
import { writeWhole } from "./write-whole.ts";

/** It is written last, so a directory that has it holds a whole set. */
const MANIFEST = "shards.json";
const HOLD = { ttlMs: 30_000, renewMs: 5000 };
const SWITCH = { lookMs: 100, patienceMs: 60_000 };

const saved = z.object({
  name: z.string().refine((name) => shardProblem(name) === undefined),
  clusterId: z.string().nullable(),
  index: z.number(),
});
const manifest = z.object({ shards: z.array(saved).min(1) });
export type Saved = z.infer<typeof saved>;

export function fileOf(directory: string, shard: string): string {
  return join(directory, `${shard}.backup`);
}

/** `save` takes one shard's backup through a client that talks to that shard alone. */
export async function saveSet<Summary extends Omit<Saved, "name">>(
  run: Invocation,
  directory: string,
  stop: AbortSignal,
  save: (client: ConcordanceClient, file: string, signal: AbortSignal) => Promise<Summary>,
): Promise<(Summary & Saved)[]> {
  const isOccupied = existsSync(directory) && (await readdir(directory).catch(() => [""])).length > 0;
  if (isOccupied) throw new CliError("badInput", `${directory} is not an empty directory. Each set needs its own.`);
  const done: (Summary & Saved)[] = [];
  await withMovesHeld(run, stop, async (signal) => {
    const listed = await run.client.shards.list({ signal });
    const shards = listed.filter(({ state }) => state !== "joining");
    const absent = shards.find(({ state }) => state === "unreachable" || state === "restoring");
    if (absent) throw new CliError("failed", `The shard ${absent.name} is ${absent.state}, so no set was saved.`);
    await Promise.try(() => mkdirSync(directory, { recursive: true, mode: 0o700 })).catch((error: unknown) => {
      throw new CliError("badInput", `Cannot make ${directory}: ${messageOf(error)}`);
    });
    for (const shard of shards) {
      using client = await clientOf(run, shard, signal);
      done.push({ name: shard.name, ...(await save(client, fileOf(directory, shard.name), signal)) });
    }
    const added = (await run.client.shards.list({ signal })).find(
      ({ name, state }) => state !== "joining" && !done.some((shard) => shard.name === name),
    );
    if (added) throw new CliError("failed", `The shard ${added.name} was added meanwhile. Take the backup again.`);
  }).catch((error: unknown) => {
    for (const { name } of done) rmSync(fileOf(directory, name), { force: true });
    throw error;
  });
  await writeWhole(join(directory, MANIFEST), false, (write) =>
    write(`${JSON.stringify({ shards: done }, null, 2)}\n`),
  );
  return done;
}

export function readSet(directory: string): Saved[] {
  const file = join(directory, MANIFEST);
  if (!existsSync(file))
    throw new CliError(
      "badInput",
      `${directory} is not a file, nor a whole set from backup --all: it has no ${MANIFEST}.`,
    );
  try {
    return manifest.parse(JSON.parse(readFileSync(file, "utf8"))).shards;
  } catch (error) {
    const cause = error instanceof z.ZodError ? "it does not list the shards" : messageOf(error);
    throw new CliError("badInput", `Cannot use ${file}: ${cause}.`);
  }
}

/** A public URL may lead elsewhere from here, so the cluster behind it must name the same nodes. */
async function clientOf(run: Invocation, { name, nodes }: Shard, signal: AbortSignal): Promise<ConcordanceClient> {
  const addresses = new Set(nodes.map(({ address }) => address));
  const urls = nodes.flatMap(({ publicUrl }) => publicUrl || []);
  let cause = "it has no public URL";
  for (const url of [undefined, ...urls]) {
    const client = run.connect(url);
    try {
      const { members } = await client.cluster.status({ signal });
      if (members.some(({ address }) => addresses.has(address))) return client;
      if (url) cause = `${url} is a node of another cluster`;
    } catch (error) {
      cause = messageOf(error);
    }
    client.close();
    signal.throwIfAborted();
  }
  throw new CliError("failed", `Cannot reach the shard ${name} to back it up: ${cause}`);
}

/** Throws if the hold has lapsed by the time that `work` is done, since a tenant may then be in two backups or in none. */
async function withMovesHeld(
  { client, output }: Invocation,
  stop: AbortSignal,
  work: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const id = crypto.randomUUID();
  const lapse = new AbortController();
  const signal = AbortSignal.any([stop, lapse.signal]);
  const hold = async (renews: boolean): Promise<number> =>
    (await client.call("shard/hold", { id, ttlMs: HOLD.ttlMs, renews }, { signal })).switching;
  let switching = await hold(false);
  const renewal = setInterval(() => hold(true).catch((error) => lapse.abort(error)), HOLD.renewMs);
  try {
    for (let waitedMs = 0; switching > 0; waitedMs += SWITCH.lookMs) {
      if (waitedMs > SWITCH.patienceMs)
        throw new CliError("failed", "A move cannot end, so no set was saved. `concordance shard moves` says why.");
      output.progress("Waiting for a move to end…");
      await Bun.sleep(SWITCH.lookMs);
      switching = await hold(true);
    }
    await work(signal);
    await hold(true);
  } finally {
    clearInterval(renewal);
    // It also runs out by itself.
    await client.call("shard/hold", { id, ttlMs: 0 }, { timeoutMs: 2000 }).catch(() => {});
  }
}
