/** What the API asks of whatever knows where tenants are. A cluster with one shard has `NO_ROUTING`'s answers. */
import { ApiError } from "../errors.ts";
import { extractTenantId } from "../namespace/grammar.ts";
import type { Call } from "./call.ts";
import type { Connection } from "./client-link.ts";
import type { Credential, Token } from "./credentials.ts";
import type { Listen } from "./fairness/waits.ts";

/** A tenant, or an id that one of the features' `finders` knows the tenant of. */
export type Subject = string | { kind: string; id: string };

/** How the pages of a list from several shards are made one. */
export interface Merging<Item = never> {
  tenantOf(item: Item): string;
  /** The `start` of a page that begins with this item. */
  cursorOf(item: Item): string;
  /** Texts to sort cursors by, if not themselves. */
  orderOf?(cursor: string): string[];
}

export const BY_NAMESPACE: Merging<{ namespace: string }> = {
  tenantOf: ({ namespace }) => extractTenantId(namespace),
  cursorOf: ({ namespace }) => namespace,
};

export const BY_ID: Merging<{ id: string; tenant: string }> = {
  tenantOf: ({ tenant }) => tenant,
  cursorOf: ({ id }) => id,
};

/** Which shard serves a call. Unless these say, it is that of the tenants that it touches, or of its token, or the one that is asked. */
export interface Placing<Params> {
  servedBy?: "asked" | "home" | { subjectOf(params: Params): Subject | undefined }["subjectOf"];
  /** For a list that may name no tenant, and is then of all shards. */
  merged?: Merging;
  /** It reads only changes, and so can go on while its tenant is frozen. */
  readsHistory?: true;
}

/** Work that another node can be asked for by name: an operation, or some commands of a Redis client. */
export interface Errand<Params = unknown> extends Placing<Params> {
  name: string;
  access?: string;
  slow?: true;
  /** Empty if it needs a socket. Undefined if it is no operation, and its params and result are plain JSON. */
  routes?: readonly unknown[];
  touches?(params: Params, call: Call): ({ namespace: string } | { tenant: string })[];
  run(params: Params, call: Call): unknown;
  /** For a change on home to what all shards have in common. Each of the others runs this once it has that change. */
  onOthers?: { run(params: Params, call: Call): unknown; join(own: unknown, others: unknown[]): unknown };
}

/** A call as its client made it. */
export interface Request {
  errand: Errand;
  given: unknown;
}

/** A call's tenants, as they were on this shard when it was let in. */
export interface Stay {
  /** What its commands carry. */
  readonly stamp: { tenant?: string; freezes: number };
  /** Whether they may be read and written, or have at least not had their `rows` cleared. */
  holds(need?: "rows"): boolean;
  /** No seq above this is theirs, if they have left. */
  readonly lastSeq: number;
  readonly onChange: Listen;
}

/** A subscription whose tenant has left. It has been sent all up to `after`. */
export interface Parting extends Request {
  credential: Credential;
  connection: Connection;
  topic: { id: string; name: string; isNamed: boolean; tenant: string };
  after: number;
}

export interface Routing {
  readonly isSharded: boolean;
  /** Runs a `NodeCall` that has been admitted, on whichever shard it belongs. */
  run(request: Request, params: unknown, call: Call): unknown;
  carryOn(parting: Parting): void;
  /** Finds a token that this shard does not serve. Unless that must be `exact`, one that has just ended may be found. */
  identify(secret: string, hash: string, exact: boolean): Credential | Promise<Credential>;
  /** Whether a token still stands, as far as this node has heard. Undefined if its tenant is on this shard. */
  standsElsewhere(token: Token): boolean | undefined;
  /** What an id ends with, so that any node can tell its tenant. */
  markOf(tenant: string): string;
}

export const NO_ROUTING: Routing = {
  isSharded: false,
  run: ({ errand }, params, call) => errand.run(params, call),
  carryOn() {},
  identify: () => Promise.reject(moved()),
  standsElsewhere: () => undefined,
  markOf: () => "",
};

/** Ends a call that this shard may not carry out now. Nothing was applied, and the call is made again where it belongs. */
export function moved(): ApiError {
  return new ApiError("unavailable", "The tenant is moving between shards. Nothing was applied; retry.", {
    moved: true,
  });
}

export function isMoved(error: unknown): error is ApiError {
  return error instanceof ApiError && error.details.moved === true;
}
