/**
 * The one place that decides who may do what.
 *
 *   public    anyone                   read, write   keys, and tokens within their reach
 *   monitor   API and agent keys       inspect, manage   the API key
 */
import { ApiError, type ErrorDetails } from "../errors.ts";
import { extractTenantId } from "../namespace/grammar.ts";
import { userReaches } from "../namespace/user-reach.ts";
import type { Call } from "./call.ts";
import { type Credential, type Token, tokenOf } from "./credentials.ts";
import { DEFAULT_ACTOR } from "./fields.ts";
import { isWrite, type Operation, type Touch } from "./operation.ts";

/** What can be told without looking at the params. */
export function authorizeOperation(operation: Pick<Operation, "name" | "access">, credential: Credential): void {
  const { access, name } = operation;
  if (access === "public" || credential.type === "admin") return;
  if (credential.type === "anonymous") throw new ApiError("unauthorized", `${name} needs a key or token.`);
  const readOnly =
    credential.type === "token" ? access === "write" && credential.access === "read" : isWrite(operation);
  if (readOnly)
    throw new ApiError(
      "read_only",
      `This ${credential.type === "token" ? "token" : "key"} can only read, and ${name} writes.`,
    );
  if (access === "read" || access === "write" || (access === "monitor" && credential.type === "agent")) return;
  throw new ApiError("forbidden", `${name} needs the API key${access === "monitor" ? " or the agent key" : ""}.`);
}

export function authorizeParams(operation: Operation, params: unknown, call: Call): void {
  const { credential } = call;
  if (credential.type !== "token" || !("touches" in operation)) return;
  const touches = operation.touches(params, call);
  const index = touches.findIndex((touch) => !reaches(credential, touch));
  const touch = touches[index];
  if (!touch) return;
  throw outOfReach(touch, Object.hasOwn(Object(params), "operations") ? { index } : {});
}

/** Both checks, for an adapter whose commands all work in one namespace. */
export function authorizeTouch(credential: Credential, touch: Extract<Touch, { namespace: string }>): void {
  authorizeOperation({ name: "this command", access: touch.access }, credential);
  if (credential.type === "token" && !reaches(credential, touch)) throw outOfReach(touch);
}

function outOfReach(touch: Touch, details?: ErrorDetails): ApiError {
  const what =
    "tenant" in touch
      ? `reach the tenant ${JSON.stringify(touch.tenant)}`
      : `${touch.access} ${JSON.stringify(touch.namespace)}`;
  return new ApiError("forbidden", `This token cannot ${what}.`, details);
}

/** For lists and feeds, which leave out what the credential may not see. */
export function mayRead(credential: Credential, namespace: string): boolean {
  return credential.type !== "token" || reaches(credential, { namespace, access: "read" });
}

export const reading = ({ namespace }: { namespace: string }): Touch[] => [{ namespace, access: "read" }];
export const writing = ({ namespace }: { namespace: string }): Touch[] => [{ namespace, access: "write" }];

/** What a call touches that lists a tenant's things, or everyone's that the credential may see. */
export function inTenant({ tenant }: { tenant?: string }): Touch[] {
  return tenant === undefined ? [] : [{ tenant }];
}

/** The tenant that a call is about: the one it names, or else its token's. */
export function tenantOf({ credential }: Call, named: string | undefined): string | undefined {
  return named ?? tokenOf(credential)?.tenant;
}

/** A user's token signs with the user's id, whatever the request says. */
export function actorOf({ credential }: Call, named: string | undefined): string {
  return tokenOf(credential)?.user ?? named ?? DEFAULT_ACTOR;
}

function reaches({ tenant, user }: Token, touch: Touch): boolean {
  if ("tenant" in touch) return touch.tenant === tenant;
  return (
    extractTenantId(touch.namespace) === tenant && (user === null || userReaches(user, touch.namespace, touch.access))
  );
}
