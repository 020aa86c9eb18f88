/** Sends the latest snapshot to followers that the log cannot bring up to date, in checksummed chunks. */
import { DamageError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Leader } from "../../raft/leader.ts";
import { checksumBytes } from "../../storage/checksum.ts";
import type { Snapshot, SnapshotReader } from "../../storage/disk.ts";
import { COMMAND_VERSION } from "../../versions.ts";
import type { MessageOf } from "../messages.ts";
import { randomInteger } from "../ports.ts";
import type { RaftNode } from "../raft-node.ts";

const WINDOW_BYTES = LIMITS.snapshotChunkBytes * LIMITS.snapshotWindowChunks;
const ASK_AGAIN_MS = 500;
const GIVE_UP_MS = 60_000;
/** How long a follower may go on seeming to need a snapshot that it has just installed. */
const SETTLE_MS = 2000;
/** The log that is held back for one follower: this much, or a few snapshots' worth. */
const HELD_LOG_BYTES = 1024 * 1024 * 1024;

interface Transfer {
  id: number;
  snapshot: Snapshot;
  reader: SnapshotReader;
  phase: "offered" | "sending" | "done";
  sentBytes: number;
  receivedBytes: number;
  reading: boolean;
  silentMs: number;
  sinceOfferMs: number;
}

type Needs = Pick<RaftNode, "raft" | "fsm" | "ports" | "identity" | "send" | "fail">;

export class SnapshotSender {
  /** The snapshot could not be read, or a follower found it damaged. */
  onDamage: () => void = () => {};
  readonly #node: Needs;
  readonly #transfers = new Map<string, Transfer>();
  /** Followers that must replace their state, and the index that its replacement must reach. */
  readonly #requests = new Map<string, number>();
  /** Followers of an older release that the operator has been told to upgrade. */
  readonly #outdated = new Set<string>();
  #leader: Leader | undefined;

  constructor(node: Needs) {
    this.#node = node;
  }

