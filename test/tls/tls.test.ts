import { expect, test } from "bun:test";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect as connectTls } from "node:tls";
import { connect } from "../../src/cli/connect.ts";
import { readSettings } from "../../src/settings/settings.ts";
import { API_KEY, LocalCluster, MAIN, until } from "../support/local-cluster.ts";
import { RESP_FLAGS, RespConnection, respPortOf } from "../support/resp.ts";
import { Authority } from "./authority.ts";

const NAMESPACE = "tenant:acme/settings";
const authority = new Authority();
const good = () => authority.issue(["127.0.0.1"]);

/** Writes the files for --tls-cert, --tls-key and --tls-ca, and gives those flags. */
function tlsFlags(cluster, name, { cert, key, ca = authority.cert }) {
  return Object.entries({ cert, key, ca }).flatMap(([part, text]) => {
    const file = join(cluster.directory, `${name}-${part}.pem`);
    writeFileSync(file, text);
    return [`--tls-${part}`, file];
  });
}

function startWith(cluster, node, files) {
  if (files) node.options = { flags: [...(node.options.flags ?? []), ...tlsFlags(cluster, node.id, files)] };
  node.spawn();
}

function call(node, path, init = {}) {
  const defaults = { tls: { ca: authority.cert }, headers: { authorization: `Bearer ${API_KEY}` }, redirect: "manual" };
  return fetch(`https://${node.address}/api/v1${path}`, { ...defaults, ...init });
}

const statusOf = async (node) => await (await call(node, "/cluster/status")).json();
const ready = (node) => until(`${node.id} to be ready`, async () => (await call(node, "/ready")).ok);

function complaint(node, peer) {
  return until(`${node.id} to complain of ${peer.id}`, () => {
    const lines = node.output.split("\n").slice(0, -1);
    const records = lines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
    return records.find((record) => record.level === "error" && record.peer === peer.address)?.msg;
  });
}

test("peers, REST, watches and the command line share one port over TLS", async () => {
  await using cluster = new LocalCluster(2);
  for (const node of cluster.nodes) startWith(cluster, node, good());
  await Promise.all(cluster.nodes.map(ready));
  const [first, second] = cluster.nodes;
  const tlsCa = join(cluster.directory, "n1-ca.pem");

  using client = connect({ url: `https://${second.address}`, tlsCa, timeout: 20_000 }, {});
  const mirror = await client.mirror(NAMESPACE);
  const command = [process.execPath, MAIN, "set", NAMESPACE, "theme", "dark", "--api-key", API_KEY];
  expect(await Bun.spawn([...command, "--url", `https://${first.address}`, "--tls-ca", tlsCa]).exited).toBe(0);
  expect(await until("the change", () => mirror.get("theme"))).toBe("dark");

  const { members } = await statusOf(first);
  expect(members.map((member) => member.publicUrl)).toEqual(cluster.nodes.map((node) => `https://${node.address}`));
  await expect(call(first, "/health", { tls: { ca: new Authority().cert } })).rejects.toThrow(/certificate/i);
  await expect(fetch(`${first.url}/api/v1/health`)).rejects.toThrow();
});

test.each([
  ["a certificate from another authority", () => new Authority().issue(["127.0.0.1"]), /not be verified.*--tls-ca/],
  ["a certificate for another host", () => authority.issue(["elsewhere.test", "127.0.0.9"]), /does not name the host/],
  ["an expired certificate", () => authority.issue(["127.0.0.1"], -1), /has expired/],
  ["no TLS", () => undefined, /does not speak TLS/],
])("a node refuses to join one with %s, and its log says why", async (_, issue, cause) => {
  await using cluster = new LocalCluster(1);
  const [founder] = cluster.nodes;
  const newcomer = cluster.add({ flags: ["--join", founder.address] });
  startWith(cluster, founder, issue());
  startWith(cluster, newcomer, good());
  expect(await complaint(newcomer, founder)).toMatch(cause);
  expect(await statusOf(newcomer)).toMatchObject({ clusterId: null, members: [] });
});

test("a good certificate does not stand in for the cluster's key", async () => {
  await using cluster = new LocalCluster(1);
  const [founder] = cluster.nodes;
  const newcomer = cluster.add({ flags: ["--join", founder.address, "--cluster-key", "another"] });
  for (const node of cluster.nodes) startWith(cluster, node, good());
  expect(await complaint(newcomer, founder)).toContain("--cluster-key");
  expect((await statusOf(newcomer)).clusterId).toBeNull();
});

