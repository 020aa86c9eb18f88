/** Has every replica check and hash its state at one log index, and has those that are damaged or differ rebuilt. */
import { ApiError, DamageError } from "../../errors.ts";
import type { Command } from "../../fsm/command.ts";
import { verificationMark as mark } from "../../fsm/marks.ts";
import { hasQuorum, type Membership } from "../../raft/membership.ts";
import type { LogEntry, Position } from "../../raft/types.ts";
import { COMMAND_VERSION } from "../../versions.ts";
import type { MessageOf } from "../messages.ts";
import type { RaftNode } from "../raft-node.ts";

export interface Verification {
  ok: boolean;
  index: number;
  hashes: Record<string, string | null>;
}

const OWN_HASH_TIMEOUT_MS = 600_000;
/** In place of the hash of a state that fails its own checks. */
const DAMAGED = "damaged";
/** Lets the verdict leave a damaged node before the node stops to repair itself. */
const VERDICT_MS = 50;

type Needs = Pick<
  RaftNode,
  "raft" | "fsm" | "ports" | "settings" | "conditions" | "propose" | "send" | "updateIdentity" | "wake" | "fail"
>;

export class Verifier {
  readonly #node: Needs;
  readonly #isAwaited: () => boolean;
  /** Where the log ended at start. */
  readonly #foundEnd: Position;
  /** The hashes that have come in for the verification that this node is running. */
  #reports: { from: string; index: number; hash: string }[] | undefined;
  #running: Promise<unknown> = Promise.resolve();
  #next: Promise<Verification> | undefined;
  #own: { index: number; hash: string } | undefined;
  #damage: { error: DamageError; waitedMs: number } | undefined;
  #hashesUnderWay = 0;
  #sinceMs = 0;

  /** `isAwaited` says whether a client of this node is waiting for the leader's verdict. */
  constructor(node: Needs, isAwaited: () => boolean) {
    this.#isAwaited = isAwaited;
    this.#node = node;
    this.#foundEnd = { index: node.raft.log.lastIndex, term: node.raft.log.lastTerm };
  }

