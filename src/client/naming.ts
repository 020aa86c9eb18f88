/** Tells which tenant a call is about. */

export interface Naming {
  namespace?: unknown;
  tenant?: unknown;
  keys?: Naming[];
  operations?: Naming[];
}

/** The tenant that a call's params name first, if they name any. */
export function tenantNamedIn({ namespace, tenant, keys, operations }: Naming): string | undefined {
  const name = namespace ?? (keys ?? operations)?.[0]?.namespace;
  if (typeof name === "string") return /^tenant:([^/]+)/.exec(name)?.[1];
  return typeof tenant === "string" ? tenant : undefined;
}
