/** Founds a new one-node cluster, offline, from a backup or from the data directory of a survivor. */
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DamageError, FatalError, messageOf } from "../errors.ts";
import type { Feature, Offers } from "../features/feature.ts";
import { FeatureSet } from "../features/feature-set.ts";
import { Fsm } from "../fsm/fsm.ts";
import { randomId } from "../node/ports.ts";
import { openEnvelope } from "../node/proposals/envelope.ts";
import { openState } from "../node/recovery/recover-disk.ts";
import { decodeConfig } from "../raft/membership.ts";
import { EntryType } from "../raft/types.ts";
import { DataDir, flush, holdsData, snapshotsIn } from "../storage/data-dir.ts";
import { FileDisk } from "../storage/file-disk.ts";
import { KvStore } from "../storage/kv-store.ts";
import type { Progress } from "../storage/migration.ts";
import { carriedOver } from "../storage/outbox-rows.ts";
import { keepSource, requireReplaceable } from "../storage/replacement.ts";
import { checkSnapshot, extractImage, publish } from "../storage/snapshot-file.ts";
import { openDatabase, removeDatabase, retireDatabase } from "../storage/sqlite.ts";
import { readApplied, readMeta, requireSoundState } from "../storage/state-image.ts";
import { COMMAND_VERSION } from "../versions.ts";

export interface Refounded {
  clusterId: string;
  /** Empty if the node takes whatever id it is first started with. */
  nodeId: string;
  seq: number;
  keys: number;
  /** Only in a cluster that has several. */
  shard?: string;
}

export interface BackupSummary {
  clusterId: string | null;
  index: number;
  seq: number;
  time: number;
  keys: number;
  shard?: string;
}

export interface RecoveryPlan {
  clusterId: string | null;
  nodeId: string;
  members: string[];
  appliedIndex: number;
  lastIndex: number;
  lastWriteAt: number;
}

/** A stopped node's directory, with its state open. */
interface Opened {
  disk: FileDisk;
  fsm: Fsm;
  offers: Offers;
}

