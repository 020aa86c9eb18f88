/** Decides when to make a snapshot, and cuts the log once that is safely on disk. */
import type { RaftNode } from "./raft-node.ts";
import type { SnapshotSender } from "./snapshot-sender.ts";

const MIB = 1024 * 1024;
/** A snapshot this small costs too little to put off. */
const CHEAP_SNAPSHOT_BYTES = 4 * MIB;
/** A log of few but large entries is cut at this size, without waiting for the threshold. */
const LARGE_LOG_BYTES = 64 * MIB;
/** Reading a large snapshot through at start would take the processor from catching up. */
const CHECK_LARGE_AFTER_MS = 10_000;

export class SnapshotManager {
  readonly #node: RaftNode;
  readonly #sender: SnapshotSender;
  #busy = false;
  /** The latest snapshot's index, and where the log may be cut because of it. */
  #cut = { snapshotIndex: 0, index: 0 };

  constructor(node: RaftNode, sender: SnapshotSender) {
    this.#node = node;
    this.#sender = sender;
    sender.onDamage = () => this.#check();
    const isLarge = (node.ports.disk.snapshots.latest()?.size ?? 0) > CHEAP_SNAPSHOT_BYTES;
    let untilCheckMs = isLarge ? CHECK_LARGE_AFTER_MS : 0;
    node.onTick.push((elapsedMs) => {
      untilCheckMs -= elapsedMs;
      if (untilCheckMs <= 0) {
        untilCheckMs = Number.POSITIVE_INFINITY;
        this.#check();
      }
      this.#compact();
      if (!this.#busy && this.#isDue()) this.#create();
    });
  }

  /** A damaged snapshot is set aside, which makes a new one due. */
  #check(): void {
    const { disk, logger } = this.#node.ports;
    const report = (): void => {
      if (!disk.snapshots.latest()) logger.warn({}, "The snapshot is damaged. Making a new one from the state.");
    };
    if (!this.#busy && disk.snapshots.latest()) this.#run(disk.snapshots.check().then(report));
  }

  #isDue(): boolean {
    const { fsm, raft, settings, identity, ports } = this.#node;
    const { applied, held } = fsm.store;
    const { index = 0, logBytes = 0, size = 0 } = ports.disk.snapshots.latest() ?? {};
    if (held || identity.diverged || applied.index <= index) return false;
    if (index < raft.log.base.index || index < this.#sender.wantedIndex) return true;
    // Waiting until the log has grown by the snapshot's size keeps the cost per write constant as the state grows.
    const grown = applied.logBytes - logBytes;
    if (size > CHEAP_SNAPSHOT_BYTES && grown < size) return false;
    return applied.index - index >= settings.snapshotThreshold || grown >= LARGE_LOG_BYTES;
  }

  #create(): void {
    const { fsm, ports } = this.#node;
    fsm.commit();
    const report = (): void => {
      const { index, size } = ports.disk.snapshots.latest() ?? {};
      ports.logger.info({ index, bytes: size }, "Made a snapshot");
    };
    this.#run(ports.disk.snapshots.create().then(report));
  }

  #run(job: Promise<void>): void {
    this.#busy = true;
    job.then(() => {
      this.#busy = false;
    }, this.#node.fail);
  }

  /** A tail stays for followers that are slightly behind, and for any that is catching up from a snapshot. */
  #compact(): void {
    const { raft, settings, ports, appliedIndex } = this.#node;
    const snapshot = ports.disk.snapshots.latest();
    if (!snapshot || snapshot.index > appliedIndex) return;
    if (snapshot.index !== this.#cut.snapshotIndex) {
      const tailStart = snapshot.index - Math.floor(settings.snapshotThreshold / 2);
      const index = Math.min(snapshot.index, Math.max(tailStart, this.#cut.snapshotIndex));
      this.#cut = { snapshotIndex: snapshot.index, index };
    }
    const index = Math.min(this.#cut.index, this.#sender.neededIndex, raft.log.flushedIndex);
    if (index > raft.log.base.index) raft.log.compact(index, snapshot);
  }
}
