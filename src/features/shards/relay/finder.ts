/** Finds the tenant of a lease or a token, from its id or its secret. */
import { ApiError } from "../../../errors.ts";
import { RecentRows } from "../../../storage/recent-rows.ts";
import { MARK_CHARS } from "../state/directory.ts";
import type { ShardState } from "../state/parts.ts";
import type { Everywhere } from "./everywhere.ts";

const REMEMBERED_IDS = 50_000;
/** Searches of all shards that one node has under way. Anybody can ask for one, by making a token up. */
const SEARCHES = 256;

export interface Sought {
  kind: string;
  id: string;
  /** A write that may have removed it, and whose answer may be remembered. */
  request?: { credential: string; id: string };
}

export class Finder {
  readonly #state: ShardState;
  readonly #everywhere: Everywhere;
  readonly #found = new RecentRows<string>(REMEMBERED_IDS, () => 1);
  #searches = 0;

  constructor(state: ShardState, everywhere: Everywhere) {
    this.#state = state;
    this.#everywhere = everywhere;
  }

  /** In this shard's rows, also those of a tenant that is coming or going. */
  here({ kind, id, request }: Sought): string | undefined {
    const { families, requests } = this.#state.engine;
    const found = families.find(({ finders }) => finders?.[kind])?.finders?.[kind]?.(id);
    return found ?? (request && requests.tenantOf(request.credential, request.id));
  }

  /** `marked` ends with its tenant's mark, unless it was made before the cluster had shards. Undefined means that no shard has it. */
  find(sought: Sought, marked: string): string | Promise<string | undefined> {
    const name = `${sought.kind} ${sought.id}`;
    const known =
      this.#found.get(name) ??
      this.here({ ...sought, request: undefined }) ??
      this.#state.directory.byMark(marked.slice(-MARK_CHARS));
    if (known === undefined) return this.#search(name, sought);
    this.#found.set(name, known);
    return known;
  }

  async #search(name: string, sought: Sought): Promise<string | undefined> {
    if (this.#searches >= SEARCHES)
      throw new ApiError("overloaded", "This node is looking for too many unknown tokens and leases at once. Retry.");
    this.#searches++;
    try {
      const [tenant] = await this.#everywhere.ask<string | null>("find", sought, (found) => found !== null);
      if (tenant && !sought.request) this.#found.set(name, tenant);
      return tenant ?? undefined;
    } finally {
      this.#searches--;
    }
  }
}
