/** The namespaces that scopes stand for. */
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
