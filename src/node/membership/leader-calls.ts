/** Takes an operator's request to the leader over the peer link, and brings back the answer. */
import { ApiError } from "../../errors.ts";
import type { LeaderCall, MessageOf } from "../messages.ts";
import { randomInteger } from "../ports.ts";
import type { RaftNode } from "../raft-node.ts";
import type { Administration } from "./administration.ts";

const LEADERLESS_PATIENCE_MS = 2000;
/** Hashing takes as long as the state is large. */
const VERIFY_TIMEOUT_MS = 600_000;

type Needs = Pick<RaftNode, "raft" | "ports" | "settings" | "conditions" | "send" | "notLeader" | "fail">;

export class LeaderCalls {
  /** Verifications that this node has asked its leader for, and has yet to hear of. */
  verifications = 0;
  readonly #node: Needs;
  readonly #administration: Pick<Administration, "perform">;
  readonly #replies = new Map<number, MessageOf<"callReply"> | undefined>();

  constructor(node: Needs, administration: Pick<Administration, "perform">) {
    this.#node = node;
    this.#administration = administration;
  }

  readonly onCall = (from: string, { id, call }: MessageOf<"call">): void => {
    const { send, fail } = this.#node;
    this.#administration.perform(call).then(
      (result) => send(from, { type: "callReply", id, result }),
      (error) => (error instanceof ApiError ? send(from, { type: "callReply", id, error: error.body }) : fail(error)),
    );
  };

  readonly onReply = (_from: string, reply: MessageOf<"callReply">): void => {
    if (this.#replies.has(reply.id)) this.#replies.set(reply.id, reply);
  };

  async call(call: LeaderCall, forward: boolean): Promise<unknown> {
    const node = this.#node;
    const { raft, ports, conditions, settings } = node;
    const linked = (): boolean => ports.network.peers.has(raft.leader ?? "");
    await conditions.until(() => raft.leading !== undefined || linked(), LEADERLESS_PATIENCE_MS);
    const { leader } = raft;
    if (raft.leading) return this.#administration.perform(call);
    if (leader === undefined || !forward) throw node.notLeader();
    const id = randomInteger(ports.random);
    this.#replies.set(id, undefined);
    node.send(leader, { type: "call", id, call });
    const onlyReads = call.name === "status" || call.name === "verify";
    const lost = (): boolean => !ports.network.peers.has(leader) || (onlyReads && raft.leader !== leader);
    const timeoutMs = call.name === "verify" ? VERIFY_TIMEOUT_MS : 3 * settings.proposalTimeoutMs;
    this.verifications += Number(call.name === "verify");
    await conditions.until(() => this.#replies.get(id) !== undefined || lost(), timeoutMs);
    this.verifications -= Number(call.name === "verify");
    const reply = this.#replies.get(id);
    this.#replies.delete(id);
    if (!reply && !onlyReads) {
      throw new ApiError("outcome_unknown", "The leader did not answer, and may still act on this. Check the status.");
    }
    if (!reply || reply.error?.code === "not_leader")
      throw new ApiError("unavailable", "The leader has just changed. Retry.");
    if (reply.error) throw ApiError.from(reply.error);
    return reply.result;
  }
}
