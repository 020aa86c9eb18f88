import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LocalCluster, MAIN, until } from "../support/local-cluster.ts";
import { Shell } from "./shell.ts";

let cluster: LocalCluster;
const shell = new Shell(() => cluster.urls[0]);
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
});
afterAll(() => cluster.stop());

const locked = (key, script, ...flags) => ["lock", "tenant:a/locks", key, ...flags, "--", "sh", "-c", script];
const lineIn = (file) => until(`a line in ${file}`, () => /^(.+)\n/.exec(readFileSync(file, "utf8"))?.[1]);
/** An orphan that nobody reaps stays in the table of processes, but runs no more. */
const isRunning = (pid) => /^\s*[^Z\s]/.test(Bun.spawnSync(["ps", "-o", "stat=", "-p", pid]).stdout.toString());

test("the real program passes on the command's flags, output and exit code", async () => {
  const child = shell.spawn([...locked("real", 'echo "$0" "$1"; exit 42'), "--json", "--help"]);
  expect([await child.stdout.text(), await child.exited]).toEqual(["--json --help\n", 42]);
});

test("commands run one at a time, with rising tokens", async () => {
  const log = join(cluster.directory, "turns");
  const script = `echo $CONCORDANCE_LOCK_TOKEN >> ${log}; sleep 0.05; echo $CONCORDANCE_LOCK_TOKEN >> ${log}`;
  await Promise.all([1, 2, 3, 4].map(() => shell.out(locked("turns", script))));
  const tokens = readFileSync(log, "utf8").trim().split("\n").map(Number);
  expect(new Set(tokens).size).toBe(4);
  expect(tokens).toEqual(tokens.toSorted((a, b) => a - b));
});

test("a taken lock is given up on when asked, and a signal reaches its holder and frees it", async () => {
  const started = join(cluster.directory, "started");
  const holder = shell.start(locked("busy", `echo yes > ${started}; sleep 50`));
  await lineIn(started);
  expect((await shell.run(locked("busy", "true", "--no-wait"))).code).toBe(4);
  expect((await shell.run(locked("busy", "true", "--wait", "200ms"))).code).toBe(4);
  holder.signal("SIGTERM");
  expect(await holder.exited).toBe(143);
  expect((await shell.run(locked("busy", "true"))).code).toBe(0);
});

test("losing the lock ends the command and its children, even if they ignore SIGTERM", async () => {
  const note = join(cluster.directory, "note");
  const holder = shell.start(
    locked("lost", `trap "" TERM; sleep 50 & echo $CONCORDANCE_LOCK_LEASE $! > ${note}; wait`),
  );
  const [lease, pid] = (await lineIn(note)).split(" ");
  expect(isRunning(pid)).toBe(true);
  await shell.out(`lease revoke ${lease}`);
  expect(await holder.exited).toBe(8);
  await until("the command's child to end", () => !isRunning(pid));
});

test("a command without -- before it, or that cannot be run, is refused", async () => {
  const file = join(cluster.directory, "ran");
  expect((await shell.run(`lock tenant:a/locks key touch ${file}`)).code).toBe(2);
  expect(existsSync(file)).toBe(false);
  writeFileSync(file, "not a program");
  expect((await shell.run(`lock tenant:a/locks key -- ${file}`)).code).toBe(2);
});

test("a script takes, shows and releases a lock under its own lease", async () => {
  const [a, b] = [
    (await shell.out("lease grant own --ttl 10m")).trim(),
    (await shell.out("lease grant own --ttl 10m")).trim(),
  ];
  const token = Number(await shell.out(`acquire tenant:own/locks job --lease ${a} --value host-a`));
  expect((await shell.run(`acquire tenant:own/locks job --lease ${b} --wait 20ms`)).code).toBe(4);
  expect(JSON.parse(await shell.out("holder tenant:own/locks job --json"))).toEqual({
    holder: { lease: a, value: "host-a", token },
    waiting: 1,
  });
  const waiting = shell.out(`acquire tenant:own/locks job --lease ${b} --wait 2m`);
  expect(await shell.out(`unlock tenant:own/locks job --lease ${a}`)).toContain("Released");
  expect(Number(await waiting)).toBeGreaterThan(token);

  expect(await shell.out("lease list own")).toContain(a);
  expect(JSON.parse(await shell.out("tenant set own --max-leases 2 --json")).maxLeases).toBe(2);
  expect(JSON.parse(await shell.out("tenant set own --max-keys 5 --json")).maxLeases).toBe(2);
  expect((await shell.run("tenant del own")).code).toBe(2);
  expect(JSON.parse(await shell.out("tenant del own --yes --json"))).toEqual({ deleted: 3 });
  expect(await shell.out("holder tenant:own/locks job")).toContain("Nobody");
});

