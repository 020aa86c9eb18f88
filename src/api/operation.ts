/** The record that declares an operation. REST, JSON-RPC, OpenAPI and the client's types all come from it. */
import type { z } from "zod";
import type { State } from "../fsm/families.ts";
import type { Step } from "../fsm/writes.ts";
import type { ScopeResolver } from "../namespace/scopes.ts";
import type { RaftNode } from "../node/raft-node.ts";
import type { Replica } from "../node/replica.ts";
import type { SnapshotStore } from "../storage/snapshot-store.ts";
import type { Subscriber, WatchHub } from "../watch/hub.ts";
import type { Authenticator, Credential } from "./credentials.ts";
import type { Pacer } from "./pacer.ts";

export interface Services {
  replica: Replica;
  node: RaftNode;
  state: State;
  watches: WatchHub;
  authenticator: Authenticator;
  pacer: Pacer;
  snapshots: Pick<SnapshotStore, "backup">;
  resolveScope: ScopeResolver;
  forwardWrites: boolean;
  metricsText(): Promise<string>;
  openApi(): object;
  /** Aborted when the node begins to shut down. */
  stopping: AbortSignal;
}

/** The socket that a JSON-RPC call came on. */
export interface Connection extends Subscriber {
  readonly open: boolean;
  /** Throws while too many replies wait for the client to read them. */
  requireRoom(): void;
}

export interface Call {
  services: Services;
  credential: Credential;
  /** Aborted when the client has gone. Only for a `slow` operation. */
  signal?: AbortSignal;
  connection?: Connection;
  /** Set by the operation, and called once its reply has been sent on the socket. */
  afterReply?: () => void;
  preconditions?: Pick<Step, "ifMatch" | "ifNoneMatch">;
}

export interface Route {
  method: "GET" | "PUT" | "POST" | "PATCH" | "DELETE";
  /** Under /api/v1. `{key}` takes all the rest of the path, and any other param one segment. */
  path: string;
  /** If-Match and If-None-Match apply. */
  conditional?: true;
  /** The path is not under /api/v1. */
  root?: true;
  /** The reply's status, where that depends on the result. */
  status?(result: unknown): number;
}

/** A namespace, a bare tenant, or a tenant's things as far as the credential reaches them. */
export type Touch = { namespace: string; access: "read" | "write" } | { tenant: string };

interface Common<Params> {
  name: string;
  summary: string;
  params: z.ZodObject;
  result: z.ZodType;
  /** Empty for an operation that needs a socket. */
  routes: Route[];
  /** The media type of a result that is not JSON. Such an operation gives a Response, and only over REST. */
  mediaType?: string;
  /** It may take longer than an idle connection is kept. */
  slow?: true;
  run(params: Params, call: Call): unknown;
}

/** Who may call it. Whatever a token may call must say what it touches. */
type Guard<Params> =
  | { access: "public" | "monitor" | "inspect" | "manage" }
  | { access: "read" | "write"; touches(params: Params, call: Call): Touch[] };

export type Operation<Params = unknown> = Common<Params> & Guard<Params>;

/** Gives an operation's functions the type of its params. */
export function operation<Schema extends z.ZodObject, const Access extends Operation["access"]>(
  definition: Operation<NoInfer<z.output<Schema>>> & { params: Schema; access: Access },
): Operation<z.output<Schema>> & { access: Access } {
  return definition;
}

export function isWrite({ access }: Operation): boolean {
  return access === "write" || access === "manage";
}
