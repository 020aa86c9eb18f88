/** The record that declares an operation. REST, JSON-RPC, OpenAPI and the client's types all come from it. */
import type { z } from "zod";
import type { Call } from "./call.ts";
import type { Placing } from "./routing.ts";

export interface Route {
  method: "GET" | "PUT" | "POST" | "PATCH" | "DELETE";
  /** Under /api/v1. `{key}` takes all the rest of the path, and any other param one segment. */
  path: string;
  /** If-Match and If-None-Match apply. */
  conditional?: true;
  /** The body may be `value` alone, if the query has `raw` or `format`. */
  bare?: true;
  /** The path is not under /api/v1. */
  root?: true;
  /** The reply's status, where that depends on the result. */
  status?(result: unknown): number;
}

/** What a call reaches for: a namespace or a bare tenant, or a tenant's list that is then filtered for the caller. */
export type Touch = { namespace: string; access: "read" | "write" } | { tenant: string };

interface Common<Params, Parts> extends Placing<Params> {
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
  /** How many calls of a `slow` operation may be under way on one socket, if not `LIMITS.longCallsPerSocket`. */
  perSocket?: number;
  /**
   * For a write that nobody awaits the answer to. Of a burst with one `identity` on one socket, only the last is run.
   * Undefined means that this call must be run.
   */
  coalesce?(params: Params): { identity: string; bytes: number } | undefined;
  /** `parts` are those of the operation's own feature. */
  run(params: Params, call: Call, parts: Parts): unknown;
  /** As `Errand.onOthers`. */
  onOthers?: { run(params: Params, call: Call, parts: Parts): unknown; join(own: unknown, others: unknown[]): unknown };
}

/** Who may call it. Whatever a token may call must say what it touches. */
type Guard<Params> =
  | { access: "public" | "monitor" | "inspect" | "manage" }
  | { access: "read" | "write"; touches(params: Params, call: Call): Touch[] };

/** With no `Parts`, an operation that has been given its feature's parts and is ready to run. */
export type Operation<Params = unknown, Parts = void> = Common<Params, Parts> & Guard<Params>;

/** An operation as it is described to others, whichever parts it needs to run. */
export type Declaration = Operation<unknown, never>;

/** An `op` that another feature adds to batches. Its parts must have told `Writes.guests` how to run it. */
export interface BatchStep<Params = { namespace: string }> {
  op: string;
  /** With `namespace`, which the caller must be able to write. */
  fields: z.ZodRawShape;
  result: z.ZodType;
  /** The arguments for its handler. */
  toArgs(params: Params, actor: string): unknown;
}

/** The function that declares a feature's operations. It gives their functions the types of the params and parts. */
export function operationsOver<Parts>() {
  return <Schema extends z.ZodObject, const Access extends Operation["access"]>(
    definition: Operation<NoInfer<z.output<Schema>>, Parts> & { params: Schema; access: Access },
  ): Operation<z.output<Schema>, Parts> & { access: Access } => definition;
}

export function isWrite({ access }: Pick<Operation, "access">): boolean {
  return access === "write" || access === "manage";
}
