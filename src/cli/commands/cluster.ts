/** The commands that inspect the cluster and change its members: `status`, `member` and `verify`. */
import type { Command } from "commander";
import { type ClusterStatus, UnavailableError } from "../../client/index.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import type { Columns } from "../output.ts";

type Member = ClusterStatus["members"][number];

export function addClusterCommands(program: Command, run: Invocation): void {
  program
    .command("status")
    .description("show the leader, the term and each member's lag; fails without a leader")
    .option("--local", "show the answering node's own view, and not the leader's")
    .action(({ local }: { local?: boolean }) => showStatus(run, local));
  addMemberCommands(program.command("member").description("manage the cluster's members"), run);
  program
    .command("verify")
    .description("check that every member holds the same data")
    .action(() => verify(run));
}

function addMemberCommands(member: Command, run: Invocation): void {
  member
    .command("list")
    .alias("ls")
    .description("list the members")
    .action(async () => {
      const status = await readStatus(run);
      run.output.list(membersOf(status), memberColumns(status), "This node has not joined a cluster.");
    });
  member
    .command("add <node-id> <address>")
    .alias("join")
    .description("add a node; one started with --join adds itself")
    .action(async (nodeId: string, address: string) => {
      const status = await run.client.cluster.join(nodeId, address);
      run.output.result(status, `Added ${nodeId}. It votes once it has caught up.`);
    });
  member
    .command("remove <node-id>")
    .alias("rm")
    .description("take a node out of the cluster")
    .action(async (nodeId: string) => {
      const status = await run.client.cluster.remove(nodeId);
      run.output.result(status, `Removed ${nodeId}.`);
      if (status.warning) run.output.note(`warning: ${status.warning}`);
    });
  member
    .command("transfer [node-id]")
    .description("hand the leadership to this voter, or to the best placed")
    .action(async (nodeId: string | undefined) => {
      const status = await run.client.cluster.transfer(nodeId);
      run.output.result(status, `The leader is now ${status.leader?.nodeId ?? "being elected"}.`);
    });
}

/** Only the leader knows each member's lag. Without one, the answering node's own view is all there is. */
async function readStatus({ client }: Invocation): Promise<ClusterStatus> {
  const own = await client.cluster.status();
  if (!own.leader || own.role === "leader") return own;
  return await client.cluster.status({ from: "leader", timeoutMs: 2000 }).catch((error: unknown) => {
    if (error instanceof UnavailableError) return client.cluster.status();
    throw error;
  });
}

async function showStatus(run: Invocation, local: boolean | undefined): Promise<void> {
  const { client, output } = run;
  const status = local ? await client.cluster.status() : await readStatus(run);
  output.details(status, {
    Cluster: status.clusterId,
    Leader: status.leader?.nodeId ?? "none",
    Term: status.term,
    Seq: status.seq,
    Log: `committed to ${status.commitIndex}, applied to ${status.appliedIndex}, snapshot at ${status.snapshotIndex}`,
    "Seen by": `${status.nodeId} (${status.role}, version ${status.version})`,
    "Not ready": status.reason,
  });
  if (!output.isJson && status.members.length > 0) {
    output.line("");
    output.table(membersOf(status), memberColumns(status));
  }
  if (!status.leader) throw new CliError("unavailable", `${status.nodeId} knows of no leader.`);
}

function membersOf({ members }: ClusterStatus): Member[] {
  return members.toSorted((a, b) => compareIds(a.nodeId, b.nodeId));
}

/** A node gives its members in the order in which they joined, which is chance. */
function compareIds(left: string, right: string): number {
  return left.localeCompare(right, "en", { numeric: true });
}

function backlogOf({ pendingWrites, pendingAgeMs = 0 }: Member): string | number | undefined {
  return pendingWrites ? `${pendingWrites}, for ${Math.round(pendingAgeMs / 1000)} s` : pendingWrites;
}

function memberColumns({ leader, members }: ClusterStatus): Columns<Member> {
  const leads = ({ nodeId }: Member): boolean => nodeId === leader?.nodeId;
  return {
    NODE: ({ nodeId }) => nodeId,
    ROLE: (member) => (leads(member) ? "leader" : member.voter ? "follower" : "learner"),
    STATE: ({ state }) => state,
    LAG: ({ lag }) => lag,
    ...(members.some(({ pendingWrites }) => pendingWrites !== undefined) && { PENDING: backlogOf }),
    "LAST CONTACT": (member) =>
      typeof member.lastContactMs === "number" && !leads(member) ? `${Math.round(member.lastContactMs)} ms ago` : null,
    ADDRESS: ({ address }) => address,
  };
}

async function verify({ client, output }: Invocation): Promise<void> {
  const verdict = await output.during("Hashing every member's data", client.cluster.verify());
  const hashes = Object.entries(verdict.hashes).sort(([a], [b]) => compareIds(a, b));
  if (output.isJson) output.json(verdict);
  else output.table(hashes, { NODE: ([nodeId]) => nodeId, HASH: ([, hash]) => hash ?? "no answer" });
  if (verdict.ok) {
    if (!output.isJson) output.line(`Every member holds the same data at index ${verdict.index}.`);
    return;
  }
  const damaged = hashes.flatMap(([nodeId, hash]) => (hash === "damaged" ? [nodeId] : []));
  if (damaged.length > 0) {
    throw new CliError("failed", `The state of ${damaged.join(", ")} is damaged, and is being rebuilt. Verify again.`);
  }
  const differ = new Set(hashes.map(([, hash]) => hash).filter((hash) => hash !== null)).size > 1;
  if (differ) throw new CliError("failed", `The members hold different data at index ${verdict.index}.`);
  throw new CliError("unavailable", "Not every member answered, or they run different releases.");
}
