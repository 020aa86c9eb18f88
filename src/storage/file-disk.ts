/** A real data directory as a node's disk. */
import { DataDir } from "./data-dir.ts";
import type { Disk } from "./disk.ts";
import { RaftLog } from "./raft-log.ts";
import { SnapshotStore } from "./snapshot-store.ts";
import { StateFile } from "./state-file.ts";

export class FileDisk implements Disk {
  readonly dir: DataDir;
  readonly log: RaftLog;
  readonly snapshots: SnapshotStore;
  readonly state: StateFile;

  /** `onFailure` is told when upkeep in the background fails. */
  constructor(path: string, onFailure: (error: unknown) => void) {
    this.dir = new DataDir(path);
    this.dir.markBadHeaders();
    this.log = new RaftLog(this.dir, () => this.state.busy || this.snapshots.busy);
    this.snapshots = new SnapshotStore(this.dir);
    this.state = new StateFile(this.dir, this.snapshots, onFailure);
  }

  flushFound(): void {
    this.dir.flushAll();
  }

  /** Takes the threads and descriptors that the disk will need, before connections can use them up. */
  async prepare(): Promise<void> {
    await Promise.all([this.log.prepare(), this.snapshots.prepare(), this.state.prepare()]);
  }

  /** Calls `closeState` once no job is using state.db, and before another process may. */
  async close(closeState: () => void): Promise<void> {
    await Promise.all([this.log.close(), this.snapshots.close(), this.state.close()]);
    closeState();
    this.dir.close();
  }
}
