/** One node for a file of tests, and for each test a tenant, a queue, and forwarders and endpoints that end with it. */
import { afterAll, beforeAll, test } from "bun:test";
import { join } from "node:path";
import { ConcordanceClient } from "../../../src/client/index.ts";
import { API_KEY, freePort, LocalCluster, until } from "../../support/local-cluster.ts";
import { Shell } from "../shell.ts";

export const SECRET = `whsec_${Buffer.from("a secret of twenty-four or more bytes").toString("base64")}`;

/** A webhook's receiver. `answer` gives a status or a whole response. */
export class Endpoint implements AsyncDisposable {
  readonly requests = [];
  readonly port: number;
  answer;
  #server;

  constructor(answer) {
    this.answer = answer;
    this.port = freePort();
    this.start();
  }

  get url() {
    return `http://127.0.0.1:${this.port}/hook`;
  }

  get bodies() {
    return this.requests.map(({ body }) => body);
  }

  start() {
    const fetch = async (request) => {
      const { url, signal } = request;
      const seen = { url, signal, at: Date.now(), headers: request.headers.toJSON(), body: await request.text() };
      this.requests.push(seen);
      const answer = await this.answer(seen);
      return answer instanceof Response ? answer : new Response(null, { status: answer });
    };
    this.#server = Bun.serve({ hostname: "127.0.0.1", port: this.port, idleTimeout: 0, fetch });
  }

  async [Symbol.asyncDispose]() {
    void this.#server.stop(true);
  }
}

export function forwarding() {
  let cluster: LocalCluster;
  let client: ConcordanceClient;
  let tenants = 0;
  const shell = new Shell(() => cluster.urls[0]);
  beforeAll(async () => {
    cluster = await LocalCluster.start(1);
    client = new ConcordanceClient({ urls: cluster.urls, token: API_KEY });
  });
  afterAll(async () => {
    await client?.close();
    await cluster?.stop();
  });

  function queueIn(stack: AsyncDisposableStack, tenant = `t${++tenants}`) {
    const [namespace, name] = [`tenant:${tenant}/app`, "out"];
    const call = (method, params = {}) => client.call(method, { namespace, name, ...params });
    const start = (argv, env = {}) => {
      const running = shell.start(argv, { env: { CONCORDANCE_WEBHOOK_SECRET: SECRET, ...env } });
      const stop = () => {
        running.signal("SIGTERM");
        return running.exited;
      };
      // One that is still starting has no handler yet, and the second signal makes it hurry.
      stack.defer(async () => {
        using _again = setInterval(stop, 20);
        await running.exited;
      });
      return { ...running, stop };
    };
    const counts = async () => {
      const { ready, delayed, inFlight, dead } = await call("queue/get");
      return { waiting: ready + delayed + inFlight, dead };
    };
    return {
      ...{ tenant, namespace, name, call, counts },
      put: (settings) => call("queue/put", settings),
      send: (...messages) => call("queue/send", { messages }),
      peek: async (state) => (await call("queue/peek", { state })).items,
      /** Waits until no message is left but dead ones, and gives those. */
      async settled() {
        await until("the queue to be worked off", async () => (await counts()).waiting === 0);
        return await this.peek("dead");
      },
      forward: (to, flags = [], env = {}) => start(["forward", namespace, name, "--to", to, ...flags], env),
      work: (flags, ...command) => start(["queue", "work", namespace, name, ...flags, "--", ...command]),
    };
  }

  /** A test that runs beside its neighbours, since these mostly wait. */
  return (title, body, isPossible = true) =>
    test.concurrent.if(isPossible)(
      title,
      async () => {
        await using stack = new AsyncDisposableStack();
        const queue = queueIn(stack);
        await body({
          ...{ client, shell, stack, queue, url: cluster.urls[0] },
          otherQueue: () => queueIn(stack),
          endpoint: (answer = () => 204) => stack.use(new Endpoint(answer)),
          file: (file) => join(cluster.directory, `${queue.tenant}-${file}`),
        });
      },
      60_000,
    );
}
