/** Redis clients on three real nodes, while leaders die, the quorum is lost, and their own node is stopped. */
import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { Redis } from "ioredis";
import { killAll, makeLeader, metric, startAll } from "../../cluster/operator.ts";
import { API_KEY, LocalCluster, type LocalNode, until } from "../../support/local-cluster.ts";
import { RESP_FLAGS, ReplyError, RespConnection, respPortOf } from "../../support/resp.ts";

const IN_DOUBT = 'requests_total\\{operation="redis/write",code="outcome_unknown"\\}';
/** A write in doubt may not have reached the log, and then even a careless retry is right. So one kill is not enough. */
const KILLS_WITH_DOUBT = 4;
const MOST_KILLS = 12;

let cluster: LocalCluster;
beforeAll(async () => {
  cluster = await LocalCluster.start(3, { flags: [...RESP_FLAGS, "--proposal-timeout", "3s"] });
});
beforeEach(async () => {
  await startAll(cluster.nodes.filter((node) => !node.running));
  await cluster.ready();
});
afterAll(() => cluster?.stop());

/** Adds to the counter "n", and gives each sum that it was told. It throws on an error or a closed socket. */
type Step = () => Promise<number[]>;

const incr =
  (connection: RespConnection, depth: number): Step =>
  async () => {
    const replies = await connection.pipeline(Array(depth).fill(["INCR", "n"]));
    expect(replies).toEqual(replies.filter(Number.isInteger).sort((a, b) => a - b));
    return replies;
  };

const readModifyWrite =
  (connection: RespConnection): Step =>
  async () => {
    await connection.call("WATCH", "n");
    const sum = Number(await connection.call("GET", "n")) + 1;
    const replies = await connection.pipeline([["MULTI"], ["SET", "n", sum], ["EXEC"]]);
    expect(replies).toEqual(["OK", "QUEUED", replies[2] && ["OK"]]);
    return replies[2] ? [sum] : [];
  };

const ioredisReadModifyWrite =
  (client: Redis): Step =>
  async () => {
    await client.watch("n");
    const sum = Number(await client.get("n")) + 1;
    const replies = await client.multi().set("n", sum).exec();
    expect(replies).toEqual(replies && [[null, "OK"]]);
    return replies ? [sum] : [];
  };

/** Clients that raise one counter over and over. */
class Counting {
  readonly sums: number[] = [];
  readonly #loops: Promise<void>[];
  #failure: unknown;
  #isStopped = false;

  constructor(steps: Step[]) {
    this.#loops = steps.map((step) => this.#repeat(step));
  }

