/** Has every replica hash its state at one log index, and has those that differ from the majority rebuilt. */
import type { Command } from "../fsm/command.ts";
import { verificationMark as mark } from "../fsm/marks.ts";
import { hasQuorum, type Membership } from "../raft/membership.ts";
import type { RaftNode } from "./raft-node.ts";

export interface Verification {
  ok: boolean;
  index: number;
  hashes: Record<string, string | null>;
}

const OWN_HASH_TIMEOUT_MS = 600_000;

export class Verifier {
  readonly #node: RaftNode;
  /** The hashes that have come in for the verification that this node is running. */
  #reports: { from: string; index: number; hash: string }[] | undefined;
  #running: Promise<unknown> = Promise.resolve();
  #next: Promise<Verification> | undefined;
  #own: { index: number; hash: string } | undefined;
  #hashesUnderWay = 0;
  #sinceMs = 0;

  constructor(node: RaftNode) {
    this.#node = node;
    const replayedIndex = node.raft.log.lastIndex;
    node.onApply.push(({ index, time }, command) => {
      if (command?.type !== mark.type || index <= replayedIndex) return;
      // A node that is catching up passes marks that nobody waits for any more, and must not queue up for each.
      const stale = node.raft.log.lastTime - time > node.settings.proposalTimeoutMs;
      if (!stale || this.#hashesUnderWay === 0) this.#hash(index, (command as Command<{ by: string }>).args.by);
    });
    node.onTick.push((elapsedMs) => this.#tick(elapsedMs));
    node.handlers.stateHash = (from, { index, hash }) => this.#reports?.push({ from, index, hash });
    node.handlers.diverged = (_from, { index, hash }) => this.#onDiverged(index, hash);
  }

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

  #tick(elapsedMs: number): void {
    const { raft, settings } = this.#node;
    this.#sinceMs += elapsedMs;
    if (this.#sinceMs < settings.verifyIntervalMs || !raft.leading || raft.log.config.members.length < 2) return;
    this.#sinceMs = 0;
    // One that fails, as when the leader changes, is simply due again.
    this.verify().catch(() => {});
  }

  async #run(): Promise<Verification> {
    const node = this.#node;
    const { raft, ports, conditions, settings } = node;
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
    const awaited = (id: string): boolean => hashOf(id) === null && ports.network.peers.has(id);
    const patienceMs = settings.proposalTimeoutMs + 3 * (ports.clock.monotonic() - startedAt);
    await conditions.until(() => !config.members.some((member) => awaited(member.incarnation)), patienceMs);
    this.#expelMinority(index, config, hashOf);
    const hashes = config.members.map((member) => [member.nodeId, hashOf(member.incarnation)] as const);
    const ok = hashes.every(([, hash]) => hash !== null && hash === hashes[0]?.[1]);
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
      if (incarnation === raft.self) this.#onDiverged(index, hash);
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
      else node.send(by, { type: "stateHash", index, hash });
      node.wake();
    };
    node.ports.disk.state.hash(node.fsm.store.hold()).then(report, node.fail);
  }

  #onDiverged(index: number, majorityHash: string): void {
    if (this.#own?.index !== index || this.#own.hash === majorityHash) return;
    this.#own = undefined;
    this.#node.updateIdentity({ diverged: true });
  }
}
