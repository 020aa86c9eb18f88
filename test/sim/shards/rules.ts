/** The names of the checks that only a run of several shards makes. */
export type ShardViolation =
  | "two-owners"
  | "no-owner"
  | "seq-went-back"
  | "copy-differs"
  | "early-expiry"
  | "expired-key-returns"
  | "lost-in-move"
  | "socket-order";
