/** The release, and the version of each thing that outlives a process or crosses the network. */
import manifest from "../package.json" with { type: "json" };

export const RELEASE: string = manifest.version;
/** Of raft.db, state.db, snapshots and backups. */
export const FORMAT_VERSION = 1;
/** Of the frames on /raft. */
export const PROTOCOL_VERSION = 1;
/** Of the set of commands. A command names the version that introduced it. */
export const COMMAND_VERSION = 1;
