/** Watching over the node and its cluster, and changing who is in it. */
import { z } from "zod";
import { ApiError } from "../../errors.ts";
import type { LeaderCall } from "../../node/messages.ts";
import { whyNotReady } from "../../node/status.ts";
import { isPeerAddress, nodeIdProblem } from "../../settings/values.ts";
import type { SnapshotReader } from "../../storage/disk.ts";
import { read } from "../consistency.ts";
import * as field from "../fields.ts";
import { type Call, operation } from "../operation.ts";

const BACKUP_CHUNK_BYTES = 256 * 1024;

const none = z.strictObject({});
const nodeId = field.text(nodeIdProblem);
const address = field.text((text) => (isPeerAddress(text) ? undefined : 'must be a host and port, such as "n4:4100"'));
const peer = z.object({ nodeId: z.string(), address: z.string(), publicUrl: z.string() });
const status = z.object({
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
    }),
  ),
});

function askLeader({ services }: Call, call: LeaderCall, forward = services.forwardWrites): Promise<unknown> {
  return services.replica.leaderCalls.call(call, forward);
}

function streamOf(reader: SnapshotReader, size: number): ReadableStream<Uint8Array> {
  let offset = 0;
  return new ReadableStream({
    async pull(controller) {
      const bytes = await reader.read(offset, Math.min(BACKUP_CHUNK_BYTES, size - offset));
      offset += bytes.length;
      controller.enqueue(bytes);
      if (offset < size && bytes.length > 0) return;
      reader.close();
      controller.close();
    },
    cancel: () => reader.close(),
  });
}

export const clusterOperations = [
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
    run(_params, { services }) {
      const reason = whyNotReady(services.node);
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
    run: (_params, { services }) => services.openApi(),
  }),
  operation({
    name: "node/metrics",
    summary: "Gives this node's metrics, for Prometheus.",
    access: "monitor",
    routes: [{ method: "GET", path: "/metrics", root: true }],
    mediaType: "text/plain; version=0.0.4; charset=utf-8",
    params: none,
    result: z.string(),
    run: async (_params, { services }) => new Response(await services.metricsText()),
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
    run: ({ from }, call) =>
      from === "leader" ? askLeader(call, { name: "status" }, true) : call.services.replica.status(),
  }),
  operation({
    name: "cluster/join",
    summary: "Adds a node as a learner, which becomes a voter once it has caught up.",
    access: "manage",
    routes: [{ method: "POST", path: "/cluster/join" }],
    params: z.strictObject({ nodeId, address, forward: field.forward }),
    result: status,
    run: ({ forward, ...member }, call) => askLeader(call, { name: "join", ...member }, forward),
  }),
  operation({
    name: "cluster/remove",
    summary: "Removes a member.",
    access: "manage",
    routes: [{ method: "POST", path: "/cluster/remove" }],
    params: z.strictObject({ nodeId, forward: field.forward }),
    result: status,
    run: ({ forward, ...member }, call) => askLeader(call, { name: "remove", ...member }, forward),
  }),
  operation({
    name: "cluster/transfer",
    summary: "Hands leadership to the named voter, or to the best placed one.",
    access: "manage",
    routes: [{ method: "POST", path: "/cluster/transfer" }],
    params: z.strictObject({ nodeId: nodeId.optional(), forward: field.forward }),
    result: status,
    run: ({ forward, ...member }, call) => askLeader(call, { name: "transfer", ...member }, forward),
  }),
  operation({
    name: "cluster/verify",
    summary: "Has every member hash its state at the same log index.",
    access: "inspect",
    slow: true,
    routes: [{ method: "GET", path: "/cluster/verify" }],
    params: z.strictObject({ forward: field.forward }),
    result: z.object({ ok: z.boolean(), index: z.int(), hashes: z.record(z.string(), z.string().nullable()) }),
    run: ({ forward = true }, call) => askLeader(call, { name: "verify" }, forward),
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
    async run(params, call) {
      const { state, snapshots, node } = call.services;
      await read(call, params, () => node.guard(() => state.fsm.commit()));
      if (node.appliedIndex === 0) throw new ApiError("unavailable", "This node holds nothing yet.");
      const { snapshot, reader } = await snapshots.backup();
      if (call.signal?.aborted) reader.close();
      const headers = {
        "content-disposition": `attachment; filename="concordance-${snapshot.index}.backup"`,
        "concordance-backup-bytes": String(snapshot.size),
      };
      return new Response(call.signal?.aborted ? null : streamOf(reader, snapshot.size), { headers });
    },
  }),
];
