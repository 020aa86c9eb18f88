/** The commands `stream`, `queue` and `series`. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { join } from "node:path";
import { jsonOf } from "../../src/cli/import/document.ts";
import { isCommand } from "../../src/cli/is-command.ts";
import { jsonLines, LULL } from "../../src/cli/lines.ts";
import { LocalCluster, MAIN, until } from "../support/local-cluster.ts";
import { Shell } from "./shell.ts";

let cluster: LocalCluster;
const shell = new Shell(() => cluster.urls[0]);
beforeAll(async () => {
  cluster = await LocalCluster.start(1);
});
afterAll(() => cluster.stop());

const NS = "tenant:acme/c";
const read = async (rest) =>
  (await shell.out(`stream read ${NS} ${rest} --json`))
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const failed = (code, text) => ({ code, err: expect.stringContaining(text) });

test.each([
  ["stream", "--max-age 1h", "--capture tenant:stream --prefix a", "--max-age none", "maxAgeMs", 3_600_000, null],
  ["queue", "--backoff 0", "--source s", "--backoff none", "backoffMs", 0, 1000],
  ["series", "--max-age 2d", "--max-tag-sets 5", "--max-age none", "maxAgeMs", 172_800_000, null],
])(
  "%s is put a setting at a time, shown, listed, and deleted after asking",
  async (kind, set, other, lift, field, value, unset) => {
    const place = `tenant:${kind}/a x`;
    expect(isCommand([kind])).toBe(true);
    await shell.out(`${kind} put ${place} ${set}`);
    const both = await shell.json(`${kind} put ${place} ${other}`);
    expect(both[field]).toBe(value);
    expect(await shell.json(`${kind} put ${place} ${lift}`)).toEqual({
      ...both,
      [field]: unset,
      updatedAt: expect.any(Number),
    });
    expect(await shell.out(`${kind} get ${place}`)).toMatch(/^Name +x$/m);
    expect(await shell.out(`${kind} list tenant:${kind}`)).toMatch(/^NAMESPACE +NAME.*\ntenant:\w+\/a +x .*\n$/);
    expect(await shell.json(`${kind} ls tenant:${kind}/a`)).toMatchObject([{ name: "x" }]);
    expect(await shell.run(`${kind} delete ${place}`)).toMatchObject(failed(2, "--yes"));
    expect(await shell.json(`${kind} delete ${place}`, { answer: "y" })).toEqual({ deleted: true });
    expect(await shell.json(`${kind} delete ${place}`)).toEqual({ deleted: false });
    expect(await shell.run(`${kind} get ${place}`)).toMatchObject(failed(3, `no ${kind}`));
  },
);

test("records come from an argument, JSON lines or text, stay exact, and cannot drive the terminal", async () => {
  expect(await shell.out(`stream append ${NS} log 1.20 --key k --header value=a=b`)).toBe(
    "Appended 1 record, at offset 1.\n",
  );
  await shell.out(`stream append ${NS} log`, { input: '{\n "a": 12345678901234567890\n}\r\n\r\nnull' });
  await shell.out(`stream append ${NS} log --string`, { input: "42\n\x1b[2J\u009b\n" });
  const text = await shell.out(`stream read ${NS} log --since 1h`);
  expect(text.replace(/ {2}\S+Z/g, "").split("\n")).toEqual([
    '1  k  1.20  (headers {"value":"a=b"})',
    '2  -  {"a":12345678901234567890}',
    "3  -  null",
    '4  -  "42"',
    '5  -  "\\u001b[2J\\u009b"',
    "",
  ]);
  const input = await shell.out(`stream read ${NS} log --json`);
  await shell.out(`stream append ${NS} copy --whole`, { input });
  const undated = (lines) => lines.replace(/"timestamp":\d+/g, "");
  expect(undated(await shell.out(`stream read ${NS} copy --json`))).toBe(undated(input));
  expect(await shell.run(`stream append ${NS} log x --if-last 4`)).toMatchObject({ code: 4 });
  expect(await shell.json(`stream trim ${NS} log --through 2`)).toMatchObject({ firstOffset: 3 });
  expect(await read("log --after 3 --count 1")).toMatchObject([{ offset: 4 }]);
  expect(await shell.run(`stream read ${NS} log --after 1`)).toMatchObject(failed(3, "oldest is 3"));
});

test("long input goes in batches; a bad line leaves nothing of a file written, and a pipe says how far it came", async () => {
  const input = Array.from({ length: 2500 }, (_, at) => `${at}\n`).join("");
  expect(await shell.json(`stream append ${NS} long --if-last 0`, { input })).toEqual({
    first: 1,
    last: 2500,
    count: 2500,
  });
  expect((await read("long")).map(({ value }) => `${value}\n`).join("")).toBe(input);
  const file = join(cluster.directory, "bad.jsonl");
  await Bun.write(file, `${input}oops\n`);
  expect(await shell.run(`stream append ${NS} bad --file ${file}`)).toMatchObject(failed(2, "line 2501"));
  expect((await shell.run(`stream get ${NS} bad`)).code).toBe(3);
  expect(await shell.run(`stream append ${NS} bad`, { input: `${input}oops\n` })).toMatchObject(
    failed(2, "2,000 records, through line 2000"),
  );
  for (const [flags, input, text] of [
    ["--key k", "1\n1 234", "line 2: a second"],
    ["--key k", '1\n{"a":\n', "line 2"],
    ["--string", Buffer.from("a\nb\xe9c\n", "latin1"), "line 2: the text is not valid"],
    ["--whole", '{"value":1,"kye":"a"}', '"kye"'],
    ["--whole", '{"value":1,"key":5}', "line 1"],
    ["--file /no/such/file", "", "Cannot read"],
  ])
    expect(await shell.run(`stream append ${NS} bad ${flags}`, { input })).toMatchObject(failed(2, text));
});

test("lines are read alike wherever the input is cut, in UTF-8 or UTF-16", async () => {
  const text = '\ufeff"é😀"\r\n{"a": "}\\"",\r\n"b": [1.0]} // [\r\n\r\n3';
  for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le")]) {
    for (let cut = 2; cut < bytes.length; cut++) {
      const lines = await Array.fromAsync(jsonLines([bytes.subarray(0, cut), bytes.subarray(cut)]));
      expect(lines.filter((line) => line !== LULL).map((line) => `${line.line} ${jsonOf(line)}`)).toEqual([
        '1 "é😀"',
        '2 {"a":"}\\"","b":[1.0]}',
        "5 3",
      ]);
    }
  }
});

test("a pipe's lines are appended as they come, and read --follow prints them until it is stopped", async () => {
  const follower = shell.start(`stream read ${NS} live --follow`);
  const command = [process.execPath, MAIN, "stream", "append", NS, "live", "--url", cluster.urls[0]];
  await using writer = Bun.spawn(command, { env: {}, stdin: "pipe", stdout: "pipe" });
  for (const line of ['"one"', '"two"']) {
    await writer.stdin.write(`${line}\n`);
    await writer.stdin.flush();
    await until(line, () => follower.printed.out.includes(line));
  }
  await writer.stdin.end();
  expect(await writer.stdout.text()).toBe("Appended 2 records, from offset 1 to 2.\n");
  follower.signal("SIGINT");
  expect(await follower.exited).toBe(0);
});

test("messages are sent, received, extended, given back, redriven, acknowledged and purged", async () => {
  const queue = `${NS} jobs`;
  expect(await shell.run(`queue receive ${queue} --wait 1ms`)).toEqual({
    code: 0,
    out: "",
    err: "No message is ready.\n",
  });
  expect(await shell.json(`queue send ${queue}`, { input: "1\n2\n" })).toEqual({ ids: [1, 2] });
  expect(await shell.out(`queue send ${queue} 3.0 --priority 5`)).toBe("Sent message 3.\n");
  await shell.out(`queue send ${queue} --whole --delay 1h`, { input: '{"value":4}\n{"value":5,"delayMs":7200000}' });
  const [first, second] = await shell.json(`queue receive ${queue} --count 2`);
  expect([first.id, second.id]).toEqual([3, 1]);
  expect(await shell.out(`queue extend ${queue} ${first.receipt} ${second.receipt} --visibility 1m`)).toBe(
    "Extended 2 messages.\n",
  );
  await shell.out(`queue nack ${queue} ${first.receipt} --dead --error no\x1b[2J`);
  expect(await shell.out(`queue peek ${queue} --state dead`)).toMatch(/ERROR +VALUE\n3 .* no\\u001b\[2J +3\.0\n$/);
  expect(await shell.run(`queue ack ${queue} ${first.receipt} ${second.receipt}`)).toMatchObject({
    ...failed(4, first.receipt),
    out: "Acknowledged 1 message.\n",
  });
  expect(await shell.json(`queue redrive ${queue} 99`)).toEqual({ count: 0 });
  expect(await shell.json(`queue redrive ${queue}`)).toEqual({ count: 1 });
  expect(await shell.run(`queue peek ${queue} --limit 1`)).toMatchObject(failed(0, "more than these 1"));
  expect((await shell.run(`queue purge ${queue}`, { answer: "n" })).code).toBe(1);
  expect(await shell.json(`queue purge ${queue} --state delayed --yes`)).toEqual({ count: 2 });
  expect(await shell.out(`queue receive ${queue}`)).toMatch(/RECEIPT +VALUE\n3 .* 3\.\w+ +3\.0\n$/);
});

test("points are recorded, and queried as a table or as CSV in which no tag is a formula", async () => {
  const series = `${NS} heat`;
  await shell.out(`series record ${series} -1.5 --at 2024-01-01T00:00:00Z --tag room==1+1 --tag value=a,b`);
  const input = [1, 3]
    .map((value) => `{"value":${value},"timestamp":"2024-01-01T00:00:0${value}Z","tags":{"room":"b"}}\n`)
    .join("");
  expect(await shell.json(`series record ${series} --tag site=x`, { input })).toEqual({ count: 2 });
  expect((await shell.out(`series query ${series} --to 2024-01-01T00:00:02Z --format csv`)).split("\n")).toEqual([
    "time,room,site,tag:value,value",
    `2024-01-01T00:00:00.000Z,'=1+1,,"a,b",-1.5`,
    "2024-01-01T00:00:01.000Z,b,x,,1",
    "",
  ]);
  expect(await shell.out(`series query ${series} --tag site=x --aggregate avg --step 1h --group-by room`)).toMatch(
    /^TIME +room +VALUE\n2024-01-01T00:00:00.000Z +b +2\n$/,
  );
  await shell.out(`series record ${series}`, { input: "7\n7\n7\n" });
  expect((await shell.json(`series query ${series} --from 1h --aggregate sum`)).series[0].points[0][1]).toBe(21);
  for (const [rest, input, text] of [
    ["1,5", "", "finite number"],
    ["1 --at 1700000000", "", "seconds"],
    ["--at 5m", "1\n", "one value"],
    ["--tag a=b", '1\n"2"', "line 2"],
    ["--tag a=b", '{"value":1,"tags":{"n":1}}', "must be text"],
  ])
    expect(await shell.run(`series record ${series} ${rest}`, { input })).toMatchObject(failed(2, text));
  expect(await shell.run(`series query ${series} --step 1h`)).toMatchObject(failed(2, "--aggregate"));
});

test("batch takes the new operations, and tenant delete speaks of what they made", async () => {
  const place = { namespace: "tenant:batch/a", name: "n" };
  const input = JSON.stringify([
    { op: "append", ...place, records: [{ value: 1, headers: { value: "v" } }] },
    { op: "send", ...place, messages: [{ value: 1 }] },
    { op: "record", ...place, points: [{ value: 1, tags: { value: "v" } }] },
    { op: "ack", ...place, receipts: [] },
  ]);
  expect(await shell.out("batch -", { input })).toMatch(
    /append +n .*"last":1.*\nsend +n .*"ids".*\nrecord +n .*"count":1.*\nack +n /,
  );
  expect(await shell.run("tenant delete batch", { answer: "y" })).toMatchObject(
    failed(0, "3 keys, streams, queues and series"),
  );
  expect(await shell.json("stream list tenant:batch")).toEqual([]);
});
