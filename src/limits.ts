/** Every bound on what a client may send and on what a node may hold. */
const KIB = 1024;
const MIB = 1024 * KIB;

export const LIMITS = {
  namespaceBytes: 512,
  keyBytes: 1024,
  /** Actors, sources, labels, request ids and the names of kinds. */
  labelBytes: 256,
  valueBytes: MIB,
  valueDepth: 64,
  requestBytes: 4 * MIB,
  batchOperations: 1000,
  /** The stored values that one batch may read or replace. */
  batchTouchedBytes: 32 * MIB,
  /** The patches of one batch and their targets, all of which are parsed. */
  batchMergedBytes: 4 * MIB,
  /** The members of all the patches in one write. */
  patchMembers: 20_000,
  /** The values that one write compares with stored ones regardless of the order of members. */
  reorderedBytes: 128 * KIB,
  /** A write's own changes, and the expiry of the leases that it meets. */
  changesPerWrite: 4000,
  mgetKeys: 1000,
  mgetBytes: 16 * MIB,
  pageItems: 1000,
  pageItemsMax: 10_000,
  pageBytes: 4 * MIB,
  prefixDeleteKeys: 1000,
  longPollMs: 60_000,
  /** Keeps every deadline a safe integer that a Date can hold. */
  ttlMs: 100 * 365 * 24 * 3_600_000,

  tombstoneMs: 3_600_000,
  requestMemoryMs: 600_000,
  requestsPerCredential: 500_000,
  historyBytes: 256 * MIB,
  sourcesPerKey: 64,
  keysPerLease: 1000,
  bytesPerLease: 16 * MIB,
  kinds: 256,
  reportedViolations: 100,
  timestampsPerCall: 65_536,
  coalesceMs: 20,

  rpcBatchCalls: 1000,
  subscriptionsPerSocket: 1000,
  /** Calls that may wait for a long time, such as long polls. */
  longCallsPerSocket: 1000,
  /** Unsent bytes at which a socket is closed. */
  socketBacklogBytes: 16 * MIB,
  /** Replies that wait for a slow reader; past this, its calls are `overloaded`. */
  replyBacklogBytes: 64 * MIB,
  /** Overwritten entries kept for one watch snapshot that is still being sent. */
  snapshotOverlayBytes: 16 * MIB,

  pendingWrites: 4096,
  pendingWriteBytes: 32 * MIB,
  pendingReads: 50_000,
  /** A node that has not heard from a quorum for this long stops trusting its own copy. */
  stalenessMs: 3000,

  members: 32,
  rememberedRemovals: 256,
  /** Above the largest request, with room for what a node adds to it. */
  entryBytes: 5 * MIB,
  appendBytes: MIB,
  windowEntries: 4096,
  windowBytes: 4 * MIB,
  logCacheEntries: 2048,
  logCacheBytes: 8 * MIB,
  /** Above the largest log entry plus one append. */
  frameBytes: 16 * MIB,
  snapshotChunkBytes: 128 * KIB,
  snapshotWindowChunks: 8,
} as const;