  readonly onRequest = (from: string, { minIndex }: MessageOf<"snapshotRequest">): void => {
    const transfer = this.#transfers.get(from);
    if (transfer && (transfer.phase === "done" || transfer.snapshot.index < minIndex)) this.#end(from);
    const known = this.#leader?.progress.has(from) && minIndex <= this.#node.raft.log.lastIndex;
    if (known && !this.#transfers.has(from)) this.#requests.set(from, minIndex);
  };

  /** Some follower waits for a snapshot that reaches this far. */
  get wantedIndex(): number {
    return Math.max(0, ...this.#requests.values());
  }

  /** The log after this index must stay, or a follower would need another snapshot as soon as it has this one. */
  get neededIndex(): number {
    let index = Number.POSITIVE_INFINITY;
    for (const [to, { snapshot }] of this.#transfers) {
      index = Math.min(index, Math.max(snapshot.index, this.#leader?.progress.get(to)?.matchIndex ?? 0));
    }
    // A follower of an older release cannot read this release's snapshots, so the log that it needs is kept.
    for (const [to, { matchIndex }] of this.#leader?.progress ?? []) {
      if (this.#isOutdated(to) && !this.#leader?.needsSnapshot(to)) index = Math.min(index, matchIndex);
    }
    return index;
  }

  close(): void {
    for (const to of this.#transfers.keys()) this.#end(to);
    this.#requests.clear();
  }

  readonly tick = (elapsedMs: number): void => {
    // A node whose state is wrong sends no snapshot, since that may be wrong too.
    const leader = this.#node.identity.diverged ? undefined : this.#node.raft.leading;
    if (leader !== this.#leader) this.close();
    this.#leader = leader;
    if (!leader) return;
    for (const [to, transfer] of this.#transfers) {
      transfer.silentMs += elapsedMs;
      transfer.sinceOfferMs += elapsedMs;
      const quiet = Math.min(transfer.silentMs, transfer.sinceOfferMs) >= ASK_AGAIN_MS;
      if (this.#isOver(to, transfer, leader)) this.#end(to);
      else if (quiet && transfer.phase !== "done") this.#offer(to, transfer);
    }
    for (const to of leader.progress.keys()) {
      if (!this.#transfers.has(to) && (this.#requests.has(to) || leader.needsSnapshot(to))) this.#begin(to);
    }
  };

  #isOver(to: string, { phase, snapshot, silentMs }: Transfer, leader: Leader): boolean {
    const { fsm, ports } = this.#node;
    const progress = leader.progress.get(to);
    const heldBytes = fsm.store.applied.logBytes - snapshot.logBytes;
    if (!progress || heldBytes > Math.max(HELD_LOG_BYTES, 4 * snapshot.size)) return true;
    if (phase !== "done") return silentMs > GIVE_UP_MS;
    if (progress.silentMs > GIVE_UP_MS || (leader.needsSnapshot(to) && silentMs > SETTLE_MS)) return true;
    return progress.matchIndex >= (ports.disk.snapshots.latest() ?? snapshot).index;
  }

  #isOutdated(peer: string): boolean {
    return (this.#node.ports.network.peers.get(peer)?.version ?? COMMAND_VERSION) < COMMAND_VERSION;
  }

  #begin(to: string): void {
    const { ports, raft } = this.#node;
    const peer = ports.network.peers.get(to)?.nodeId;
    if (peer === undefined) return;
    if (this.#isOutdated(to)) {
      const message = "A member needs a snapshot, but runs an older release that cannot read one. Upgrade it.";
      if (!this.#outdated.has(to)) ports.logger.warn({ peer }, message);
      this.#outdated.add(to);
      return;
    }
    const snapshot = ports.disk.snapshots.latest();
    if (!snapshot || snapshot.index < Math.max(raft.log.base.index, this.#requests.get(to) ?? 0)) return;
    try {
      this.#start(to, snapshot, ports.disk.snapshots.read());
      ports.logger.info({ peer, index: snapshot.index, bytes: snapshot.size }, "Sending a snapshot");
    } catch (error) {
      this.#failed(to, error);
    }
  }

  #failed(to: string, error: unknown): void {
    if (!(error instanceof DamageError)) throw error;
    this.#end(to);
    this.onDamage();
  }

  #start(to: string, snapshot: Snapshot, reader: SnapshotReader): void {
    this.#requests.delete(to);
    const counts = { sentBytes: 0, receivedBytes: 0, silentMs: 0, sinceOfferMs: 0 };
    const transfer: Transfer = {
      id: randomInteger(this.#node.ports.random),
      snapshot,
      reader,
      phase: "offered",
      reading: false,
      ...counts,
    };
    this.#transfers.set(to, transfer);
    this.#offer(to, transfer);
  }

  #offer(to: string, transfer: Transfer): void {
    const { id, snapshot, sentBytes } = transfer;
    transfer.sinceOfferMs = 0;
    this.#node.send(to, { type: "snapshotOffer", id, index: snapshot.index, size: snapshot.size, sentBytes });
  }

  readonly onReply = (from: string, { id, state, receivedBytes }: MessageOf<"snapshotReply">): void => {
    const transfer = this.#transfers.get(from);
    if (transfer?.id !== id || transfer.phase === "done" || receivedBytes > transfer.snapshot.size) return;
    transfer.silentMs = 0;
    if (state === "damaged") {
      this.#end(from);
      this.onDamage();
    } else if (state === "done") {
      transfer.phase = "done";
      transfer.reader.close();
    } else {
      transfer.phase = "sending";
      // Chunks are sent again only when the receiver reports a gap. A timeout would also repeat them on a slow link.
      if (state === "gap") transfer.sentBytes = transfer.receivedBytes = receivedBytes;
      transfer.receivedBytes = Math.max(transfer.receivedBytes, receivedBytes);
      transfer.sentBytes = Math.max(transfer.sentBytes, receivedBytes);
      this.#sendChunks(from, transfer)
        .catch((error) => this.#failed(from, error))
        .catch(this.#node.fail);
    }
  };

  async #sendChunks(to: string, transfer: Transfer): Promise<void> {
    if (transfer.reading) return;
    transfer.reading = true;
    const { id, reader, snapshot } = transfer;
    const isOpen = (): boolean => this.#transfers.get(to) === transfer && transfer.phase === "sending";
    while (isOpen() && transfer.sentBytes < Math.min(snapshot.size, transfer.receivedBytes + WINDOW_BYTES)) {
      const offset = transfer.sentBytes;
      const data = await reader.read(offset, Math.min(LIMITS.snapshotChunkBytes, snapshot.size - offset));
      if (!isOpen() || transfer.sentBytes !== offset) continue;
      if (data.length === 0) throw new DamageError("snapshot", "The snapshot is damaged: it is cut short");
      transfer.sentBytes += data.length;
      this.#node.send(to, { type: "snapshotChunk", id, offset, data, checksum: checksumBytes(data) });
    }
    transfer.reading = false;
  }

  #end(to: string): void {
    const transfer = this.#transfers.get(to);
    if (transfer?.phase !== "done") transfer?.reader.close();
    this.#transfers.delete(to);
  }
}
