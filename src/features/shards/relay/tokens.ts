/**
 * The tokens of other shards, as this node has last heard of them. That only chooses where a call goes, and when a socket is
 * closed. The shard that serves a call checks the token again, in the state that gives the answer.
 */
import { type Credential, type Token, unknownSecret } from "../../../api/credentials.ts";
import { ApiError } from "../../../errors.ts";
import { RecentRows } from "../../../storage/recent-rows.ts";
import type { Alarms } from "./alarms.ts";
import type { Finder } from "./finder.ts";
import type { Links } from "./links.ts";
import type { Locator } from "./locator.ts";

const REMEMBERED_TOKENS = 50_000;
/** The tokens of open sockets are asked about this often, all of one shard's at once. */
const CHECK_MS = 250;
/** How long a request may go by what was heard of its token. */
const TRUSTED_MS = 1000;

export interface Identity {
  token: Token;
  /** Those of its tenant that each node enforces by itself. */
  quotas: { maxConnections?: number | null; maxSubscriptions?: number | null };
}

interface Needs {
  alarms: Alarms;
  links: Links;
  locator: Locator;
  finder: Finder;
  /** Asks the tenant's shard. */
  identify(tenant: string, hash: string): Promise<Identity>;
}

export class ForeignTokens {
  readonly quotas = new RecentRows<Identity["quotas"]>(REMEMBERED_TOKENS, () => 1);
  readonly #needs: Needs;
  readonly #byHash = new RecentRows<{ credential: Credential; at: number }>(REMEMBERED_TOKENS, () => 1);
  readonly #ended = new RecentRows<true>(REMEMBERED_TOKENS, () => 1);
  /** By id, the tenants of those that were asked about since the last check. */
  #doubted = new Map<string, string>();
  readonly #checking = new Set<string>();
  #sinceCheckMs = 0;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  identify(secret: string, hash: string, exact: boolean): Credential | Promise<Credential> {
    const known = exact ? undefined : this.#byHash.get(hash);
    return known && this.#needs.alarms.now - known.at < TRUSTED_MS ? known.credential : this.#ask(secret, hash);
  }

  stands({ id, tenant }: Token): boolean {
    this.#doubted.set(id, tenant);
    return !this.#ended.get(id);
  }

  tick(elapsedMs: number): void {
    this.#sinceCheckMs += elapsedMs;
    if (this.#sinceCheckMs < CHECK_MS || this.#doubted.size === 0) return;
    const byShard = Map.groupBy(this.#doubted, ([, tenant]) => this.#needs.locator.locate(tenant).shard);
    [this.#doubted, this.#sinceCheckMs] = [new Map(), 0];
    for (const [shard, tokens] of byShard) if (!this.#checking.has(shard)) void this.#check(shard, tokens);
  }

  async #ask(secret: string, hash: string): Promise<Credential> {
    const { finder, identify, alarms } = this.#needs;
    const tenant = await finder.find({ kind: "secret", id: hash }, secret);
    if (tenant === undefined) throw unknownSecret();
    const { token, quotas } = await identify(tenant, hash);
    const credential: Credential = { ...token, type: "token" };
    this.#byHash.set(hash, { credential, at: alarms.now });
    this.#ended.delete(token.id);
    this.quotas.set(tenant, quotas);
    return credential;
  }

  /** A shard that does not answer serves none of their calls either. */
  async #check(shard: string, tokens: [id: string, tenant: string][]): Promise<void> {
    this.#checking.add(shard);
    try {
      for (const id of await this.#needs.links.ask<string[]>(shard, "ended", { tokens }, TRUSTED_MS))
        this.#ended.set(id, true);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
    } finally {
      this.#checking.delete(shard);
    }
  }
}
