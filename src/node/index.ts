/** The parts of a node, for `main.ts` to build and join. */
export { Announcer } from "./announcer.ts";
export { Administration } from "./membership/administration.ts";
export { LeaderCalls } from "./membership/leader-calls.ts";
export { Roster } from "./membership/roster.ts";
export { Outpost } from "./outpost.ts";
export { Chores } from "./proposals/chores.ts";
export { Pulse } from "./pulse.ts";
export { RaftNode } from "./raft-node.ts";
export { logMigration, recoverDisk } from "./recovery/recover-disk.ts";
export { Verifier } from "./recovery/verifier.ts";
export { Site } from "./site.ts";
export { SnapshotManager } from "./snapshots/manager.ts";
export { SnapshotReceiver } from "./snapshots/receiver.ts";
export { SnapshotSender } from "./snapshots/sender.ts";
export { statusOf } from "./status.ts";
export { DateKeeper } from "./time/date-keeper.ts";
