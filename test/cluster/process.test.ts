/** A node's process under strain: too many connections, a log that nobody takes, and clients that stall. */
import { expect, test } from "bun:test";
import {
  chmodSync,
  chownSync,
  closeSync,
  constants,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readSync,
  statSync,
} from "node:fs";
import { connect as dial } from "node:net";
import { join } from "node:path";
import { LIMITS } from "../../src/limits.ts";
import { openIdleConnections } from "../support/flood.ts";
import { LocalCluster, MAIN, until } from "../support/local-cluster.ts";
import { lose } from "./damage.ts";
import {
  call,
  connect,
  eventually,
  FORWARD,
  fill,
  get,
  makeLeader,
  metric,
  NAMESPACE,
  printed,
  put,
  whole,
} from "./operator.ts";

const STALL_PATIENCE_MS = 3 * LIMITS.stalledClientMs;
const inShell = (script) => ["sh", "-c", script, "sh", process.execPath, MAIN];
const WITH_FEW_FILES = inShell('ulimit -n 256; exec "$@"');

test.concurrent("a flood of idle connections stops neither snapshots, peers nor open watches", async () => {
  await using cluster = await LocalCluster.start(3, {
    command: WITH_FEW_FILES,
    flags: [...FORWARD, "--snapshot-threshold", "20"],
  });
  const [flooded, other, newcomer] = cluster.nodes;
  await makeLeader(flooded);
  using watcher = await connect(flooded);
  await watcher.send("watch/subscribe", { namespace: NAMESPACE });
  await newcomer.kill();
  lose(newcomer, ".");
  const from = flooded.output.length;
  {
    using _ = await openIdleConnections(flooded.port, 600);
    await printed(flooded, /limit of 256 open files/, from);
    const since = flooded.output.length;
    await fill(other, 60);
    await printed(flooded, /Made a snapshot/, since);
    await newcomer.start();
    await printed(newcomer, /Installed a snapshot/);
    expect(await call(other, "GET", "/cluster/verify")).toMatchObject({
      hashes: { n1: expect.stringMatching(/^\w{16}$/) },
    });
    // The connections are still held, so it is the node that must close them.
    expect(
      await eventually("the port to open again", () => metric(flooded, "descriptor_shortages_total")),
    ).toBeGreaterThan(0);
  }
  const { seq } = await put(flooded, "after", "the flood");
  await eventually("the watcher to hear of it", () => watcher.frames.some(({ params }) => params?.seq === seq));
  await whole(cluster.nodes);
});

test.concurrent("sockets past what the limit on open files allows are refused, and requests still get in", async () => {
  await using cluster = await LocalCluster.start(1, { command: WITH_FEW_FILES });
  const [node] = cluster.nodes;
  using sockets = new DisposableStack();
  let opened = 0;
  while (opened < 300 && sockets.use(await connect(node).catch(() => undefined))) opened++;
  expect(opened).toBeWithin(100, 200);
  const refusal = await fetch(`${node.url}/stream`, { headers: { authorization: "Bearer dev" } });
  expect([refusal.status, await refusal.text()]).toEqual([429, expect.stringContaining("open files")]);
  await put(node, "theme", "dark");
  expect(await metric(node, "descriptor_shortages_total")).toBe(0);
});

/** Each SIGHUP logs a line of about 100 bytes. */
async function logUntilDropped(node) {
  await until(
    "lines to be dropped",
    async () => {
      for (let count = 0; count < 500; count++) {
        node.process.kill("SIGHUP");
        await Bun.sleep(0);
      }
      return (await metric(node, "log_lines_dropped_total")) > 0;
    },
    50_000,
  );
  await put(node, "theme", "dark");
  expect(await get(node, "theme")).toMatchObject({ value: "dark" });
}

