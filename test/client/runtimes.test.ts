import { expect, test } from "bun:test";
import { join } from "node:path";
import { API_KEY, freePort, LocalCluster } from "../support/local-cluster.ts";

const DIRECTORY = join(import.meta.dir, "../../src/client");

test("the client imports nothing from outside its directory", async () => {
  const files = await Array.fromAsync(new Bun.Glob("**/*.ts").scan(DIRECTORY));
  const sources = await Promise.all(files.map((file) => Bun.file(join(DIRECTORY, file)).text()));
  const imports = sources.flatMap((source) =>
    Array.from(source.matchAll(/\b(?:from|import) ?\(?"(.+?)"\)?;/g), (match) => match[1]),
  );
  expect(imports).toContain("./client.ts");
  expect(imports.filter((path) => !path.startsWith("./"))).toEqual([]);
});

test("on Node it fails over, keeps numbers exact, works a queue, asks for a WebSocket or uses one, and lets the process end", async () => {
  await using cluster = await LocalCluster.start(1);
  await Bun.build({ entrypoints: [join(DIRECTORY, "index.ts")], outdir: cluster.directory, naming: "client.mjs" });
  const program = `
    import { ConcordanceClient } from "./client.mjs";
    const options = { urls: ["127.0.0.1:${freePort()}", "${cluster.urls[0]}"], token: "${API_KEY}" };
    const { WebSocket } = globalThis;
    delete globalThis.WebSocket;
    const ns = "tenant:acme/node";
    const plain = new ConcordanceClient(options);
    await plain.set(ns, "a", 12345678901234567890n);
    console.log((await plain.get(ns, "a")).value);
    await plain.lock(ns, "lock").catch((error) => console.log(error.message));
    await plain.queues.send(ns, "q", [{ value: "worked" }]);
    plain.work(ns, "q", ({ value }) => plain.streams.append(ns, "s", [{ value }]));
    for await (const { value } of plain.streams.follow(ns, "s")) {
      console.log(value);
      break;
    }
    await plain.close();
    const client = new ConcordanceClient({ ...options, WebSocket });
    const mirror = await client.mirror(ns, { prefix: "a" });
    const lock = await client.lock(ns, "lock");
    await mirror.reached((await client.set(ns, "a", 2)).seq);
    console.log(JSON.stringify(...mirror));
    await lock.release();
    client.close();`;
  await Bun.write(join(cluster.directory, "program.mjs"), program);
  const child = Bun.spawn(["node", "--experimental-websocket", "--no-warnings", "program.mjs"], {
    cwd: cluster.directory,
    stderr: "pipe",
    timeout: 50_000,
    env: { ...process.env, FORCE_COLOR: "0" },
  });
  expect(await child.stderr.text()).toBe("");
  expect((await child.stdout.text()).trim().split("\n")).toEqual([
    "12345678901234567890n",
    expect.stringContaining("WebSocket option"),
    "worked",
    '["a",2]',
  ]);
  expect(await child.exited).toBe(0);
});
