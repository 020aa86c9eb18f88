/** Watching over the node and its cluster, and changing who is in it. */
import { z } from "zod";
import * as field from "../../api/fields.ts";
import type { NodeControls } from "../../api/node-controls.ts";
import { operationsOver } from "../../api/operation.ts";
import { LIMITS } from "../../limits.ts";
import { isPeerAddress, nodeIdProblem } from "../../settings/values.ts";
import type { SnapshotReader } from "../../storage/disk.ts";
import { changeOnce } from "./once.ts";

const BACKUP_CHUNK_BYTES = 256 * 1024;

const none = z.strictObject({});
const nodeId = field.text(nodeIdProblem);
const address = field.text((text) =>
  isPeerAddress(text)
    ? undefined
    : `must be a host and port of up to ${LIMITS.addressChars} characters, such as "n4:4100"`,
);
const peer = z.object({ nodeId: z.string(), address: z.string(), publicUrl: z.string() }).meta({ title: "Peer" });
const status = z
  .object({
    nodeId: z.string(),
    clusterId: z.string().nullable(),
    version: z.string(),
    role: z.enum(["leader", "follower", "candidate"]),
    term: z.int(),
    leader: peer.nullable(),
    ready: z.boolean(),
    reason: z.string().optional(),
    commitIndex: z.int(),
    appliedIndex: z.int(),
    firstLogIndex: z.int(),
    snapshotIndex: z.int(),
    seq: z.int(),
    members: z.array(
      peer.extend({
        voter: z.boolean(),
        state: z.enum(["joining", "alive", "suspect", "dead"]).optional(),
        lag: z.int().optional().describe("Committed log entries that it has not acknowledged."),
        lastContactMs: z.int().optional(),
        pendingWrites: z.int().optional().describe("Eventual writes that it holds, and the log has yet to order."),
        pendingAgeMs: z.int().optional().describe("Of the oldest of those."),
      }),
    ),
    warning: z.string().optional().describe("What a removal may have lost."),
  })
  .meta({ title: "ClusterStatus" });

const reading = z.object({
  nodeId: z.string(),
  ageMs: z.int(),
  requestsPerSecond: z.number(),
  failuresPerSecond: z.number().describe("Calls that ended as unavailable, outcome_unknown or internal."),
  latencyMs: z.number().nullable().describe("The 99th percentile of the calls that do not wait."),
  flushMs: z.number().nullable().describe("The 99th percentile."),
  lags: z.array(z.object({ nodeId: z.string(), lag: z.int() })).describe("Empty unless the member was the leader."),
});

function streamOf(reader: SnapshotReader, size: number): ReadableStream<Uint8Array> {
  let offset = 0;
  return new ReadableStream({
    async pull(controller) {
      const bytes = await reader.read(offset, Math.min(BACKUP_CHUNK_BYTES, size - offset)).catch((error) => {
        reader.close();
        throw error;
      });
      offset += bytes.length;
      controller.enqueue(bytes);
      if (offset < size && bytes.length > 0) return;
      reader.close();
      controller.close();
    },
    cancel: () => reader.close(),
  });
}

const operation = operationsOver<NodeControls>();

