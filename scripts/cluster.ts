/**
 * Runs three local nodes for each shard, with forwarding on, until Ctrl-C. They take ports in a row, and further arguments
 * go to each.
 */
import { join } from "node:path";
import { parseArgs } from "node:util";
import { MAIN } from "../test/support/local-cluster.ts";

const SIZE = 3;
const OWN = {
  port: { type: "string", default: "4100" },
  "data-dir": { type: "string", default: "data/cluster" },
  shards: { type: "string", default: "1" },
  "resp-listen": { type: "string", default: process.env.CONCORDANCE_RESP_LISTEN ?? "" },
} as const;
const argv = process.argv.slice(2);
const { values, tokens } = parseArgs({ args: argv, options: OWN, strict: false, tokens: true });
const ownPlaces = tokens.flatMap((token) => {
  if (token.kind !== "option" || !(token.name in OWN)) return [];
  return token.inlineValue ? [token.index] : [token.index, token.index + 1];
});
const passed = argv.filter((_, place) => !ownPlaces.includes(place));
if (!/^[1-9]$/.test(String(values.shards))) {
  console.error("--shards takes a number from 1 to 9.");
  process.exit(2);
}
const addresses = Array.from(
  { length: SIZE * Number(values.shards) },
  (_, offset) => `127.0.0.1:${Number(values.port) + offset}`,
);
const addressesOf = (shard: number): string => addresses.slice(SIZE * shard, SIZE * (shard + 1)).join(",");

/** An address that is malformed, or leaves the port to the system, goes to the node as it is. */
function respFlags(offset: number): string[] {
  const first = values["resp-listen"];
  if (typeof first !== "string") return ["--resp-listen"];
  return first ? ["--resp-listen", first.replace(/(?<=:)[1-9]\d*$/, (port) => `${Number(port) + offset}`)] : [];
}

async function relay(nodeId: string, stream: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<void> {
  let rest = "";
  for await (const text of stream.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) {
      const { msg, time: _time, level: _level, ...fields } = line.startsWith("{") ? JSON.parse(line) : { msg: line };
      console.log(`${nodeId}  ${msg}${Object.keys(fields).length > 0 ? `  ${JSON.stringify(fields)}` : ""}`);
    }
  }
}

const nodes = addresses.map((address, position) => {
  const nodeId = `n${position + 1}`;
  const flags = ["--node-id", nodeId, "--listen", address, "--data-dir", join(String(values["data-dir"]), nodeId)];
  const shard = Math.floor(position / SIZE);
  const cluster = ["--bootstrap", "--join", addressesOf(shard), "--follower-writes", "forward"];
  if (shard > 0) cluster.push("--shard", `shard${shard + 1}`, "--home", addressesOf(0));
  const child = Bun.spawn([process.execPath, MAIN, ...flags, ...cluster, ...passed, ...respFlags(position)], {
    stdio: ["ignore", "pipe", "pipe"],
  });
  console.log(`${nodeId}  http://${address}  pid ${child.pid}`);
  const relayed = Promise.all([relay(nodeId, child.stdout), relay(nodeId, child.stderr)]);
  const ended = Promise.all([child.exited, relayed]).then(([code]) => {
    console.log(`${nodeId}  exited (${child.signalCode ?? code})`);
    // A node that is killed is an experiment. One that gives up by itself means that this cluster cannot run.
    if (child.signalCode === null && code !== 0) stopAll(1);
  });
  return { child, ended };
});

function stopAll(exitCode: number): void {
  process.exitCode ||= exitCode;
  for (const { child } of nodes) child.kill("SIGTERM");
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stopAll(0));
await Promise.all(nodes.map((node) => node.ended));
