/** The namespaces that scopes stand for, and the ones that a user reaches. */
import { invalid } from "../errors.ts";
import { namespaceProblem, segmentProblem, tenantRoot } from "./grammar.ts";

export const SCOPES = ["user", "tenant", "session", "project", "device"] as const;
export type Scope = (typeof SCOPES)[number];

export interface ScopeIds {
  tenantId?: string;
  userId?: string;
  sessionId?: string;
  projectId?: string;
  deviceId?: string;
}

export function resolveScope(scope: Scope, ids: ScopeIds): string {
  const id = (name: keyof ScopeIds): string => {
    const value = ids[name];
    if (value === undefined) throw invalid(`The ${scope} scope needs ${name}.`);
    const problem = segmentProblem(value);
    if (problem) throw invalid(`${name} ${problem}.`);
    return value;
  };
  const paths: Record<Scope, () => string> = {
    user: () => `user:${id("userId")}/preferences`,
    tenant: () => "settings",
    session: () => `sessions/${id("sessionId")}`,
    project: () => `projects/${id("projectId")}`,
    device: () => `user:${id("userId")}/devices${ids.deviceId === undefined ? "" : `/${id("deviceId")}`}`,
  };
  const namespace = `${tenantRoot(id("tenantId"))}/${paths[scope]()}`;
  const problem = namespaceProblem(namespace);
  if (problem) throw invalid(`The namespace of this scope ${problem}.`);
  return namespace;
}

/** Whether a user of the namespace's tenant may read it, or also write it. */
export function userReaches(user: string, namespace: string, access: "read" | "write"): boolean {
  const [, first, second] = namespace.split("/", 3);
  if (first === `user:${user}`) return true;
  if (first === "sessions" || first === "projects") return second !== undefined;
  return first === "settings" && second === undefined && access === "read";
}
