/** The loads that both systems are given, each with the ratio to etcd that Concordance aims for. */
import { type Client, openMany } from "./clients/client.ts";
import type { Dataset } from "./dataset.ts";
import { Load } from "./load.ts";
import { count } from "./markdown.ts";
import { type BenchOptions, sized } from "./options.ts";
import type { Contestant } from "./rounds.ts";
import type { Protocol, Store } from "./store.ts";

const WATCHERS = 1000;
const WATCHED_KEY = "watched";

export interface Workload {
  name: string;
  title(options: BenchOptions): string;
  /** The figure that is compared, and how many times better than etcd's it should be. */
  compared: "perSecond" | "p50Ms";
  target: number;
  /** Opens its connections, which `held` closes. */
  prepare(store: Store, dataset: Dataset, options: BenchOptions, held: DisposableStack): Promise<Contestant>;
}

const OPERATIONS = {
  writes: { title: "Writes", send: (dataset, client) => dataset.write(client) },
  reads: { title: "Linearizable reads", send: (dataset, client) => dataset.read(client, "linearizable") },
  "local-reads": { title: "Local reads", send: (dataset, client) => dataset.read(client, "local") },
} satisfies Record<string, { title: string; send(dataset: Dataset, client: Client): Promise<unknown> }>;

const PROTOCOLS: Record<Protocol, string> = { rpc: "JSON-RPC", rest: "REST", client: "typed client" };

function requests(operation: keyof typeof OPERATIONS, inFlight: number, protocol: Protocol, target: number): Workload {
  const { title, send } = OPERATIONS[operation];
  return {
    name: `${protocol === "rpc" ? "" : `${protocol}-`}${operation}-${inFlight}`,
    title: () => `${title}, ${inFlight} in flight, ${PROTOCOLS[protocol]}`,
    compared: "perSecond",
    target,
    async prepare(store, dataset, options, held) {
      const leader = await store.leader();
      const sockets = store.multiplexes(protocol) ? Math.min(options.connections, inFlight) : inFlight;
      const clients = held.use(await openMany(sockets, () => store.connect(leader, protocol)));
      const start = (): Load => Load.closed(inFlight, (slot) => send(dataset, clients[slot % sockets] as Client));
      return { store, start };
    },
  };
}

/** Times a write from when it is sent until the last watcher, each on a connection of its own, has its value. */
async function fanOut(
  store: Store,
  dataset: Dataset,
  options: BenchOptions,
  held: DisposableStack,
): Promise<Contestant> {
  const leader = await store.leader();
  let awaited = { value: "", missing: 0, arrived: Promise.withResolvers<void>() };
  const onValue = (value: string): void => {
    if (value === awaited.value && --awaited.missing === 0) awaited.arrived.resolve();
  };
  const writer = held.use(await store.connect(leader, "rpc"));
  const watchers = held.use(await openMany(sized(WATCHERS, options), () => store.watcher(leader)));
  await Promise.all(watchers.map((watcher) => watcher.watch(WATCHED_KEY, onValue)));
  let writes = 0;
  const reachAll = (): Promise<unknown> => {
    awaited = { value: dataset.value(writes++), missing: watchers.length, arrived: Promise.withResolvers() };
    return Promise.all([writer.put(WATCHED_KEY, awaited.value), awaited.arrived.promise]);
  };
  return { store, start: () => Load.closed(1, reachAll) };
}

export const WORKLOADS: readonly Workload[] = [
  requests("writes", 1, "rpc", 1.3),
  requests("writes", 64, "rpc", 1.5),
  requests("writes", 512, "rpc", 1.3),
  requests("writes", 64, "rest", 1),
  requests("writes", 64, "client", 1),
  requests("reads", 64, "rpc", 3),
  requests("reads", 64, "rest", 1.5),
  requests("local-reads", 64, "rpc", 2.5),
  {
    name: "fan-out",
    title: (options) => `One write reaching ${count(sized(WATCHERS, options))} watchers`,
    compared: "p50Ms",
    target: 4,
    prepare: fanOut,
  },
];
