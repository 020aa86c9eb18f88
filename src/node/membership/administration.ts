/** What operators ask of the leader: its status, a verification, and changes to the membership or leadership. */
import { ApiError, invalid, tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Leader } from "../../raft/leader.ts";
import type { Member, Membership } from "../../raft/membership.ts";
import type { LeaderCall } from "../messages.ts";
import type { RaftNode } from "../raft-node.ts";
import type { Verifier } from "../recovery/verifier.ts";
import type { Status } from "../status.ts";
import { invitation, isInvitation, memberAt, without } from "./roster.ts";

const HANDOVER_ATTEMPTS = 2;

type Needs = Pick<
  RaftNode,
  "raft" | "ports" | "settings" | "conditions" | "leaving" | "barrier" | "notLeader" | "wake" | "resident"
>;

export class Administration {
  readonly #node: Needs;
  readonly #verifier: Pick<Verifier, "verify">;
  readonly #status: () => Status;

  constructor(node: Needs, verifier: Pick<Verifier, "verify">, status: () => Status) {
    this.#node = node;
    this.#verifier = verifier;
    this.#status = status;
  }

  async perform(call: LeaderCall): Promise<unknown> {
    this.#leader();
    if (call.name === "verify") return this.#verifier.verify();
    if (call.name === "join") await this.#change(() => this.#withInvitation(call.nodeId, call.address));
    if (call.name === "remove") return await this.#remove(call.nodeId);
    if (call.name === "transfer") await this.#transfer(call.nodeId);
    return this.#status();
  }

  /** For a shutdown: stops standing for election, and hands over leadership if there is anyone to take it. */
  async leave(): Promise<void> {
    const node = this.#node;
    node.leaving = true;
    for (let attempt = 0; attempt < HANDOVER_ATTEMPTS && node.raft.leading?.successor(); attempt++) {
      try {
        await this.#transfer(undefined, 3 * node.settings.electionTimeoutMaxMs);
        // Wait for the successor's first commit. A follower that lost its link to this node before that could not
        // tell what became of the writes that it had forwarded.
        await node.barrier();
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
      }
    }
  }

  async #remove(nodeId: string): Promise<Status & { warning?: string }> {
    const { raft, resident, ports } = this.#node;
    const remove = (): Promise<void> => this.#change(() => without(raft.log.config, this.#member(nodeId)));
    // One that is just being added, or replaced, is found or not when its turn comes.
    const incarnation = raft.log.config.members.find((member) => member.nodeId === nodeId)?.incarnation;
    await (incarnation === undefined ? remove() : resident.dismiss(incarnation, remove));
    if (resident.backlogOf(raft.self) === undefined) return this.#status();
    const warning = `If "${nodeId}" was out of reach, the writes to eventual namespaces that only it holds are lost.`;
    ports.logger.warn({ member: nodeId }, warning);
    return { ...this.#status(), warning };
  }

  /** Hands leadership to the named voter, or to the one that can take it soonest. */
  async #transfer(nodeId: string | undefined, timeoutMs = this.#node.settings.proposalTimeoutMs): Promise<void> {
    const { raft, conditions } = this.#node;
    const leader = this.#leader();
    const named = nodeId === undefined ? undefined : this.#member(nodeId);
    const target = named?.incarnation ?? leader.successor();
    if (target === raft.self) return;
    if (target === undefined) throw new ApiError("conflict", "No other voter is reachable to take over.");
    if (named && !(named.voter && leader.isReachable(target))) {
      throw new ApiError("conflict", `"${nodeId}" cannot lead, because it is not a voter or is not answering.`);
    }
    if (leader.transfer) throw new ApiError("conflict", "Another transfer is under way. Try again in a moment.");
    leader.transferTo(target);
    this.#node.wake();
    const settled = (): boolean => (raft.leading === leader ? !leader.transfer : raft.leader !== undefined);
    if (!(await conditions.until(settled, timeoutMs))) {
      throw new ApiError("outcome_unknown", "The transfer began, but no leader has come of it yet. Check the status.");
    }
    if (raft.leading || (named && raft.leader !== target)) {
      throw new ApiError("conflict", "The chosen node did not take over in time. Check its status, and try again.");
    }
  }

  #leader(): Leader {
    const { leading } = this.#node.raft;
    if (!leading) throw this.#node.notLeader();
    return leading;
  }

  #member(nodeId: string): Member {
    const member = this.#node.raft.log.config.members.find((candidate) => candidate.nodeId === nodeId);
    if (!member) throw new ApiError("not_found", `The cluster has no member "${nodeId}". Its status lists them.`);
    return member;
  }

  #withInvitation(nodeId: string, address: string): Membership | undefined {
    const { config } = this.#node.raft.log;
    // A follower of release 1.0.0 forwards whatever it is given.
    if (address.length > LIMITS.addressChars)
      throw invalid(`address is longer than ${LIMITS.addressChars} characters.`);
    const namesake = config.members.find((member) => member.nodeId === nodeId);
    if (namesake?.address === address) return undefined;
    const clash = namesake && !isInvitation(namesake) ? namesake : memberAt(config, address);
    if (clash) {
      const remedy = "Remove it first. To move a member, restart it on its new address.";
      throw new ApiError("conflict", `"${clash.nodeId}" is a member at ${clash.address}. ${remedy}`);
    }
    const members = [...config.members.filter((member) => member !== namesake), invitation(nodeId, address)];
    if (members.length > LIMITS.members) throw tooLarge("The cluster", LIMITS.members, "members");
    return { ...config, members };
  }

  /** Waits its turn, makes the change that `plan` gives at that moment, and waits until it has committed. */
  async #change(plan: () => Membership | undefined): Promise<void> {
    const { raft, conditions, settings, ports } = this.#node;
    const deadline = ports.clock.monotonic() + settings.proposalTimeoutMs;
    const isFree = (leader: Leader): boolean =>
      leader.canChangeMembership && this.#node.resident.allowsMembershipChange;
    while (!isFree(this.#leader())) {
      if (!(await conditions.until(() => !raft.leading || isFree(raft.leading), deadline - ports.clock.monotonic()))) {
        throw new ApiError(
          "unavailable",
          "An earlier change of membership has not been completed. Nothing was applied; retry.",
        );
      }
    }
    const next = plan();
    if (!next) return;
    const { term } = raft;
    const index = this.#leader().changeMembership(next);
    if (index === "no-voters") throw new ApiError("conflict", "The last voter cannot be removed.");
    if (typeof index !== "number") {
      throw new ApiError(
        "conflict",
        "That would leave no reachable quorum. Bring back or remove the silent members first.",
      );
    }
    this.#node.wake();
    await conditions.until(() => raft.log.commitIndex >= index, settings.proposalTimeoutMs);
    if (raft.log.commitIndex < index || raft.log.termAt(index) !== term) {
      throw new ApiError(
        "outcome_unknown",
        "The change was proposed but not confirmed, and may still apply. Check the status.",
      );
    }
  }
}