export async function inspectBackup(
  file: string,
  features: readonly Feature[],
  onMigration?: Progress,
): Promise<BackupSummary> {
  const scratch = mkdtempSync(join(tmpdir(), "concordance-"));
  try {
    readBackup(file, () => unpack(file, join(scratch, "state.db")));
    const summarise = async ({ fsm, offers }: Opened): Promise<BackupSummary> => {
      const { index, time, config } = fsm.store.applied;
      return {
        clusterId: config.clusterId,
        index,
        seq: fsm.history.seq,
        time: fsm.calendar.dateAt(time),
        keys: offers.usage().keys,
        shard: offers.shardName(),
      };
    };
    return await withState(scratch, features, summarise, onMigration);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

export async function restoreBackup(
  options: {
    file: string;
    dataDir: string;
    nodeId?: string;
    force: boolean;
    /** Told where the backup is now, if it stood under a name that a node writes. */
    onMoved?(path: string): void;
    onMigration?: Progress;
  },
  features: readonly Feature[],
): Promise<Refounded> {
  const { file, dataDir, nodeId = "", force } = options;
  const { index } = readBackup(file, () => checkSnapshot(file));
  if (holdsData(dataDir) && !force) {
    throw new FatalError(
      `${dataDir} already holds a node's data. Choose an empty directory, or replace it with --force.`,
    );
  }
  requireReplaceable(dataDir, index + 1);
  // The backup itself may stand under a temporary name.
  const dir = new DataDir(dataDir, { keepTemporaries: true });
  const image = dir.temporary();
  try {
    readBackup(file, () => unpack(file, image));
    const moved = keepSource(dir.path, file);
    if (moved) options.onMoved?.(moved);
    retireDatabase(dir.log);
    retireDatabase(dir.state);
    dir.clearMark("state");
    // These go first, or after a crash a later one would take the place of the restored state.
    for (const path of snapshotsIn(dir.path)) rmSync(path);
    flush(dir.snapshots);
    publish(image, dir.state);
  } finally {
    removeDatabase(image);
    dir.close();
  }
  return withState(dataDir, features, (opened) => refound(opened, nodeId), options.onMigration);
}

export async function planRecovery(dataDir: string, features: readonly Feature[]): Promise<RecoveryPlan> {
  requireData(dataDir);
  return withState(dataDir, features, async ({ disk, fsm }) => {
    const { applied } = fsm.store;
    const { identity, entries } = survivingLog(disk, applied.index);
    const configEntry = entries.findLast((entry) => entry.type === EntryType.config);
    const config = configEntry ? decodeConfig(configEntry) : applied.config;
    return {
      clusterId: config.clusterId,
      nodeId: identity?.nodeId ?? "",
      members: config.members.map((member) => member.nodeId),
      appliedIndex: applied.index,
      lastIndex: applied.index + entries.length,
      lastWriteAt: fsm.calendar.dateAt(Math.max(applied.time, entries.at(-1)?.time ?? 0)),
    };
  });
}

/** Keeps the whole log, even entries not known to be committed, since any of those may have been acknowledged. */
export async function recoverNode(dataDir: string, features: readonly Feature[]): Promise<Refounded> {
  requireData(dataDir);
  return withState(dataDir, features, async (opened) => {
    const { disk, fsm } = opened;
    const { identity, entries } = survivingLog(disk, fsm.store.applied.index);
    for (const entry of entries) {
      while (fsm.store.held) await Bun.sleep(1);
      fsm.apply(entry, entry.type === EntryType.command ? openEnvelope(entry.data)[2] : undefined);
      if (fsm.store.fill >= 1) fsm.store.commit();
    }
    fsm.store.commit();
    await disk.snapshots.create();
    return refound(opened, identity?.nodeId ?? "");
  });
}

/** A crash in here leaves a state without a log, which `recover` can take up again. */
async function refound({ disk, fsm, offers }: Opened, nodeId: string): Promise<Refounded> {
  const { store, history } = fsm;
  const [clusterId, incarnation] = [randomId(Math.random), randomId(Math.random)];
  const [index, term] = [store.applied.index + 1, store.applied.term + 1];
  const self = { nodeId, incarnation, address: "", publicUrl: "", version: COMMAND_VERSION, voter: true };
  const base = { index, term, time: store.applied.time, config: { index, clusterId, members: [self], removed: [] } };
  const outbox = carriedOver(disk.log.setAside(index).outbox);
  while (store.held) await Bun.sleep(1);
  store.begin();
  // No cluster makes a million changes a second, so this is past every seq that the old one can have given out.
  history.restartAt(Math.max(history.seq + 1, Date.now() * 1000));
  store.applied = { ...base, logBytes: store.applied.logBytes };
  fsm.store.commit();
  await disk.snapshots.create();
  const identity = { nodeId, incarnation, clusterId, removedAt: null, diverged: false };
  await disk.log.write({ identity, vote: { term, votedFor: null }, base, entries: [], outbox });
  return { clusterId, nodeId, seq: history.seq, keys: offers.usage().keys, shard: offers.shardName() };
}

function survivingLog(disk: FileDisk, appliedIndex: number): ReturnType<FileDisk["log"]["salvage"]> {
  const salvage = disk.log.salvage(appliedIndex);
  if (appliedIndex + salvage.entries.length > 0) return salvage;
  throw new FatalError(
    `${disk.dir.path} holds nothing that can be recovered. Use another node's, or restore a backup.`,
  );
}

async function withState<T>(
  dataDir: string,
  features: readonly Feature[],
  use: (opened: Opened) => Promise<T>,
  onMigration?: Progress,
): Promise<T> {
  const failure = Promise.withResolvers<never>();
  const disk = new FileDisk(dataDir, failure.reject);
  const store = new KvStore(disk.state);
  const quiet = (): void => {};
  try {
    await openState(disk, store, { debug: quiet, info: quiet, warn: quiet, error: quiet });
    const fsm = new Fsm(store, Number.POSITIVE_INFINITY);
    const { offers } = new FeatureSet(features, fsm);
    fsm.load(onMigration);
    return await Promise.race([use({ disk, fsm, offers }), failure.promise]);
  } finally {
    await disk.close(() => store.close());
  }
}

/** Checks the state inside too: it may have been damaged before the file's checksum was made, and would open as empty. */
function unpack(file: string, image: string): void {
  const { index } = extractImage(file, image);
  using db = openDatabase(image, "state");
  try {
    requireSoundState(db);
    if (readApplied(db)?.index !== index || !readMeta(db, "counters")) throw new Error("It describes another state");
  } catch (cause) {
    throw new Error("it is damaged: its checksum is right, but the state in it is not whole", { cause });
  }
}

function readBackup<T>(file: string, read: () => T): T {
  try {
    if (!statSync(file).isFile()) throw new Error("it is not a file");
    return read();
  } catch (error) {
    if (error instanceof FatalError && !(error instanceof DamageError)) throw error;
    throw new FatalError(`Cannot use the backup ${file}: ${messageOf(error).replace("The snapshot is", "it is")}.`);
  }
}

function requireData(dataDir: string): void {
  if (!holdsData(dataDir)) throw new FatalError(`${dataDir} holds no node's data. Check --data-dir.`);
}
