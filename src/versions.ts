/** The release, and the version of each thing that outlives a process or crosses the network. */
import manifest from "../package.json" with { type: "json" };

export const RELEASE: string = manifest.version;
/** Of raft.db, state.db, snapshots and backups. */
export const FORMAT_VERSION = 2;
/** Of the frames on /raft. */
export const PROTOCOL_VERSION = 1;
/** Of the set of commands and their results. A command names the version that introduced it. */
export const COMMAND_VERSION = 2;
/** From this version of the commands on, entries carry steady time and not the date. */
export const STEADY_TIME_VERSION = 2;
/** From this version on, a tenant is charged for every entry, and for what is remembered of its writes and keys. */
export const FAIRNESS_VERSION = 2;
/** From this version on, history keeps what each change replaced. */
export const PAST_VERSION = 2;
/** From this version on, a command may be JSON in the log. */
export const JSON_ENTRIES_VERSION = 2;
/** From this version on, a kind's `*` may be part of a segment, and a value under a kind may not repeat a member. */
export const STRICT_KINDS_VERSION = 2;
/** From this version on, `increment` takes a whole number however it is spelled. */
export const ANY_SPELLING_VERSION = 2;
/** From this version on, there are streams, queues and series. */
export const COLLECTIONS_VERSION = 2;
/** From this version on, there are the writes of the Redis protocol. */
export const RESP_VERSION = 2;
/** From this version on, a namespace may be eventual. */
export const EVENTUAL_VERSION = 2;
/** From this version on, a cluster may have shards. */
export const SHARDS_VERSION = 2;
/** From this version on, a write's If-Match and If-None-Match compare all of an ETag, and not only its seq. */
export const WHOLE_ETAG_VERSION = 2;
