/**
 * Learns which shard has each tenant, from the answers that a node has passed on, so that later calls go straight there.
 *
 * A route is only a short cut: any node takes any call. So a node is used only once it has shown, without being sent a
 * credential, that it is in reach and of that very shard, and it is dropped at its first failure.
 */
import { IN_BROWSER } from "./attempt.ts";
import { type Naming, tenantNamedIn } from "./naming.ts";
import type { ClientSettings } from "./settings.ts";
import { type Lifetime, stopwatch } from "./timing.ts";

const HEADER = "concordance-route";
const REMEMBERED_TENANTS = 100_000;
/** A node that has failed is not looked at again for this long. */
const SHUN_MS = 30_000;

interface Candidate {
  url: string;
  isGood: boolean;
  /** The time since it was last looked at, or failed. */
  ageMs?: () => number;
}

export class DirectRoutes {
  readonly #settings: ClientSettings;
  readonly #lifetime: () => Lifetime;
  readonly #shardOf = new Map<string, string>();
  /** By the shard's name and mark. The node that served its last call comes first. */
  readonly #nodes = new Map<string, Candidate[]>();

  /** `lifetime` makes one that ends when the client is closed. */
  constructor(settings: ClientSettings, lifetime: () => Lifetime) {
    this.#settings = settings;
    this.#lifetime = lifetime;
  }

  get isEmpty(): boolean {
    return this.#shardOf.size === 0;
  }

  urlFor(tenant: string | undefined): string | undefined {
    const shard = tenant === undefined ? undefined : this.#shardOf.get(tenant);
    return shard === undefined ? undefined : this.#nodes.get(shard)?.find(({ isGood }) => isGood)?.url;
  }

  learn(params: Naming, { headers }: Response): void {
    // A page may call only the nodes that allow its origin.
    const header = this.#settings.direct && !IN_BROWSER ? headers.get(HEADER) : null;
    const tenant = header ? tenantNamedIn(params) : undefined;
    if (!header || tenant === undefined) return;
    const [name, mark, ...urls] = header.split(" ");
    const shard = `${name} ${mark}`;
    if (this.#shardOf.size >= REMEMBERED_TENANTS) this.#shardOf.clear();
    this.#shardOf.set(tenant, shard);
    const known = this.#nodes.get(shard) ?? [];
    const nodes = urls
      .flatMap((url) => this.#settings.learn(url) ?? [])
      .map((url): Candidate => known.find((node) => node.url === url) ?? { url, isGood: false });
    this.#nodes.set(shard, nodes);
    for (const node of nodes) if (!node.isGood && (node.ageMs?.() ?? SHUN_MS) >= SHUN_MS) void this.#probe(shard, node);
  }

  drop(url: string): void {
    for (const nodes of this.#nodes.values())
      for (const node of nodes) if (node.url === url) Object.assign(node, { isGood: false, ageMs: stopwatch() });
  }

  async #probe(shard: string, node: Candidate): Promise<void> {
    const limit = this.#lifetime().endAfter(this.#settings.attemptTimeoutMs);
    node.ageMs = stopwatch();
    try {
      const init = { signal: limit.signal, redirect: "manual" } as const;
      const response = await this.#settings.fetch(node.url, "/api/v1/ready", init);
      node.isGood = response.ok && response.headers.get(HEADER) === shard;
      await response.text();
    } catch {
      // The calls go on through the nodes that the client was given.
    }
    limit.end();
  }
}