function loggingToPipe(cluster) {
  const pipe = join(cluster.directory, "log");
  expect(Bun.spawnSync(["mkfifo", pipe]).success).toBe(true);
  cluster.nodes[0].options = { command: inShell(`exec "$@" > "${pipe}"`) };
  return openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK);
}

test.concurrent("it serves on while nobody reads its log, and says how much was dropped once somebody does", async () => {
  await using cluster = new LocalCluster(1);
  const [node] = cluster.nodes;
  const reader = loggingToPipe(cluster);
  await node.start();
  await logUntilDropped(node);
  let text = "";
  const buffer = Buffer.alloc(65_536);
  await eventually("the count", () => {
    text += buffer.toString("utf8", 0, readSync(reader, buffer));
    return /"lines":\d+.*Dropped log lines.*\n/.test(text);
  });
  for (const line of text.split("\n").slice(0, -1)) expect(JSON.parse(line)).toHaveProperty("msg");
  expect(await node.kill("SIGTERM")).toBe(0);
  closeSync(reader);
});

test.concurrent("it serves on after its log's reader has gone, and gives the cause of its end on standard error", async () => {
  await using cluster = new LocalCluster(1);
  const [node] = cluster.nodes;
  const reader = loggingToPipe(cluster);
  node.options.command[2] = `ulimit -f 4096; ${node.options.command[2]}`;
  await node.start();
  closeSync(reader);
  await logUntilDropped(node);
  await eventually("the disk to fill", async () => {
    await node
      .request("PUT", `/kv/${encodeURIComponent(NAMESPACE)}/large`, { value: "x".repeat(500_000) })
      .catch(() => {});
    return !node.running;
  });
  await printed(node, /^concordance: .*Check the disk's space/);
});

test.concurrent.if(existsSync("/dev/full"))("it serves on while its log's disk is full", async () => {
  await using cluster = await LocalCluster.start(1, { command: inShell('exec "$@" > /dev/full') });
  await logUntilDropped(cluster.nodes[0]);
});

/** Sends a request and reads nothing, so it answers no ping either. */
function stall(node, path, headers = "", method = "GET") {
  const socket = dial(node.port, "127.0.0.1").on("error", () => {});
  socket.write(`${method} ${path} HTTP/1.1\r\nHost: ${node.address}\r\nAuthorization: Bearer dev\r\n${headers}\r\n`);
  return Object.assign(socket.pause(), { [Symbol.dispose]: () => socket.destroy() });
}

test.concurrent(
  "a subscriber that answers no ping is closed, and one that answers is not",
  async () => {
    await using cluster = await LocalCluster.start(1);
    const [node] = cluster.nodes;
    using live = await connect(node);
    await live.send("watch/subscribe", { namespace: NAMESPACE });
    const upgrade = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n";
    using dead = stall(node, "/stream", `${upgrade}Sec-WebSocket-Key: ${Buffer.alloc(16).toString("base64")}\r\n`);
    await eventually("both sockets", async () => (await metric(node, "sockets")) === 2);
    const text = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "watch/subscribe", params: { namespace: NAMESPACE } });
    dead.write(Buffer.concat([Buffer.from([0x81, 0x80 | text.length, 0, 0, 0, 0]), Buffer.from(text)]));
    await eventually("both subscriptions", async () => (await metric(node, "watch_subscriptions")) === 2);
    await until(
      "one to be closed",
      async () => {
        await Bun.sleep(250);
        await put(node, "busy", 1);
        return (await metric(node, "sockets")) === 1;
      },
      STALL_PATIENCE_MS,
    );
    expect(await metric(node, "watch_subscriptions")).toBe(1);
    expect(await live.send("node/health", {})).toMatchObject({ result: { ok: true } });
  },
  2 * STALL_PATIENCE_MS,
);

