/**
 * Decides when to make a snapshot, and when to cut the log.
 *
 * No entry may be cut unless a snapshot can stand in for it. `snapshots.latest()` names only a file that is durable and
 * has passed its checks, and the log is never cut past that. The file is read through again from time to time, so that
 * one which has rotted is replaced before it is needed.
 */
import { DamageError } from "../../errors.ts";
import type { RaftNode } from "../raft-node.ts";
import type { SnapshotSender } from "./sender.ts";

const MIB = 1024 * 1024;
/** A snapshot this small costs too little to put off. */
const CHEAP_SNAPSHOT_BYTES = 4 * MIB;
/** A log of few but large entries is cut at this size, without waiting for the threshold. */
const LARGE_LOG_BYTES = 64 * MIB;
/** Reading a large snapshot through at start would take the processor from catching up. */
const CHECK_LARGE_AFTER_MS = 10_000;

type Needs = Pick<RaftNode, "raft" | "fsm" | "ports" | "settings" | "identity" | "appliedIndex" | "commits" | "fail">;

type Transfers = Pick<SnapshotSender, "wantedIndex" | "neededIndex">;

export class SnapshotManager {
  readonly #node: Needs;
  readonly #sender: Transfers;
  #busy = false;
  #untilCheckMs: number;
  /** The latest snapshot's index, and where the log may be cut because of it. */
  #cut = { snapshotIndex: 0, index: 0 };

  constructor(node: Needs, sender: Transfers) {
    this.#node = node;
    this.#sender = sender;
    const isLarge = (node.ports.disk.snapshots.latest()?.size ?? 0) > CHEAP_SNAPSHOT_BYTES;
    this.#untilCheckMs = isLarge ? CHECK_LARGE_AFTER_MS : 0;
  }

  readonly tick = (elapsedMs: number): void => {
    this.#untilCheckMs -= elapsedMs;
    if (this.#untilCheckMs <= 0) {
      this.#untilCheckMs = Math.max(CHECK_LARGE_AFTER_MS, this.#node.settings.verifyIntervalMs);
      this.check();
    }
    this.#compact();
    if (this.#busy || !this.#isDue()) return;
    this.#busy = true;
    this.#node.commits.soon(() => {
      this.#busy = false;
      if (this.#isDue()) this.#create();
    });
  };

  /** A snapshot that is damaged or gone is set aside, which makes a new one due. */
  readonly check = (): void => {
    const { disk, logger } = this.#node.ports;
    const report = (): void => {
      if (!disk.snapshots.latest())
        logger.warn({}, "The snapshot is damaged or gone. Making a new one from the state.");
    };
    if (!this.#busy && disk.snapshots.latest()) this.#run(disk.snapshots.check().then(report));
  };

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
    const { ports } = this.#node;
    const report = (): void => {
      const { index, size } = ports.disk.snapshots.latest() ?? {};
      ports.logger.info({ index, bytes: size }, "Made a snapshot");
    };
    this.#run(ports.disk.snapshots.create().then(report));
  }

  #run(job: Promise<void>): void {
    this.#busy = true;
    const failed = (error: unknown): void => {
      if (!(error instanceof DamageError && error.file === "snapshot")) throw error;
      this.#node.ports.logger.warn({}, `${error.message}. Trying again.`);
    };
    job.catch(failed).then(() => {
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
