/** Brings the log, the state and the snapshot into agreement at start, whichever of them a crash or a fault has hurt. */
import { DamageError, FatalError } from "../../errors.ts";
import { type Membership, votersOf } from "../../raft/membership.ts";
import { EntryType } from "../../raft/types.ts";
import type { Disk, FoundLog, Identity } from "../../storage/disk.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import type { Progress } from "../../storage/migration.ts";
import { carriedOver } from "../../storage/outbox-rows.ts";
import { type Logger, type Ports, randomId } from "../ports.ts";

export const DEFAULT_NODE_ID = "node1";

export interface Found extends FoundLog {
  /** The state was put back to an earlier one, and lacks writes that this node has already served. */
  rewound: boolean;
}

type Needs = Pick<Ports, "disk" | "logger" | "random">;

export async function recoverDisk(ports: Needs, store: KvStore, nodeId: string | undefined): Promise<Found> {
  const replaced = await openState(ports.disk, store, ports.logger);
  const found = loadLog(ports, store) ?? (await replaceLog(ports, store));
  const kept = found.identity.nodeId;
  if (kept === "") {
    found.identity.nodeId = nodeId ?? DEFAULT_NODE_ID;
    await ports.disk.log.write({ identity: found.identity, entries: [] });
  } else if (nodeId !== undefined && nodeId !== kept) {
    throw new FatalError(
      `The data directory belongs to node "${kept}", not "${nodeId}". Change --node-id or --data-dir.`,
    );
  }
  const { base, lastIndex } = found.stored;
  if (store.applied.index < base.index && !found.identity.diverged) {
    ports.logger.warn({}, `${unreached(base.index)}. Keeping the log, and asking the leader for a snapshot.`);
    found.identity.diverged = true;
    await ports.disk.log.write({ identity: found.identity, entries: [] });
  }
  return { ...found, rewound: (replaced || store.applied.index === 0) && lastIndex > store.applied.index };
}

/** Opens the state, and puts the snapshot in its place if that is further along. Returns whether it did. */
export async function openState(disk: Disk, store: KvStore, logger: Logger): Promise<boolean> {
  // Peers will be told of what is found here, and count on it to outlast a power cut.
  disk.flushFound();
  try {
    store.open();
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    logger.warn({}, `${error.message}. Rebuilding it from the snapshot and the log.`);
    disk.state.setAside();
    store.open();
  }
  if ((disk.snapshots.latest()?.index ?? 0) <= store.applied.index) return false;
  try {
    await store.install();
    logger.info({ index: store.applied.index }, "Restored the state from the snapshot");
    return true;
  } catch (error) {
    if (!(error instanceof DamageError && error.file === "snapshot")) throw error;
    logger.warn({}, `${error.message}.`);
    return false;
  }
}

export function logMigration(logger: Logger): Progress {
  return (copiedRows, rows) => {
    const percent = rows === 0 ? 0 : Math.floor((100 * copiedRows) / rows);
    logger.info({ copiedRows, rows }, `Migrating state.db from format 1: ${percent}%`);
  };
}

/** Undefined if there is no log, or none that can be trusted. */
function loadLog({ disk, logger }: Needs, { applied }: KvStore): FoundLog | undefined {
  try {
    const found = disk.log.load(applied.index);
    if (!found) {
      if (applied.index > 0) throw new DamageError("log", "raft.db is missing");
      return undefined;
    }
    const { base, lastIndex, termStarts, configs } = found.stored;
    if (applied.index < base.index) {
      // The state is lost but the log is sound. Keep it: the others may need this vote to elect a leader.
      if (!configs.slice(-1).every((config) => isSoleVoter(config, found.identity))) return found;
      throw new FatalError(`${unreached(base.index)}. Use \`concordance restore\` with a backup.`);
    }
    const term = termStarts.findLast((start) => start.index <= applied.index)?.term ?? base.term;
    // Only a snapshot from the leader can take the state past the log.
    const installed = applied.index === disk.snapshots.latest()?.index;
    if (installed || (applied.index <= lastIndex && term === applied.term)) return found;
    throw new DamageError("log", `raft.db has lost entries that were applied, up to ${applied.index}`);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    logger.warn({}, `${error.message}. Starting a new log from what is intact.`);
    return undefined;
  }
}

/**
 * Starts a log where the state ends. The node may have forgotten a vote or an acknowledgement, so it takes a new
 * incarnation, which the others count only after it has caught up. A lone voter that lost nothing stays who it was.
 */
async function replaceLog({ disk, random }: Needs, { applied }: KvStore): Promise<FoundLog> {
  if (applied.index > (disk.snapshots.latest()?.index ?? 0)) await disk.snapshots.create();
  const salvage = disk.log.setAside(applied.index);
  const entries = (salvage.entries[0]?.term ?? 0) >= applied.term ? salvage.entries : [];
  const old = salvage.identity;
  const unharmed = salvage.complete && entries.every((entry) => entry.type !== EntryType.config);
  const identity: Identity = {
    nodeId: old?.nodeId ?? "",
    incarnation: old && unharmed && isSoleVoter(applied.config, old) ? old.incarnation : randomId(random),
    clusterId: applied.config.clusterId ?? old?.clusterId ?? null,
    removedAt: null,
    diverged: old?.diverged ?? false,
  };
  const { index, term, time, config } = applied;
  const vote = { term: Math.max(salvage.term, term, entries.at(-1)?.term ?? 0), votedFor: null };
  await disk.log.write({
    identity,
    vote,
    base: { index, term, time, config },
    entries,
    outbox: carriedOver(salvage.outbox),
  });
  const found = disk.log.load(index);
  if (!found) throw new FatalError("raft.db vanished while it was being made. Check the disk.");
  return found;
}

function isSoleVoter(membership: Membership, { incarnation }: Identity): boolean {
  return votersOf(membership).join() === incarnation;
}

function unreached(index: number): string {
  return `The log begins after entry ${index}, and no intact state or snapshot reaches that far`;
}