test("files that do not fit together are refused by name", async () => {
  await using cluster = new LocalCluster(0);
  const read = (files) => () => readSettings(tlsFlags(cluster, "n1", { ...good(), ...files }), {});
  expect(read({ key: good().key })).toThrow("--tls-key is not the key of --tls-cert");
  for (const part of ["cert", "key", "ca"]) expect(read({ [part]: "text" })).toThrow(`--tls-${part} does not hold`);
});

test("SIGHUP reloads the certificate, key and CA, keeps the last good ones, and leaves open watches alone", async () => {
  await using cluster = new LocalCluster(1);
  const [node] = cluster.nodes;
  startWith(cluster, node, good());
  await ready(node);
  using client = connect({ url: `https://${node.address}`, tlsCa: join(cluster.directory, "n1-ca.pem") }, {});
  const mirror = await client.mirror(NAMESPACE);
  const next = new Authority();
  const files = { ...next.issue(["127.0.0.1"]), ca: next.cert };
  const trustingNext = { tls: { ca: next.cert }, keepalive: false };
  const reload = (given, report) => {
    const from = node.output.length;
    if (given) tlsFlags(cluster, node.id, given);
    node.process.kill("SIGHUP");
    return until(`${node.id} to print ${report}`, () => report.test(node.output.slice(from)));
  };

  await reload(files, /Reloaded/);
  await expect(call(node, "/health", { keepalive: false })).rejects.toThrow(/certificate/i);
  for (const [broken, cause] of [
    [{ cert: "" }, /--tls-cert does not hold/],
    [{ cert: files.cert + files.cert.slice(0, 200) }, /--tls-cert does not hold/],
    [{ key: good().key }, /not the key of/],
    [{ ca: "nonsense" }, /--tls-ca does not hold/],
    [next.issue(["127.0.0.1"], -1), /expired/],
  ]) {
    await reload({ ...files, ...broken }, new RegExp(`Keeping the last good.*${cause.source}`));
    expect((await call(node, "/ready", trustingNext)).status).toBe(200);
  }
  rmSync(join(cluster.directory, "n1-key.pem"));
  await reload(undefined, /Keeping the last good.*cannot be read/);

  // The client trusts only the first authority, so this can reach it only on the socket that it had.
  const write = { ...trustingNext, method: "PUT", body: '{"value":"dark"}' };
  expect((await call(node, `/kv/${encodeURIComponent(NAMESPACE)}/theme`, write)).status).toBe(200);
  expect(await until("the change", () => mirror.get("theme"))).toBe("dark");
});

test("a node dials its peers with the CA that SIGHUP has given it", async () => {
  await using cluster = new LocalCluster(1);
  const [founder] = cluster.nodes;
  const joiner = cluster.add({ flags: ["--join", founder.address] });
  const own = good();
  startWith(cluster, founder, good());
  startWith(cluster, joiner, { ...own, ca: new Authority().cert });
  expect(await complaint(joiner, founder)).toContain("could not be verified");
  tlsFlags(cluster, joiner.id, own);
  joiner.process.kill("SIGHUP");
  await ready(joiner);
});

test("the Redis port has the node's certificate, and takes a new one on SIGHUP", async () => {
  await using cluster = new LocalCluster(1, { flags: RESP_FLAGS });
  const [node] = cluster.nodes;
  startWith(cluster, node, good());
  const port = await respPortOf(node);
  const open = (ca) => new RespConnection(connectTls({ host: "127.0.0.1", port, ca }));
  using old = open(authority.cert);
  const value = "x".repeat(1_000_000);
  expect(
    await old.pipeline([
      ["AUTH", API_KEY],
      ["SET", "k", value],
      ["GET", "k"],
    ]),
  ).toEqual(["OK", "OK", value]);
  await expect(RespConnection.open(port)).rejects.toThrow("closed");

  const next = new Authority();
  tlsFlags(cluster, node.id, { ...next.issue(["127.0.0.1"]), ca: next.cert });
  node.process.kill("SIGHUP");
  await until("the reload", () => node.output.includes("Reloaded the TLS"));
  using fresh = open(next.cert);
  expect(await fresh.pipeline([["AUTH", API_KEY], ["DEL", "k"], ["QUIT"]])).toEqual(["OK", 1, "OK"]);
  await fresh.closed;
  expect(await old.call("DBSIZE")).toBe(0);
});
