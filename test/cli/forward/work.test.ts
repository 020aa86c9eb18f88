import { expect } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { RawJson } from "../../../src/client/index.ts";
import { blocksOf, readPage } from "../../docs/pages.ts";
import { MAIN, until } from "../../support/local-cluster.ts";
import { hasPrograms } from "../../support/programs.ts";
import { forwarding } from "./fixture.ts";

const scenario = forwarding();
const textOf = (file) => readFileSync(file, "utf8");
const pidIn = (file) => until(`a line in ${file}`, () => /^(\d+)\n/.exec(textOf(file))?.[1]);
const ended = (pid) =>
  until(`${pid} to end`, async () => /^\s*(Z|$)/.test(await Bun.spawn(["ps", "-o", "stat=", "-p", pid]).stdout.text()));
const EXACT = '{"n":12345678901234567890,"s":"a\\tb\\n$(x)"}';

scenario("a command gets values, keyed lines or whole messages, in batches", async ({ otherQueue, file }) => {
  const inputOf = async (format, ...flags) => {
    const queue = otherQueue();
    await queue.send({ value: new RawJson(EXACT), key: "a b", headers: { h: "1" } }, { value: 2 }, { value: 3 });
    queue.work(["--format", format, ...flags], "sh", "-c", '{ cat; echo "$1"; } >> "$0"', file(format), "$HOME;");
    await queue.settled();
    return textOf(file(format));
  };
  expect(await inputOf("value")).toBe(`${EXACT}\n$HOME;\n2\n$HOME;\n3\n$HOME;\n`);
  expect(await inputOf("keyed", "--batch", "2")).toBe(`a b\t${EXACT}\n2\n$HOME;\n3\n$HOME;\n`);
  const [line] = (await inputOf("message", "--batch", "9")).split("\n");
  expect(line).toContain(`"value":${EXACT}`);
  expect(JSON.parse(line)).toMatchObject({ id: 1, key: "a b", headers: { h: "1" }, attempts: 1 });
});

scenario("a failure is kept with its exit status and the end of standard error", async ({ queue }) => {
  await queue.put({ maxAttempts: 2, backoffMs: 1 });
  await queue.send({ value: 3 }, { value: 0 }, { value: 9 });
  queue.work([], "sh", "-c", 'read code; [ "$code" = 9 ] && kill -9 $$; seq 20000 >&2; exit "$code"');
  expect(await queue.settled()).toMatchObject([
    { value: 3, attempts: 2, error: expect.stringMatching(/^sh exited with 3: .*\n20000$/s) },
    { value: 9, attempts: 2, error: "sh was ended by SIGKILL." },
  ]);
});

scenario("exit 75 uses up no attempt", async ({ queue, file }) => {
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1 });
  queue.work([], "sh", "-c", 'cat >> "$0"; [ $(wc -l < "$0") = 3 ] || exit 75', file("runs"));
  expect([await queue.settled(), textOf(file("runs"))]).toEqual([[], "1\n1\n1\n"]);
});

scenario("a command that cannot be started is an error that uses up no attempt", async ({ queue, file, shell }) => {
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1 });
  writeFileSync(file("script"), "#!/no/such/interpreter\n", { mode: 0o755 });
  for (const command of ["no-such-command", file("script")]) {
    const { exited, printed } = queue.work([], command);
    expect([await exited, printed.err]).toEqual([2, expect.stringContaining(`"${command}"`)]);
  }
  expect((await shell.run(`queue work ${queue.namespace} out true`)).err).toContain("Put -- before the command");
  expect(await queue.peek("ready")).toMatchObject([{ attempts: 0 }]);
});

scenario("a command need not read its input", async ({ queue }) => {
  await queue.send({ value: "x".repeat(1_000_000) }, { value: 2 });
  const worker = queue.work([], "true");
  expect([await queue.settled(), await worker.stop()]).toEqual([[], 0]);
});

scenario("a batch stays with a command that runs past the queue's visibility", async ({ queue }) => {
  await queue.put({ maxAttempts: 1, visibilityMs: 3000 });
  await queue.send({ value: 1 }, { value: 2 });
  queue.work(["--batch", "2"], "sleep", "3.5");
  expect(await queue.settled()).toEqual([]);
});

scenario("a command and its children end with the worker, and the message goes back", async ({ queue, file }) => {
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1 });
  const worker = queue.work(
    ["--timeout", "1500ms"],
    "sh",
    "-c",
    'trap "" TERM; sleep 50 & echo $! > "$0"; wait',
    file("pid"),
  );
  const pid = await pidIn(file("pid"));
  expect(await worker.stop()).toBe(0);
  await ended(pid);
  expect(await queue.peek("ready")).toMatchObject([{ attempts: 0 }]);
});

scenario("a run past --time-limit fails, even if it then exits with 0", async ({ queue }) => {
  await queue.put({ maxAttempts: 1 });
  await queue.send({ value: 1 });
  queue.work(["--time-limit", "300ms"], "sh", "-c", 'trap "exit 0" TERM; sleep 50 & wait');
  expect(await queue.settled()).toMatchObject([{ error: expect.stringContaining("within 300 ms") }]);
});

scenario("what a command leaves running is ended with it", async ({ queue, file }) => {
  await queue.send({ value: 1 });
  queue.work([], "sh", "-c", 'sleep 50 & echo $! > "$0"', file("pid"));
  expect(await queue.settled()).toEqual([]);
  await ended(await pidIn(file("pid")));
});

scenario(
  "the manual's kcat recipe reaches a Kafka broker",
  async ({ queue, stack, url }) => {
    // With this setting kcat ignores -b, runs a broker on loopback, and says where.
    const mock = ["kcat", "-C", "-b", "127.0.0.1:1", "-X", "test.mock.num.brokers=1", "-d", "mock", "-t", "idle"];
    const broker = Bun.spawn(mock, { stdio: ["ignore", "ignore", "pipe"] });
    stack.defer(() => broker.kill("SIGKILL"));
    const said = [];
    void broker.stderr.pipeTo(new WritableStream({ write: (chunk) => void said.push(Buffer.from(chunk)) }));
    const address = await until("the broker", () => /bootstrap\.servers=(127\.0\.0\.1:\d+)\s/.exec(said.join(""))?.[1]);

    await queue.send({ value: new RawJson(EXACT), key: "a b" }, { value: 2, key: "a b" }, { value: "no key" });
    const recipe = blocksOf(readPage("docs/forwarding.md"), "sh")
      .find((block) => block.includes("kcat"))
      .replace("concordance", `exec "${process.execPath}" "${MAIN}"`)
      .replace("tenant:acme/shop orders", `${queue.namespace} out`)
      .replace("localhost:9092", address);
    const worker = Bun.spawn(["sh", "-c", recipe], { env: { ...process.env, CONCORDANCE_URL: url }, stderr: "ignore" });
    stack.defer(() => worker.kill("SIGKILL"));
    expect(await queue.settled()).toEqual([]);

    const read = Bun.spawn(["kcat", "-C", "-b", address, "-t", "orders", "-e", "-q", "-Z", "-f", "%k=%s\\n"], {
      timeout: 20_000,
    });
    const lines = (await read.stdout.text()).trim().split("\n");
    expect(lines.filter((line) => line.startsWith("a b="))).toEqual([`a b=${EXACT}`, "a b=2"]);
    expect(lines.filter((line) => !line.startsWith("a b="))).toEqual(['NULL="no key"']);
  },
  hasPrograms("kcat"),
);
