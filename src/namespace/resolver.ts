/** Turns the scope that a caller names into a namespace. */
import { resolveScope, type Scope, type ScopeIds } from "./scopes.ts";

export type Place = ScopeIds & { scope: Scope };

export class NamespaceResolver {
  /**
   * Ids that are left out come from the caller's token. Those that are given are used as they are, even another
   * tenant's: whether the caller may reach the resulting namespace is for `api/authorize.ts` to say.
   */
  resolve(place: Place, token: { tenant: string; user: string | null } | undefined): string {
    const tenantId = place.tenantId ?? token?.tenant;
    return resolveScope(place.scope, { ...place, tenantId, userId: place.userId ?? token?.user ?? undefined });
  }
}