  async advance(): Promise<void> {
    const before = this.sums.length;
    await until("the counter to rise", () => this.#failure ?? this.sums.length > before + 2);
    if (this.#failure) throw this.#failure;
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#loops);
    if (this.#failure) throw this.#failure;
  }

  [Symbol.dispose](): void {
    this.#isStopped = true;
  }

  async #repeat(step: Step): Promise<void> {
    try {
      while (!this.#isStopped) this.sums.push(...(await step()));
    } catch (error) {
      this.#failure ??= error;
    }
  }
}

async function counterOn(node: LocalNode, namespace: string): Promise<number> {
  return Number((await node.request("GET", `/kv/${encodeURIComponent(namespace)}/n`)).body.value);
}

test("counters stay exact, with no error and no closed socket, while leaders are killed", async () => {
  const [home, ...others] = cluster.nodes;
  const port = await respPortOf(home);
  using stack = new DisposableStack();
  const troubles: string[] = [];
  const plain = async (namespace: string) => stack.use(await RespConnection.open(port, [namespace, API_KEY]));
  const ioredis = (namespace: string) => {
    const client = new Redis(`redis://${encodeURIComponent(namespace)}:${API_KEY}@127.0.0.1:${port}`);
    client.on("close", () => troubles.push("closed")).on("error", (error) => troubles.push(error.message));
    return stack.adopt(client, () => client.disconnect());
  };
  // Namespaces share no log entry, so a kill finds several entries on their way.
  const namespaces = ["plain", "pipelined", "watched", "ioredis"].map((name) => `tenant:failover/${name}`);
  const [one, many, watched, library] = namespaces;
  const client = ioredis(library);
  const counters = [
    [incr(await plain(one), 1), incr(await plain(one), 1)],
    [incr(await plain(many), 20), incr(await plain(many), 7)],
    [readModifyWrite(await plain(watched)), ioredisReadModifyWrite(ioredis(watched))],
    [async () => [await client.incr("n")], () => Promise.all([client.incr("n"), client.incr("n")])],
  ].map((steps) => stack.use(new Counting(steps)));
  const advance = () => Promise.all(counters.map((counter) => counter.advance()));
  const doubts = async () => (await metric(home, IN_DOUBT)) || 0;

  let killsWithDoubt = 0;
  for (let kills = 0; kills < MOST_KILLS && killsWithDoubt < KILLS_WITH_DOUBT; kills++) {
    let leader = await cluster.leader();
    if (leader === home) {
      leader = others[kills % 2];
      await makeLeader(leader);
    }
    await advance();
    const before = await doubts();
    await leader.kill();
    await Promise.all([cluster.leader().then(advance), leader.start()]);
    if ((await doubts()) > before) killsWithDoubt++;
    await cluster.ready();
  }
  await Promise.all(counters.map((counter) => counter.stop()));

  expect({ killsWithDoubt, troubles }).toEqual({ killsWithDoubt: KILLS_WITH_DOUBT, troubles: [] });
  for (const [at, { sums }] of counters.entries()) {
    const namespace = namespaces[at];
    const firstWrongSum = sums.sort((a, b) => a - b).find((sum, place) => sum !== place + 1);
    const totals = await Promise.all(cluster.nodes.map((node) => counterOn(node, namespace)));
    expect({ namespace, firstWrongSum, totals }).toEqual({ namespace, totals: Array(3).fill(sums.length) });
  }
});

test("without a quorum a write gets TRYAGAIN and is not applied, and the connection works again afterwards", async () => {
  const [home] = await cluster.followers();
  const others = cluster.nodes.filter((node) => node !== home);
  using connection = await RespConnection.open(home, ["tenant:failover/quorum", API_KEY]);
  expect(await connection.call("INCR", "n")).toBe(1);
  await killAll(others);
  // A write that was handed to the dead leader would be in doubt, and the node would wait a minute to learn its fate.
  await until("the node to miss its leader", async () => (await home.status()).leader === null);
  expect(await connection.refusal("INCR", "n")).toStartWith("TRYAGAIN ");
  expect(await connection.call("PING")).toBe("PONG");
  await startAll(others);
  await cluster.ready();
  expect(await connection.call("INCR", "n")).toBe(2);
});

test.each(["leader", "follower"])("a %s that gets SIGTERM answers every write that it applies", async (role) => {
  const node = role === "leader" ? await cluster.leader() : (await cluster.followers())[0];
  const namespace = `tenant:failover/${role}`;
  const connections = await Promise.all([1, 2, 3].map(() => RespConnection.open(node, [namespace, API_KEY])));
  const replies = [];
  // Each connection always has several writes under way, until the node closes it.
  const loops = connections.flatMap((connection) =>
    Array.from({ length: 8 }, async () => {
      while (!connection.isClosed) replies.push(...(await connection.pipeline([["INCR", "n"]]).catch(() => [])));
    }),
  );
  await until("writes to flow", () => replies.length > 100);
  expect(await node.kill("SIGTERM")).toBe(0);
  await Promise.all(loops);

  const errors = replies.filter((reply) => reply instanceof ReplyError);
  expect(errors.filter(({ message }) => !message.startsWith("TRYAGAIN "))).toEqual([]);
  const sums = replies.filter((reply) => typeof reply === "number").sort((a, b) => a - b);
  expect(sums).toEqual(sums.map((_, at) => at + 1));
  await node.start();
  await node.ready();
  expect(await counterOn(node, namespace)).toBe(sums.length);
});