export const operations = [
  operation({
    name: "node/health",
    summary: "Answers for as long as the process runs.",
    access: "public",
    routes: [{ method: "GET", path: "/health" }],
    params: none,
    result: z.object({ ok: z.literal(true) }),
    run: () => ({ ok: true }),
  }),
  operation({
    name: "node/ready",
    summary: "Says whether this node is a voter that has a leader and has caught up. If not, the status is 503.",
    access: "public",
    routes: [{ method: "GET", path: "/ready", status: (result) => ((result as { ok: boolean }).ok ? 200 : 503) }],
    params: none,
    result: z.object({ ok: z.boolean(), reason: z.string().optional() }),
    run(_params, _call, node) {
      const reason = node.whyNotReady();
      return { ok: reason === undefined, reason };
    },
  }),
  operation({
    name: "node/openapi",
    summary: "Describes the REST interface.",
    access: "public",
    routes: [{ method: "GET", path: "/openapi.json" }],
    params: none,
    result: z.looseObject({ openapi: z.string() }),
    run: (_params, _call, node) => node.openApi(),
  }),
  operation({
    name: "node/metrics",
    summary: "Gives this node's metrics, for Prometheus.",
    access: "monitor",
    routes: [{ method: "GET", path: "/metrics", root: true }],
    mediaType: "text/plain; version=0.0.4; charset=utf-8",
    params: none,
    result: z.string(),
    run: (_params, _call, node) => new Response(node.metricsText()),
  }),
  operation({
    name: "cluster/status",
    summary: "Shows the cluster as this node sees it, or as the leader does.",
    access: "monitor",
    routes: [{ method: "GET", path: "/cluster/status" }],
    params: z.strictObject({
      from: z.enum(["self", "leader"]).optional().describe("Only the leader knows each member's state and lag."),
    }),
    result: status,
    run: ({ from }, _call, node) => (from === "leader" ? node.askLeader({ name: "status" }, true) : node.status()),
  }),
  operation({
    name: "cluster/activity",
    summary:
      "Gives the last minutes of every member's requests, latency, flush time and lag, as this node has heard them.",
    access: "monitor",
    routes: [{ method: "GET", path: "/cluster/activity" }],
    params: none,
    result: z.object({ stepMs: z.int(), spanMs: z.int(), readings: z.array(reading) }),
    run: (_params, _call, node) => node.activity(),
  }),
  operation({
    name: "cluster/join",
    summary: "Adds a node as a learner, which becomes a voter once it has caught up.",
    access: "manage",
    routes: [{ method: "POST", path: "/cluster/join" }],
    params: z.strictObject({ nodeId, address, ...field.writeOptions }),
    result: status,
    run: ({ forward, requestId, ...member }, call, node) =>
      changeOnce({ name: "join", ...member }, { forward, requestId }, call, node),
  }),
  operation({
    name: "cluster/remove",
    summary: "Removes a member.",
    access: "manage",
    routes: [{ method: "POST", path: "/cluster/remove" }],
    params: z.strictObject({ nodeId, ...field.writeOptions }),
    result: status,
    run: ({ forward, requestId, ...member }, call, node) =>
      changeOnce({ name: "remove", ...member }, { forward, requestId }, call, node),
  }),
  operation({
    name: "cluster/transfer",
    summary: "Hands leadership to the named voter, or to the best placed one.",
    access: "manage",
    routes: [{ method: "POST", path: "/cluster/transfer" }],
    params: z.strictObject({ nodeId: nodeId.optional(), ...field.writeOptions }),
    result: status,
    run: ({ forward, requestId, ...member }, call, node) =>
      changeOnce({ name: "transfer", ...member }, { forward, requestId }, call, node),
  }),
  operation({
    name: "cluster/verify",
    summary: "Has every member check and hash its state at the same log index.",
    access: "inspect",
    slow: true,
    routes: [{ method: "GET", path: "/cluster/verify" }],
    params: z.strictObject({ forward: field.forward }),
    result: z.object({ ok: z.boolean(), index: z.int(), hashes: z.record(z.string(), z.string().nullable()) }),
    run: ({ forward = true }, _call, node) => node.askLeader({ name: "verify" }, forward),
  }),
  operation({
    name: "cluster/backup",
    summary: "Streams a consistent, checksummed copy of the state.",
    access: "inspect",
    slow: true,
    routes: [{ method: "GET", path: "/backup" }],
    mediaType: "application/octet-stream",
    params: z.strictObject({ consistency: field.readOptions.consistency }),
    result: z.string().meta({ contentMediaType: "application/octet-stream" }),
    async run(params, call, node) {
      if (params.consistency !== "local") await node.settle();
      // Waits until the state is as new as the caller asked for.
      await call.read(params, () => {});
      const { snapshot, reader } = await node.backUp();
      if (call.abandoned) reader.close();
      const headers = {
        "content-disposition": `attachment; filename="concordance-${snapshot.index}.backup"`,
        "concordance-backup-bytes": String(snapshot.size),
      };
      return new Response(call.abandoned ? null : streamOf(reader, snapshot.size), { headers });
    },
  }),
];
