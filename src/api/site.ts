/** The features' way to the one part of a node that they may see. */

export type { Outpost } from "../node/outpost.ts";
export type { Clock, ShardNetwork, Wire, WireEvents } from "../node/ports.ts";
export { type Backlog, NO_RESIDENT, type Resident } from "../node/resident.ts";
export type { Colleague, Site } from "../node/site.ts";
