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
  /** The members and items of one call, apart from those inside its values. The largest append has just over 20,000. */
  requestMembers: 25_000,
  /** Request bodies that are being read or wait for their turn, on one node. */
  unparsedBytes: 96 * MIB,
  batchOperations: 1000,
  /** The stored values that one batch may read or replace. */
  batchTouchedBytes: 32 * MIB,
  /** The entries that the gets of one batch give. They may have to be remembered for a retry. */
  batchReadBytes: 4 * MIB,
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
  /** The earlier requests that one write may say will not be retried. */
  settledRequests: 32,
  /** A remembered answer counts towards its tenant's allowance from this size on. */
  smallAnswerBytes: 512,
  /** For a tenant with `maxBytes`, besides twice that quota: its remembered answers, and its tombstones. */
  answerAllowanceBytes: 4 * MIB,
  tombstoneAllowanceBytes: 32 * MIB,
  historyBytes: 256 * MIB,
  sourcesPerKey: 64,
  keysPerLease: 1000,
  bytesPerLease: 16 * MIB,
  /** Of a lock's line, in one answer. */
  shownPlaces: 100,
  kinds: 256,
  reportedViolations: 100,
  timestampsPerCall: 65_536,
  coalesceMs: 20,

  /** Of a stream, queue or series. */
  nameBytes: 256,
  /** The deleted streams, and as many queues, whose last offset or id a tenant has remembered by name. */
  retiredNames: 100_000,
  headers: 64,
  headerBytes: 16 * KIB,
  /** In one append, and in all those of a batch. */
  recordsPerWrite: 5000,
  capturesPerTenant: 64,
  /** What one write that sets keys may add to all the streams that capture them. */
  capturedBytes: 16 * MIB,
  /** Messages, receipts or ids in one call. A batch may have twice as many messages and receipts together. */
  messagesPerWrite: 1000,
  /** The messages that one write may acknowledge. */
  settledBytes: 16 * MIB,
  errorBytes: 4 * KIB,
  /** What is kept of a nack's error where the tenant's quota has no room for it. */
  errorBytesAtQuota: 128,
  /** What a tenant's consumer groups together may copy past its `maxBytes`. */
  overdraftBytes: 4 * MIB,
  /** Doubling stops here, unless `backoffMs` itself is longer. */
  backoffMs: 3_600_000,
  /** Queues with a `source`. */
  groupsPerStream: 100,
  groupsPerTenant: 1000,
  /** In one call, and in all the operations of a batch. */
  pointsPerWrite: 5000,
  /** Of one point. */
  tags: 32,
  tagBytes: KIB,
  /** What `maxTagSets` may be raised to. */
  tagSets: 1_000_000,
  /** How far a point may lie ahead of the cluster's date. */
  pointLeadMs: 24 * 3_600_000,
  /** Of a query's answer. */
  answerPoints: 100_000,
  answerBytes: 16 * MIB,

  /** That one Redis command or transaction may name, and of those, may write. Each mention of a key counts. */
  respKeys: 10_000,
  respWrittenKeys: 2000,
  respReplyBytes: 8 * MIB,
  respInlineBytes: 64 * KIB,
  /** Before AUTH: the arguments of a command, and the length of each. */
  respAnonymousArguments: 10,
  respAnonymousBytes: 16 * KIB,
  respPatternBytes: 32 * KIB,
  /** Of commands or settings, in one COMMAND or CONFIG GET. */
  respNames: 256,
  /** The replies that may wait for one Redis client, before its commands do. */
  respUnsentBytes: 32 * MIB,
  /** How long a node tries to learn whether a Redis client's write was applied. Far below `requestMemoryMs`. */
  respDoubtMs: 60_000,

  /** Namespaces that are eventual or draining. */
  modes: 100_000,
  /** The eventual writes that one node holds and the log has yet to order. Each counts for a little more than its size. */
  outboxBytes: 192 * MIB,
  /** The keys that one eventual write may set or delete. */
  eventualKeys: 2000,
  trustTokensMs: 365 * 24 * 3_600_000,
  /** A member that has been silent for this long, or for longer than a write may wait, is out of reach. */
  reachMs: 1500,
  /** How long a node that restarts out of touch believes its wall clock that it was down, when it stamps a write. */
  believedDowntimeMs: 600_000,

  rpcBatchCalls: 1000,
  subscriptionsPerSocket: 1000,
  /** With those that have a `topic` of their own. A client keeps all of its watches on one socket. */
  namedSubscriptionsPerSocket: 20_000,
  /** Calls that may wait for a long time, such as long polls. */
  longCallsPerSocket: 1000,
  lockWaitsPerSocket: 20_000,
  /** Long polls and waits for a lock, on one node. */
  waitingCalls: 100_000,
  /** Replies and notifications that wait for slow readers, on one node. */
  unsentBytes: 64 * MIB,
  /** The latest changes, kept in memory for subscribers that have yet to be sent them. */
  recentChangeBytes: 12 * MIB,
  /** A subscriber that shows no sign of life for this long is closed, and so is a long answer that nobody reads. */
  stalledClientMs: 30_000,
  /** Log lines that wait for a slow reader. Later ones are dropped. */
  logBacklogBytes: MIB,

  /** Writes that wait for their tenant's turn, on one node. */
  queuedWriteBytes: 48 * MIB,
  pendingWrites: 4096,
  pendingWriteBytes: 32 * MIB,
  pendingReads: 50_000,
  /** A node that has not heard from a quorum for this long stops trusting its own copy. */
  stalenessMs: 3000,

  shards: 1000,
  /** That one call may ask for. */
  plannedMoves: 10_000,
  /** How often a call may be sent on to another shard. */
  relays: 8,
  /** What may wait to be sent to one node of another shard. */
  relayBacklogBytes: 64 * MIB,

  members: 32,
  /** The longest host name that DNS allows, a colon and a port. */
  addressChars: 259,
  /** Whatever a node tells its peers of itself, such as its public URL. They refuse a frame with more. */
  peerFieldChars: 2048,
  rememberedRemovals: 256,
  /** Above the largest request, with room for what a node adds to it. */
  entryBytes: 5 * MIB,
  /** From this size on, a write may hold a node for longer than its peers would otherwise wait. */
  largeWriteBytes: 512 * KIB,
  /** Unsent bytes at which a link to a peer is closed. */
  peerBacklogBytes: 16 * MIB,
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