const LAUNCHER = join(import.meta.dir, "../../bin/concordance.js");
const PROGRAMS = { "the source": [process.execPath, MAIN], "the launcher": ["node", LAUNCHER] };

describe.each(Object.entries(PROGRAMS))("%s", (name, program) => {
  const path = (file) => join(cluster.directory, `${name.slice(4)}-${file}`);
  const spawn = (key, script, options = { stdio: ["ignore", "ignore", "inherit"] }) =>
    Bun.spawn([...program, "--url", cluster.urls[0], ...locked(key, script)], options);
  const isTaken = async (key) => (await shell.run(locked(key, "true", "--no-wait"))).code === 4;

  test.each(["without a terminal", "on a terminal"])(
    "keeps the lock until what the command left behind has ended, %s",
    async (where) => {
      const [pids, go] = [path(`pids-${where[0]}`), path(`go-${where[0]}`)];
      const script = `trap '' HUP; (until [ -e ${go} ]; do sleep 0.02; done) & echo $$ > ${pids}; exit 7`;
      await using terminal = new Bun.Terminal({ data() {} });
      const child = spawn("left", script, where === "on a terminal" ? { terminal } : undefined);
      const leader = await lineIn(pids);
      await until("the command itself to end", () => !isRunning(leader));
      expect((await shell.run(locked("left", "true", "--wait", "400ms"))).code).toBe(4);
      writeFileSync(go, "");
      expect([await child.exited, await isTaken("left")]).toEqual([7, false]);
    },
  );

  test.each([false, true])(
    "waits for and signals a job that has made its own group (terminal: %p)",
    async (onTerminal) => {
      const pids = path(`own-${onTerminal}`);
      await using terminal = new Bun.Terminal({ data() {} });
      const script = `bash -c 'set -m; sleep 50 & echo $! $PPID > ${pids}'; true`;
      const child = spawn("own", script, onTerminal ? { terminal } : undefined);
      const [job, leader] = (await lineIn(pids)).split(" ");
      await until("the command itself to end", () => !isRunning(leader));
      const { code } = await shell.run(locked("own", "true", "--wait", "400ms"));
      child.kill("SIGTERM");
      expect([code, await child.exited, isRunning(job)]).toEqual([4, 0, false]);
    },
  );

  test("gives the command's exit code after its terminal has closed", async () => {
    const [started, go] = [path("closing"), path("closed")];
    const terminal = new Bun.Terminal({ data() {} });
    const script = `trap '' HUP; echo yes > ${started}; until [ -e ${go} ]; do sleep 0.02; done; exit 7`;
    const child = spawn("closing", script, { terminal });
    await lineIn(started);
    terminal.close();
    writeFileSync(go, "");
    expect(await child.exited).toBe(7);
  });

  test("passes each signal on, and keeps the lock meanwhile", async () => {
    const [log, names] = [path("signals"), ["QUIT", "USR1", "USR2", "HUP", "ALRM"]];
    const traps = names.map((each) => `trap 'echo ${each} >> ${log}' ${each}`).join("; ");
    const child = spawn(
      "signals",
      `ulimit -c 0; exec 2>&-; ${traps}; echo ready > ${log}; while :; do sleep 0.02; done`,
    );
    try {
      await lineIn(log);
      for (const each of names) {
        child.kill(`SIG${each}`);
        await until(`SIG${each}`, () => readFileSync(log, "utf8").endsWith(`${each}\n`));
      }
      expect(await isTaken("signals")).toBe(true);
    } finally {
      child.kill("SIGTERM");
    }
    expect(await child.exited).toBe(143);
  });
});
