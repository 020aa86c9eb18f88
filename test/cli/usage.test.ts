/** What a new user tries first: flags in any order, exact values, bytes, pipes and signals. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { isCommand } from "../../src/cli/is-command.ts";
import { API_KEY, LocalCluster, MAIN, until } from "../support/local-cluster.ts";
import { Shell } from "./shell.ts";

let cluster: LocalCluster;
const shell = new Shell(() => cluster.urls[0]);
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
});
afterAll(() => cluster.stop());

const NS = "tenant:usage/a";

test.each([`del ${NS} k --version 3`, `del ${NS} k --version=3`, `--version set ${NS} k 2`])(
  "%s names --cas",
  async (command) => {
    await shell.out(`set ${NS} k 1`);
    expect(await shell.run(command)).toMatchObject({ code: 2, out: "", err: expect.stringContaining("--cas") });
    expect(await shell.out(`get ${NS} k`)).toBe("1\n");
  },
);

test("only a command that was given nothing to do succeeds by showing help or the version", async () => {
  for (const command of [
    `set ${NS} k -h`,
    "kind del x --help",
    `--help del ${NS} k`,
    "kind -h del x",
    "lease list --version",
    `get ${NS} k --version 1`,
    "kind",
  ])
    expect([command, (await shell.run(command)).code]).toEqual([command, 2]);
  for (const command of [
    "set --help",
    "--help",
    "help set",
    "--help set",
    "help kind",
    "--data-dir x --help",
    "kind set -h",
    "kind --help",
    "--version",
    "--json --version",
  ])
    expect([command, (await shell.run(command)).code]).toEqual([command, 0]);
});

test("connection flags may come before the command, and alone they are a node's", async () => {
  for (const flags of ["--api-key k", "--tls-ca=f --timeout 1s", "--api-key-file f"])
    expect([isCommand(`${flags} status`.split(" ")), isCommand(flags.split(" "))]).toEqual([true, false]);
  expect(isCommand("--api-key status --listen :1".split(" "))).toBe(false);
  expect(await shell.spawn(`--api-key ${API_KEY} --timeout 5s whoami`).exited).toBe(0);
});

test("every command prints a value as it is stored", async () => {
  const value = '{"a":1.20,"b":[1E2,-0,{}],"c":"\\u0041, [\\"x"}';
  const { seq } = await shell.json(`set ${NS} exact 0`);
  const lease = (await shell.out("lease grant usage --ttl 1m")).trim();
  const batch = { input: `[{"op":"get","namespace":"${NS}","key":"exact"}]` };
  const outputs = [
    await shell.out(["set", NS, "exact", value, "--json"]),
    await shell.out(`patch ${NS} exact {} --json`),
    await shell.out(["assert", NS, "exact", value, "--source", "s", "--json"]),
    await shell.out(`set ${NS} l/${lease} 1.20 --lease ${lease}`).then(() => shell.out(`holder ${NS} l`)),
    await shell.out("kind set exact tenant:none/a --schema - --json", { input: '{"minimum": 1.20}' }),
    await shell.out("batch -", batch),
  ];
  const reads = [
    `get ${NS} exact -l`,
    `ls ${NS}`,
    `history ${NS}`,
    `diff ${NS} --at ${seq}`,
    `export ${NS}`,
    "kind get exact",
    "kind list",
    `watch ${NS} --after ${seq} --count 1`,
  ];
  for (const command of reads) outputs.push(await shell.out(command), await shell.out(`${command} --json`));
  for (const output of outputs) expect(output).toContain("1.20");
  const lines = [
    "{",
    '  "a": 1.20,',
    '  "b": [',
    "    1E2,",
    "    -0,",
    "    {}",
    "  ],",
    '  "c": "\\u0041, [\\"x"',
    "}",
    "",
  ];
  expect(await shell.out(`get ${NS} exact`)).toBe(lines.join("\n"));
});

test("a file that is not JSON is stored as bytes, and --raw gives them back", async () => {
  for (const input of [Buffer.from([0x7b, 0xff, 0, 0x89]), Buffer.from("\ufeff[db]\r\nx"), Buffer.alloc(0)]) {
    await shell.out(`set ${NS} file --file -`, { input });
    expect(await shell.bytes(`get ${NS} file --raw`)).toEqual(input);
  }
  await shell.out(`set ${NS} file --file - --bytes`, { input: "{ }\n\x1b" });
  expect(await shell.out(`get ${NS} file --raw`)).toBe("{ }\n\x1b");
  expect(await shell.out(`get ${NS} file --raw`, { columns: 80 })).toBe("{ }\n\\u001b");
  expect((await shell.run(`patch ${NS} file --file -`, { input: "plain" })).code).toBe(2);
});

test("ls rolls keys up into folders", async () => {
  for (const key of ["a/1", "a/2", "b", "c/d/e"]) await shell.out(`set tenant:usage/tree ${key} 1`);
  expect(await shell.out("ls tenant:usage/tree -d / --keys-only")).toBe("a/\nb\nc/\n");
  expect(await shell.json("ls tenant:usage/tree -d / --limit 2")).toMatchObject({
    items: [{ key: "b" }],
    folders: ["a/"],
  });
});

test("SIGTERM ends a watch whose output is not read", async () => {
  const { seq } = await shell.json(["set", NS, "large", "x".repeat(900_000)]);
  const [pidFile, codeFile] = ["pid", "code"].map((name) => join(cluster.directory, name));
  const watch = `"$0" "$1" watch ${NS} --after ${seq - 1} --url ${cluster.urls[0]} 2>&1 & echo $! > ${pidFile}; wait $!; echo $? > ${codeFile}`;
  const script = `(${watch}) | (head -c 1000; read _ <&3)`;
  const child = Bun.spawn(["sh", "-c", `exec 3<&0; ${script}`, process.execPath, MAIN], {
    stdin: "pipe",
    stdout: "pipe",
  });
  try {
    await child.stdout.getReader().read();
    process.kill(Number(readFileSync(pidFile, "utf8")), "SIGTERM");
    expect(await until("the watch to end", () => readFileSync(codeFile, "utf8"))).toBe("0\n");
  } finally {
    await child.stdin.end();
  }
});

test("a backup goes through pipes, and one that is cut short is no success", async () => {
  await shell.out(`set ${NS} saved ${"x".repeat(200_000)}`);
  const run = (script) =>
    Bun.spawn(
      [
        "bash",
        "-c",
        `set -o pipefail; c() { "$0" "${MAIN}" --url ${cluster.urls[0]} "$@"; }; ${script}`,
        process.execPath,
      ],
      { cwd: cluster.directory, stderr: "ignore", stdout: "ignore" },
    ).exited;
  expect(await run("c backup - | c restore - --data-dir piped")).toBe(0);
  expect(await run("mkfifo fifo; c backup fifo & c restore fifo --data-dir named && wait $!")).toBe(0);
  expect(await run("c backup - | head -c 1")).toBe(1);
  const good = await shell.bytes("backup -");
  const bad = Buffer.from(good).fill(7, 5000, 5010);
  expect(
    (await shell.run(`restore - --data-dir ${join(cluster.directory, "cut")}`, { input: good.subarray(0, -9) })).code,
  ).toBe(1);
  const headers = { "concordance-backup-bytes": String(bad.length) };
  await using liar = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response(bad, { headers }) });
  expect(await shell.run(`backup - --url ${liar.url}`)).toMatchObject({ code: 1, out: "" });
});

test("a wrong path in the URL is an error, and not a missing key", async () => {
  const { code, err } = await shell.run(`get ${NS} k --url ${cluster.urls[0]}/wrong`);
  expect([code, err]).toEqual([2, expect.stringContaining("Check the URL")]);
});

test("a proxy is used for other hosts alone, by calls and watches alike", async () => {
  const seen = [];
  const refuse = (socket, data) => {
    seen.push(String(data).split(" HTTP")[0]);
    socket.end("HTTP/1.1 502 No\r\ncontent-length: 0\r\n\r\n");
  };
  using proxy = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data: refuse } });
  const run = (command) => {
    const env = { HTTP_PROXY: `http://127.0.0.1:${proxy.port}` };
    return Bun.spawn([process.execPath, MAIN, ...command.split(" ")], { env, stdio: ["ignore", "ignore", "ignore"] })
      .exited;
  };
  expect(await run(`set ${NS} direct 1 --url ${cluster.urls[0].replace("127.0.0.1", "localhost")}`)).toBe(0);
  expect(await run(`watch ${NS} --after 0 --count 1 --url ${cluster.urls[0]}`)).toBe(0);
  expect(seen).toEqual([]);
  await run(`watch ${NS} --url http://node.invalid:4100 --timeout 500ms`);
  expect(seen).toContain("CONNECT node.invalid:4100");
  expect(seen).toContain("GET http://node.invalid:4100/api/v1/whoami");
});

test("a mistyped flag's value is not repeated", async () => {
  const { code, err } = await shell.run(`get ${NS} k --api-keys=hunter'2`);
  expect([code, err.includes("'--api-keys'"), err.includes("hunter")]).toEqual([2, true, false]);
});
