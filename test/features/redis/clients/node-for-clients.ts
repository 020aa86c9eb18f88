/** Gives a file of tests one node with a Redis port, and each test a tenant of its own and URLs for it. */
import { afterAll, beforeAll } from "bun:test";
import { API_KEY, LocalCluster, type LocalNode } from "../../../support/local-cluster.ts";
import { RESP_FLAGS, respPortOf } from "../../../support/resp.ts";

/** A URL, and the namespace that a client which is given it works in. */
export class Place {
  constructor(
    readonly node: LocalNode,
    readonly url: string,
    readonly namespace: string,
  ) {}

  /** The key's entry as REST shows it, or undefined. */
  async entry(key: string) {
    const { status, body, text } = await this.node.request("GET", this.#path(key));
    if (status !== 200 && status !== 404) throw new Error(text);
    return status === 200 ? body : undefined;
  }

  async value(key: string) {
    return (await this.entry(key))?.value;
  }

  async put(key: string, value: unknown): Promise<void> {
    const { status, text } = await this.node.request("PUT", this.#path(key), { value });
    if (status >= 300) throw new Error(text);
  }

  #path(key: string): string {
    return `/kv/${encodeURIComponent(this.namespace)}/${encodeURIComponent(key)}`;
  }
}

export function nodeForClients() {
  let cluster: LocalCluster;
  let tenants = 0;
  beforeAll(async () => {
    cluster = await LocalCluster.start(1, { flags: RESP_FLAGS });
  });
  afterAll(() => cluster?.stop());

  async function placeAt(user: string, password: string, path: string, namespace: string): Promise<Place> {
    const [node] = cluster.nodes;
    const login = `${encodeURIComponent(user)}:${encodeURIComponent(password)}`;
    return new Place(node, `redis://${login}@127.0.0.1:${await respPortOf(node)}${path}`, namespace);
  }

  function place(): Promise<Place> {
    const namespace = `tenant:t${++tenants}/cache`;
    return placeAt(namespace, API_KEY, "", namespace);
  }

  /** One of each form of URL. `nobody` is the user in a URL that names no namespace. */
  async function everyPlace(nobody = ""): Promise<Place[]> {
    const tenant = `t${++tenants}`;
    const { token } = (await cluster.nodes[0].request("POST", "/tokens", { tenant, access: "write" })).body;
    return await Promise.all([
      place(),
      placeAt(nobody, API_KEY, "", "tenant:default/redis"),
      placeAt(nobody, token, "", `tenant:${tenant}/redis`),
      placeAt("default", token, "/2", `tenant:${tenant}/redis/db2`),
      placeAt(`tenant:${tenant}/app/cache`, token, "/3", `tenant:${tenant}/app/cache/db3`),
    ]);
  }

  return { place, everyPlace };
}

/** Runs a program that must succeed and print no warning, and gives what it printed. */
export async function outputOf(argv: string[], input = ""): Promise<string> {
  const child = Bun.spawn(argv, { stdin: Buffer.from(input, "latin1"), stderr: "pipe", timeout: 50_000 });
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (code !== 0 || stderr !== "")
    throw new Error(`${argv[0]} exited with ${code}:\n${stderr}\n${stdout.slice(-2000)}`);
  return stdout;
}
