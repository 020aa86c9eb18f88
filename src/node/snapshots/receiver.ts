/**
 * Takes in a snapshot from the leader, and installs it.
 *
 * A crash at any step must leave a node that can start, with nothing lost that it has acknowledged. So the order is
 * fixed: the file is checked and made durable, then it replaces the state, and only then does the log skip to it. A start
 * that finds a snapshot ahead of the state finishes the job (`recovery/recover-disk.ts`). Nothing is applied during the
 * switch, and a snapshot that the state has passed meanwhile is not installed, so the state never goes back.
 */
import { DamageError } from "../../errors.ts";
import { checksumBytes } from "../../storage/checksum.ts";
import type { SnapshotWriter } from "../../storage/disk.ts";
import type { MessageOf } from "../messages.ts";
import type { RaftNode } from "../raft-node.ts";

const GIVE_UP_MS = 90_000;
const REQUEST_INTERVAL_MS = 500;

interface Download {
  id: number;
  from: string;
  size: number;
  writer: SnapshotWriter;
  receivedBytes: number;
  writtenBytes: number;
  silentMs: number;
}

type Needs = Pick<
  RaftNode,
  "raft" | "fsm" | "ports" | "identity" | "running" | "appliedIndex" | "installed" | "updateIdentity" | "send" | "fail"
>;

export class SnapshotReceiver {
  /** Called once the state has been replaced, before anything more is applied. */
  onInstalled: () => void = () => {};
  readonly #node: Needs;
  #download: Download | undefined;
  #sinceRequestMs = 0;

  constructor(node: Needs) {
    this.#node = node;
  }

  get #installing(): boolean {
    return this.#download !== undefined && this.#download.receivedBytes === this.#download.size;
  }

  close(): void {
    if (this.#installing) return;
    this.#download?.writer.abort();
    this.#download = undefined;
  }

  readonly tick = (elapsedMs: number): void => {
    const { identity, raft, send } = this.#node;
    if (this.#download) this.#download.silentMs += elapsedMs;
    if (this.#download && this.#download.silentMs > GIVE_UP_MS) this.close();
    this.#sinceRequestMs += elapsedMs;
    if (!identity.diverged || raft.leader === undefined || this.#installing) return;
    if (this.#sinceRequestMs < REQUEST_INTERVAL_MS) return;
    this.#sinceRequestMs = 0;
    send(raft.leader, { type: "snapshotRequest", minIndex: this.#replacementIndex });
  };

  /** A state that has diverged is replaced even by one that is no newer, as long as the log goes on from there. */
  get #replacementIndex(): number {
    return Math.max(1, this.#node.appliedIndex, this.#node.raft.log.base.index);
  }

  #isUseful(index: number): boolean {
    const { identity, raft } = this.#node;
    return identity.diverged ? index >= this.#replacementIndex : index > raft.log.commitIndex;
  }

  readonly onOffer = (from: string, { id, index, size, sentBytes }: MessageOf<"snapshotOffer">): void => {
    const { raft, ports, send } = this.#node;
    if (this.#download?.id !== id) {
      if (this.#installing || from !== raft.leader || size === 0) return;
      if (!this.#isUseful(index)) {
        send(from, { type: "snapshotReply", id, state: "done", receivedBytes: 0 });
        return;
      }
      this.close();
      const writer = ports.disk.snapshots.receive();
      this.#download = { id, from, size, writer, receivedBytes: 0, writtenBytes: 0, silentMs: 0 };
    }
    const { receivedBytes, writtenBytes } = this.#download;
    this.#download.silentMs = 0;
    if (sentBytes > receivedBytes) send(from, { type: "snapshotReply", id, state: "gap", receivedBytes });
    else this.#reply(this.#download, "receiving", writtenBytes);
  };

  readonly onChunk = (_from: string, { id, offset, data, checksum }: MessageOf<"snapshotChunk">): void => {
    const download = this.#download;
    if (download?.id !== id || offset !== download.receivedBytes || checksumBytes(data) !== checksum) return;
    if (data.length === 0 || offset + data.length > download.size) return;
    download.receivedBytes += data.length;
    download.silentMs = 0;
    const written = async (): Promise<void> => {
      download.writtenBytes = offset + data.length;
      if (download.writtenBytes < download.size) return this.#reply(download, "receiving", download.writtenBytes);
      const state = await this.#install(download.writer);
      this.#download = undefined;
      this.#reply(download, state, download.size);
    };
    download.writer.append(data).then(written).catch(this.#node.fail);
  };

  async #install(writer: SnapshotWriter): Promise<"done" | "damaged"> {
    const node = this.#node;
    const { logger, disk } = node.ports;
    let release = (): void => {};
    try {
      await writer.finish();
      if (!node.running) return "done";
      release = node.fsm.store.hold();
      const index = disk.snapshots.latest()?.index ?? 0;
      if (index < (node.identity.diverged ? this.#replacementIndex : node.appliedIndex + 1)) return "done";
      await node.fsm.store.install(() => {
        node.installed();
        this.onInstalled();
      });
      if (node.identity.diverged) node.updateIdentity({ diverged: false });
      logger.info({ index }, "Installed a snapshot");
      return "done";
    } catch (error) {
      if (!(error instanceof DamageError && error.file === "snapshot")) throw error;
      logger.warn({}, `${error.message}. The leader will send another.`);
      return "damaged";
    } finally {
      release();
    }
  }

  #reply({ from, id }: Download, state: MessageOf<"snapshotReply">["state"], receivedBytes: number): void {
    this.#node.send(from, { type: "snapshotReply", id, state, receivedBytes });
  }
}