test.concurrent.if(process.platform === "linux")(
  "a backup download that stalls is closed, and its copy is freed",
  async () => {
    await using cluster = await LocalCluster.start(1);
    const [node] = cluster.nodes;
    for (let at = 0; at < 15; at++) await put(node, `large-${at}`, "x".repeat(1_000_000));
    const copies = () =>
      Bun.spawnSync(["ls", "-l", `/proc/${node.process.pid}/fd`])
        .stdout.toString()
        .match(/partial-.*deleted/g) ?? [];
    using _ = stall(node, "/api/v1/backup");
    await eventually("the copy", () => copies().length === 1);
    await until("it to be freed", () => Bun.sleep(250).then(() => copies().length === 0), STALL_PATIENCE_MS);
    expect(node.running).toBe(true);
  },
  2 * STALL_PATIENCE_MS,
);

test.concurrent("its files are closed to others whoever owns the directory, also those that it finds open", async () => {
  await using cluster = new LocalCluster(1, { flags: ["--snapshot-threshold", "5"] });
  const [node] = cluster.nodes;
  mkdirSync(node.dataDir);
  chmodSync(node.dataDir, 0o775);
  // Without its privileges, root is a member of the directory's group like any other.
  const foreign = process.getuid() === 0 && Bun.which("setpriv") !== null;
  if (foreign) chownSync(node.dataDir, 12345, 0);
  node.options.command = [...(foreign ? ["setpriv", "--bounding-set=-fowner"] : []), ...inShell('umask 0; exec "$@"')];
  const files = () => readdirSync(node.dataDir, { recursive: true }).filter((name) => !name.includes("partial-"));
  const open = () =>
    files().filter((name) => statSync(join(node.dataDir, name), { throwIfNoEntry: false })?.mode & 0o077);
  await node.start();
  await fill(node, 10);
  await printed(node, /Made a snapshot/);
  expect([files(), open()]).toEqual([expect.arrayContaining(["raft.db-wal", "state.db-shm", "lock"]), []]);
  if (foreign) expect(statSync(node.dataDir).mode & 0o777).toBe(0o775);
  await node.kill();
  for (const name of files()) chmodSync(join(node.dataDir, name), 0o755);
  await node.start();
  expect(open()).toEqual([]);
});

test.concurrent.if(Bun.which("strace") !== null)(
  "all that it finds at start is flushed before it listens",
  async () => {
    await using cluster = await LocalCluster.start(1, { flags: ["--snapshot-threshold", "5"] });
    const [node] = cluster.nodes;
    await fill(node, 10);
    await printed(node, /Made a snapshot/);
    await node.kill();
    const trace = join(cluster.directory, "trace");
    node.options.command = ["strace", "-D", "-y", "-e", "trace=fsync,listen", "-o", trace, process.execPath, MAIN];
    await node.start();
    const [before] = await eventually("the trace", async () => /^[\s\S]*?listen\(/.exec(await Bun.file(trace).text()));
    for (const name of [
      "raft.db",
      "raft.db-wal",
      "state.db",
      ".snapshot",
      "snapshots",
      node.dataDir,
      cluster.directory,
    ]) {
      expect(before).toContain(`${name}>)`);
    }
  },
);

test.concurrent.each([
  ["whose body never comes", "/api/v1/batch", "Content-Length: 100\r\n", "POST"],
  ["that poll", "/api/v1/changes?wait=60s", "", "GET"],
])("requests %s cannot take the descriptors that health checks need", async (_name, ...request) => {
  await using cluster = await LocalCluster.start(1, { command: WITH_FEW_FILES });
  const [node] = cluster.nodes;
  using sockets = new DisposableStack();
  let refusal = "";
  for (let count = 0; count < 400; count++) {
    const socket = sockets.use(stall(node, ...request)).resume();
    socket.on("data", (bytes) => {
      refusal = String(bytes);
    });
    await Bun.sleep(2);
  }
  expect(refusal).toMatch(/429[\s\S]*open files/);
  await eventually("a health check", async () => (await fetch(`${node.url}/api/v1/health`, { keepalive: false })).ok);
});
