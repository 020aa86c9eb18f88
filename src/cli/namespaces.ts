/** Tells apart what a <namespace> argument can be: one namespace, a whole tenant as `tenant:ID`, or `all`. */
import { tenantNamedIn } from "../client/naming.ts";
import { CliError } from "./exit.ts";

/** Stands for every tenant. No namespace can have this name. */
export const ALL = "all";

/** False for `tenant:ID` and for `all`. It does not check that the name is valid. */
export function isNamespace(name: string): boolean {
  return name.includes("/");
}

/** The id in a bare `tenant:ID`. */
export function parseTenant(name: string): string {
  const id = /^tenant:([^/]+)$/.exec(name)?.[1];
  if (id !== undefined) return id;
  throw new CliError("badInput", `Expected tenant:ID or a namespace such as tenant:acme/settings, not "${name}".`);
}

/** The tenant of a namespace or of `tenant:ID`. A name that has none is for the node to refuse. */
export function tenantIn(name: string): string | undefined {
  return tenantNamedIn({ namespace: name });
}