  readonly onApply = ({ index, term, time }: LogEntry, command: Command | undefined): void => {
    if (command?.type !== mark.type) return;
    // Marks found at start are only being applied again. One of a later term is new: it replaced an uncommitted entry.
    if (index <= this.#foundEnd.index && term <= this.#foundEnd.term) return;
    const { raft, settings } = this.#node;
    // A node that is catching up passes old marks that nobody waits for. It skips them while it is busy hashing.
    const stale = raft.log.lastTime - time > settings.proposalTimeoutMs;
    if (!stale || this.#hashesUnderWay === 0) this.#hash(index, (command as Command<{ by: string }>).args.by);
  };

  readonly onHash = (from: string, { index, hash }: MessageOf<"stateHash">): void => {
    if (this.#hashesAlike(from)) this.#reports?.push({ from, index, hash });
  };

  readonly onDiverged = (_from: string, { index, hash }: MessageOf<"diverged">): void =>
    this.#noteMajority(index, hash);

  /** For the leader. Calls that arrive during one verification share the next. */
  verify(): Promise<Verification> {
    if (!this.#next) {
      this.#next = this.#running.then(() => {
        this.#next = undefined;
        return this.#run().finally(() => {
          this.#reports = undefined;
        });
      });
      this.#running = this.#next.catch(() => {});
    }
    return this.#next;
  }

  readonly tick = (elapsedMs: number): void => {
    const { raft, settings } = this.#node;
    this.#sinceMs += elapsedMs;
    if (this.#damage) {
      this.#damage.waitedMs = this.#reports || this.#isAwaited() ? 0 : this.#damage.waitedMs + elapsedMs;
      if (this.#damage.waitedMs >= VERDICT_MS) throw this.#damage.error;
    }
    if (this.#sinceMs < settings.verifyIntervalMs || !raft.leading || this.#damage) return;
    this.#sinceMs = 0;
    // One that fails, as when the leader changes, is simply due again.
    this.verify().catch(() => {});
  };

  /** Whether a peer is in reach and runs this release. Another release lays the same data out differently. */
  #hashesAlike(peer: string): boolean {
    return this.#node.ports.network.peers.get(peer)?.version === COMMAND_VERSION;
  }

  async #run(): Promise<Verification> {
    const node = this.#node;
    const { raft, ports, conditions, settings } = node;
    if (this.#damage) throw new ApiError("unavailable", "The leader is about to repair its state. Retry.");
    const reports: { from: string; index: number; hash: string }[] = [];
    this.#reports = reports;
    const startedAt = ports.clock.monotonic();
    await conditions.until(() => this.#hashesUnderWay === 0, OWN_HASH_TIMEOUT_MS);
    const index = (await node.propose(
      { type: mark.type, args: { by: raft.self } },
      { forward: false, upkeep: true },
    )) as number;
    const { config } = node.fsm.store.applied;
    const hashOf = (id: string): string | null =>
      reports.find((at) => at.from === id && at.index === index)?.hash ?? null;
    await conditions.until(() => this.#hashesUnderWay === 0, OWN_HASH_TIMEOUT_MS);
    const awaited = (id: string): boolean => hashOf(id) === null && this.#hashesAlike(id);
    const patienceMs = settings.proposalTimeoutMs + 3 * (ports.clock.monotonic() - startedAt);
    await conditions.until(() => !config.members.some((member) => awaited(member.incarnation)), patienceMs);
    this.#expelMinority(index, config, (id) => (hashOf(id) === DAMAGED ? null : hashOf(id)));
    const hashes = config.members.map((member) => [member.nodeId, hashOf(member.incarnation)] as const);
    const ok = hashes.every(([, hash]) => hash !== null && hash !== DAMAGED && hash === hashes[0]?.[1]);
    return { ok, index, hashes: Object.fromEntries(hashes) };
  }

  #expelMinority(index: number, config: Membership, hashOf: (id: string) => string | null): void {
    const { raft, ports, send } = this.#node;
    const hashes = new Set(config.members.map((member) => hashOf(member.incarnation)).filter((hash) => hash !== null));
    if (hashes.size <= 1) return;
    const hash = [...hashes].find((candidate) => hasQuorum(config, (id) => hashOf(id) === candidate));
    if (hash === undefined) {
      ports.logger.error({ index }, "The replicas differ, and no majority agrees. Restore the cluster from a backup.");
      return;
    }
    for (const { incarnation, nodeId } of config.members) {
      if ((hashOf(incarnation) ?? hash) === hash) continue;
      ports.logger.error({ index, member: nodeId }, "A member's state differs from the majority's");
      if (incarnation === raft.self) this.#noteMajority(index, hash);
      else send(incarnation, { type: "diverged", index, hash });
    }
  }

  /** Applying stands still only until the disk has finished any earlier hash and pinned the state. */
  #hash(index: number, by: string): void {
    const node = this.#node;
    this.#sinceMs = 0;
    this.#hashesUnderWay++;
    const report = (hash: string): void => {
      this.#hashesUnderWay--;
      this.#own = { index, hash };
      if (by === node.raft.self) this.#reports?.push({ from: by, index, hash });
      else if (this.#hashesAlike(by)) node.send(by, { type: "stateHash", index, hash });
      node.wake();
    };
    const damaged = (error: unknown): string => {
      if (!(error instanceof DamageError)) throw error;
      this.#damage ??= { error, waitedMs: 0 };
      return DAMAGED;
    };
    node.ports.disk.state.hash(node.fsm.store.hold()).catch(damaged).then(report, node.fail);
  }

  #noteMajority(index: number, majorityHash: string): void {
    if (this.#own?.index !== index || this.#own.hash === majorityHash) return;
    this.#own = undefined;
    this.#node.updateIdentity({ diverged: true });
  }
}
