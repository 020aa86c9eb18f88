/** Gives a file of tests one cluster of real processes, and each test a tenant of its own. */
import { afterAll, beforeAll, test } from "bun:test";
import { API_KEY, LocalCluster, type LocalNode } from "./local-cluster.ts";
import { LocalShards } from "./local-shards.ts";
import { OpenApi, Rest } from "./rest.ts";
import { RpcSocket } from "./rpc-socket.ts";
import { RestTransport, RpcTransport, type Transport } from "./transports.ts";

const TIMEOUT_MS = 60_000;
/** A busy machine must not cause an election that a test did not ask for. */
export const PATIENT = ["--election-timeout-min", "1s", "--election-timeout-max", "1300ms"];

export interface Fixture {
  cluster: LocalCluster;
  /** The first node, which `api` and `rest` talk to with the API key. */
  node: LocalNode;
  api: Transport;
  rest: Rest;
  tenant: string;
  /** The tenant's settings. */
  namespace: string;
  connect(key?: string, node?: LocalNode): Promise<Transport>;
  restAs(key?: string | null, node?: LocalNode): Rest;
  socket(key?: string, node?: LocalNode): Promise<RpcSocket>;
  /** Sets a key of `namespace`. */
  set(key: string, value: unknown, more?: object): ReturnType<Transport["call"]>;
  /** Makes a token that can write in the tenant, unless `terms` says otherwise. */
  token(terms?: object): Promise<{ id: string; token: string }>;
}

type Body = (fixture: Fixture) => Promise<void>;

/** With `relayed`, every tenant is on a second shard, and `node` is of a third, which passes each call on. */
export function suite({ size = 1, flags = [] as string[], apiKey = API_KEY, relayed = false } = {}) {
  let shards: LocalShards | undefined;
  let cluster: LocalCluster;
  let openApi: OpenApi;
  let tenants = 0;
  beforeAll(async () => {
    const options = { flags: ["--api-key", apiKey, ...PATIENT, ...flags] };
    shards = relayed ? await LocalShards.start({ home: 1, east: size, west: 1 }, options) : undefined;
    cluster = shards?.of("east") ?? (await LocalCluster.start(size, options));
    for (const name of ["home", "west"])
      await shards?.node("home").request("POST", `/shards/${name}/drain`, {}, { authorization: `Bearer ${apiKey}` });
    openApi = await OpenApi.of(cluster.nodes[0].url);
  }, TIMEOUT_MS);
  afterAll(() => (shards ?? cluster)?.stop(), TIMEOUT_MS);

  const run = (transport: string, body: Body) => async () => {
    using sockets = new DisposableStack();
    const node = shards?.node("west") ?? cluster.nodes[0];
    const tenant = `t${String(++tenants).padStart(3, "0")}`;
    const namespace = `tenant:${tenant}/settings`;
    const restAs = (key: string | null = apiKey, on = node) => new Rest(on.url, openApi, key);
    const socket = async (key = apiKey, on = node) => sockets.use(await RpcSocket.open(on.url, key));
    const connect = async (key = apiKey, on = node) =>
      transport === "REST" ? new RestTransport(restAs(key, on)) : new RpcTransport(await socket(key, on));
    const api = await connect();
    const set = (key, value, more) => api.call("kv/set", { namespace, key, value, forward: true, ...more });
    const token = (terms) => api.call("token/create", { tenant, access: "write", forward: true, ...terms });
    await body({ cluster, node, api, rest: restAs(), tenant, namespace, connect, restAs, socket, set, token });
  };

  return {
    /** A test that runs over REST and again over JSON-RPC. */
    both(name: string, body: Body): void {
      for (const transport of ["REST", "JSON-RPC"]) test(`${name} (${transport})`, run(transport, body), TIMEOUT_MS);
    },
    /** As `both`, side by side with its concurrent neighbours. For tests that mostly wait. */
    bothAtOnce(name: string, body: Body): void {
      for (const transport of ["REST", "JSON-RPC"])
        test.concurrent(`${name} (${transport})`, run(transport, body), TIMEOUT_MS);
    },
    once: (name: string, body: Body) => test(name, run("REST", body), TIMEOUT_MS),
    onceAtOnce: (name: string, body: Body) => test.concurrent(name, run("REST", body), TIMEOUT_MS),
  };
}
