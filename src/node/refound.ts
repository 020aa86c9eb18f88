/** Founds a new one-node cluster, offline, from a backup or from the data directory of a survivor. */
import { existsSync, mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DamageError, FatalError, messageOf } from "../errors.ts";
import { createState, type State } from "../fsm/families.ts";
import { decodeConfig } from "../raft/membership.ts";
import { EntryType } from "../raft/types.ts";
import { DataDir } from "../storage/data-dir.ts";
import { FileDisk } from "../storage/file-disk.ts";
import { KvStore } from "../storage/kv-store.ts";
import { checkSnapshot, extractImage, publish } from "../storage/snapshot-file.ts";
import { openDatabase, retireDatabase } from "../storage/sqlite.ts";
import { readApplied, readMeta } from "../storage/state-image.ts";
import { COMMAND_VERSION } from "../versions.ts";
import { randomId } from "./ports.ts";
import { openEnvelope } from "./proposals.ts";
import { openState } from "./recovery.ts";

export interface Refounded {
  clusterId: string;
  /** Empty if the node takes whatever id it is first started with. */
  nodeId: string;
  seq: number;
  keys: number;
}

export interface BackupSummary {
  clusterId: string | null;
  index: number;
  seq: number;
  time: number;
  keys: number;
}

export interface RecoveryPlan {
  clusterId: string | null;
  nodeId: string;
  members: string[];
  appliedIndex: number;
  lastIndex: number;
  lastWriteAt: number;
}

export async function inspectBackup(file: string): Promise<BackupSummary> {
  const scratch = mkdtempSync(join(tmpdir(), "concordance-"));
  try {
    readBackup(file, () => unpack(file, join(scratch, "state.db")));
    return await withState(scratch, async (_disk, { fsm, history, tenants }) => {
      const { index, time, config } = fsm.store.applied;
      return { clusterId: config.clusterId, index, seq: history.seq, time, keys: tenants.usage.keys };
    });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

export async function restoreBackup(options: {
  file: string;
  dataDir: string;
  nodeId?: string;
  force: boolean;
}): Promise<Refounded> {
  const { file, dataDir, nodeId = "", force } = options;
  readBackup(file, () => checkSnapshot(file));
  if (holdsData(dataDir) && !force) {
    throw new FatalError(
      `${dataDir} already holds a node's data. Choose an empty directory, or replace it with --force.`,
    );
  }
  const dir = new DataDir(dataDir);
  try {
    const image = dir.temporary();
    readBackup(file, () => unpack(file, image));
    retireDatabase(dir.log);
    retireDatabase(dir.state);
    dir.clearMark("state");
    publish(image, dir.state);
    for (const name of readdirSync(dir.snapshots)) rmSync(join(dir.snapshots, name));
  } finally {
    dir.close();
  }
  return withState(dataDir, (disk, state) => refound(disk, state, nodeId));
}

export async function planRecovery(dataDir: string): Promise<RecoveryPlan> {
  requireData(dataDir);
  return withState(dataDir, async (disk, { fsm }) => {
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
      lastWriteAt: Math.max(applied.time, entries.at(-1)?.time ?? 0),
    };
  });
}

/** Keeps the whole log, even entries not known to be committed, since any of those may have been acknowledged. */
export async function recoverNode(dataDir: string): Promise<Refounded> {
  requireData(dataDir);
  return withState(dataDir, async (disk, state) => {
    const { fsm } = state;
    const { identity, entries } = survivingLog(disk, fsm.store.applied.index);
    for (const entry of entries) {
      while (fsm.store.held) await Bun.sleep(1);
      fsm.apply(entry, entry.type === EntryType.command ? openEnvelope(entry.data)[2] : undefined);
    }
    fsm.commit();
    await disk.snapshots.create();
    return refound(disk, state, identity?.nodeId ?? "");
  });
}

/** A crash in here leaves a state without a log, which `recover` can take up again. */
async function refound(disk: FileDisk, { fsm, history, tenants }: State, nodeId: string): Promise<Refounded> {
  const { store } = fsm;
  const [clusterId, incarnation] = [randomId(Math.random), randomId(Math.random)];
  const [index, term] = [store.applied.index + 1, store.applied.term + 1];
  const self = { nodeId, incarnation, address: "", publicUrl: "", version: COMMAND_VERSION, voter: true };
  const base = { index, term, time: store.applied.time, config: { index, clusterId, members: [self], removed: [] } };
  disk.log.setAside(index);
  while (store.held) await Bun.sleep(1);
  store.begin();
  // No cluster makes a million changes a second, so this is past every seq that the old one can have given out.
  history.restartAt(Math.max(history.seq + 1, Date.now() * 1000));
  store.applied = { ...base, logBytes: store.applied.logBytes };
  fsm.commit();
  await disk.snapshots.create();
  const identity = { nodeId, incarnation, clusterId, removedAt: null, diverged: false };
  await disk.log.write({ identity, vote: { term, votedFor: null }, base, entries: [] });
  return { clusterId, nodeId, seq: history.seq, keys: tenants.usage.keys };
}

function survivingLog(disk: FileDisk, appliedIndex: number): ReturnType<FileDisk["log"]["salvage"]> {
  const salvage = disk.log.salvage(appliedIndex);
  if (appliedIndex + salvage.entries.length > 0) return salvage;
  throw new FatalError(
    `${disk.dir.path} holds nothing that can be recovered. Use another node's, or restore a backup.`,
  );
}

async function withState<T>(dataDir: string, use: (disk: FileDisk, state: State) => Promise<T>): Promise<T> {
  const failure = Promise.withResolvers<never>();
  const disk = new FileDisk(dataDir, failure.reject);
  const store = new KvStore(disk.state);
  const quiet = (): void => {};
  try {
    await openState(disk, store, { debug: quiet, info: quiet, warn: quiet, error: quiet });
    const state = createState(store, Number.POSITIVE_INFINITY);
    state.fsm.load();
    return await Promise.race([use(disk, state), failure.promise]);
  } finally {
    await disk.close(() => store.close());
  }
}

/** A checksum does not show damage from before it was taken, and opening such a state would quietly empty it. */
function unpack(file: string, image: string): void {
  const { index } = extractImage(file, image);
  using db = openDatabase(image, "state");
  const intact = db.query<{ quick_check: string }, []>("PRAGMA quick_check(1)").get()?.quick_check === "ok";
  if (!intact || readApplied(db)?.index !== index || !readMeta(db, "counters")) {
    throw new Error("it is damaged: its checksum is right, but the state in it is not whole");
  }
}

function readBackup(file: string, read: () => void): void {
  try {
    if (!statSync(file).isFile()) throw new Error("it is not a file");
    read();
  } catch (error) {
    if (error instanceof FatalError && !(error instanceof DamageError)) throw error;
    throw new FatalError(`Cannot use the backup ${file}: ${messageOf(error).replace("The snapshot is", "it is")}.`);
  }
}

export function holdsData(dataDir: string): boolean {
  const snapshots = join(dataDir, "snapshots");
  const hasSnapshot = existsSync(snapshots) && readdirSync(snapshots).length > 0;
  return hasSnapshot || existsSync(join(dataDir, "raft.db")) || existsSync(join(dataDir, "state.db"));
}

function requireData(dataDir: string): void {
  if (!holdsData(dataDir)) throw new FatalError(`${dataDir} holds no node's data. Check --data-dir.`);
}
