/** Measures the time from `kill -9` on the leader to the next acknowledged write. */
import { until } from "../../test/support/local-cluster.ts";
import { type Client, openMany } from "./clients/client.ts";
import { Dataset, STANDARD_KEYS } from "./dataset.ts";
import { Load } from "./load.ts";
import type { Member, Store } from "./store.ts";

const PROBE_INTERVAL_MS = 5;
const SETTLE_MS = 300;

async function failOver(store: Store, dataset: Dataset): Promise<number> {
  const leader = await store.leader();
  const survivors = store.members.filter((member) => member !== leader);
  using clients = await openMany(survivors.length, (position) => store.connect(survivors[position] as Member, "rpc"));
  // The random part keeps the kill from always falling at one point between two heartbeats.
  await Bun.sleep(SETTLE_MS * (1 + Math.random()));
  for (const client of clients) await dataset.write(client);
  const killedAt = performance.now();
  await leader.kill();
  let writtenAt: number | undefined;
  const probe = async (client: Client): Promise<void> => {
    await dataset.write(client);
    writtenAt ??= performance.now();
  };
  {
    // A write that was handed to the dead leader hangs for seconds, so new ones do not wait for it.
    using _probes = Load.paced(PROBE_INTERVAL_MS, () => Promise.all(clients.map(probe)));
    writtenAt = await until("a write after the leader's death", () => writtenAt);
  }
  await leader.start();
  await leader.ready();
  return writtenAt - killedAt;
}

/** One time in milliseconds for each kill. The killed node is back and ready before the next. */
export async function measureFailover(store: Store, kills: number): Promise<number[]> {
  const dataset = new Dataset(STANDARD_KEYS);
  const timesMs: number[] = [];
  while (timesMs.length < kills) timesMs.push(await failOver(store, dataset));
  return timesMs;
}
