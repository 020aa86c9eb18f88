/** Chooses the node of a shard to talk to: its leader if that is known, and otherwise the one that has failed least lately. */
import type { Outpost, ShardNetwork, Wire, WireEvents } from "../../../api/site.ts";
import { ApiError } from "../../../errors.ts";
import type { Directory } from "../state/directory.ts";
import { HOME, type Self } from "../state/self.ts";
import { type Alarms, Listeners } from "./alarms.ts";
import type { Reply } from "./messages.ts";
import { Peer } from "./peer.ts";

/** An address that has failed is dialled again after this long. */
const REDIAL_MS = 200;
/** A node that could not serve a call is passed over for this long, if there is another. */
const SHUN_MS = 1000;
const RETRY_MS = 20;

interface Needs {
  outpost: Outpost;
  alarms: Alarms;
  self: Self;
  directory: Directory;
}

interface Known {
  peer: Peer;
  dialledAt: number;
  shunnedAt: number;
}

export function outOfReach(shard: string, cause: string): ApiError {
  const message = `The shard ${JSON.stringify(shard)} cannot be reached: ${cause}. Nothing was applied; retry.`;
  return new ApiError("unavailable", message, { shard });
}

export class Links {
  /** Takes the links from this node to itself. */
  accept: ShardNetwork["accept"];
  readonly #needs: Needs;
  readonly #known = new Map<string, Known>();
  readonly #leaders = new Map<string, string>();
  readonly #chosen = new Map<string, Peer>();
  /** The addresses of shards that the directory here may not have yet. */
  readonly #told = new Map<string, string[]>();
  readonly #changes = new Listeners<string>();
  #wasSure = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** The name of this node's shard. */
  get own(): string {
    const { self, outpost } = this.#needs;
    return self.facts?.name ?? outpost.settings.shard?.name ?? HOME;
  }

  get realm(): string | null {
    return this.#needs.self.facts?.realm ?? null;
  }

  /**
   * Why this node passes no call on, if it does not. A restored cluster's directory names the nodes of the clusters that
   * were backed up, and those may be alive and none of its business.
   */
  get whyApart(): string | undefined {
    const { facts, isSure, name } = this.#needs.self;
    if (isSure && name === this.own) return undefined;
    return facts?.retired ?? "it has yet to make sure which tenants are its own";
  }

  learn(shards: Record<string, string[]>): void {
    if (this.whyApart !== undefined) return;
    for (const [shard, addresses] of Object.entries(shards)) this.#told.set(shard, addresses);
  }

  addressesOf(shard: string): string[] {
    const { outpost, directory } = this.#needs;
    if (shard === this.own) return outpost.nodes.map(({ address }) => address);
    const listed = directory.shard(shard)?.nodes.map(({ address }) => address) ?? [];
    const given = shard === HOME ? (outpost.settings.shard?.home ?? []) : [];
    if (given.length > 0 && this.whyApart !== undefined) return given;
    return [...new Set([...listed, ...given, ...(this.#told.get(shard) ?? [])])];
  }

  /** An open link, or else a wait until it is worth asking again. It throws if no node of the shard can be dialled. */
  pick(shard: string): Peer | Promise<void> {
    this.#forgetIfChanged();
    const chosen = this.#chosen.get(shard);
    if (chosen?.state === "open") return chosen;
    const { alarms, outpost } = this.#needs;
    const leader = shard === this.own ? outpost.leaderAddress : this.#leaders.get(shard);
    const addresses = new Set([...(leader ? [leader] : []), ...this.addressesOf(shard)]);
    const all = Array.from(addresses, (address) => this.#dial(address));
    const open = all.filter(({ peer }) => peer.state === "open");
    const trusted = open.find(({ shunnedAt }) => alarms.now - shunnedAt >= SHUN_MS);
    const isDialling = all.some(
      ({ peer, dialledAt }) => peer.state === "dialling" && (!open[0] || alarms.now - dialledAt < REDIAL_MS),
    );
    const best = trusted ?? (isDialling ? undefined : open.sort((a, b) => a.shunnedAt - b.shunnedAt)[0]);
    if (best === trusted && best && shard !== this.own) this.#chosen.set(shard, best.peer);
    if (best) return best.peer;
    if (isDialling) return alarms.wait(REDIAL_MS, (wake) => this.#changes.listen([...addresses], wake));
    throw outOfReach(shard, all[0] ? `at ${[...addresses][0]} ${all[0].peer.cause}` : "none of its nodes is known");
  }

  /** Takes note of what a reply, or the lack of one, says about the node to choose next. */
  heard(shard: string, peer: Peer, reply: Reply | undefined): void {
    const hasFailed = !reply || (["unavailable", "not_leader"].includes(reply.error?.code ?? "") && !reply.referral);
    const known = this.#known.get(peer.address);
    if (hasFailed && known) known.shunnedAt = this.#needs.alarms.now;
    if (reply?.leader !== undefined) this.#leaders.set(shard, reply.leader);
    const leader = reply?.leader === undefined ? undefined : this.#dial(reply.leader);
    if (hasFailed || leader?.peer.state === "open") this.#chosen.delete(shard);
  }

  /** Asks a shard something that may safely be asked twice, through as many of its nodes as it takes. */
  async ask<Value>(shard: string, name: string, args: unknown, patienceMs: number): Promise<Value> {
    const { alarms } = this.#needs;
    const deadline = alarms.now + patienceMs;
    let failure = outOfReach(shard, "it does not answer");
    for (let attempts = 0; alarms.now < deadline; ) {
      const peer = this.pick(shard);
      if (!(peer instanceof Peer)) {
        await peer;
        continue;
      }
      const reply = await this.#within(peer, { shard, realm: this.realm, ask: name, args }, deadline - alarms.now);
      if (reply || peer.state === "closed") this.heard(shard, peer, reply);
      if (reply && !reply.error) return reply.value as Value;
      if (reply?.error) failure = ApiError.from({ shard, ...reply.error });
      if (!["unavailable", "outcome_unknown", "not_leader", "overloaded"].includes(failure.code)) break;
      if (attempts++ > 0) await alarms.wait(RETRY_MS * Math.min(attempts, 5));
    }
    throw failure.code === "not_leader" ? outOfReach(shard, "its leader does not answer") : failure;
  }

  tick(elapsedMs: number): void {
    for (const [address, { peer, dialledAt }] of this.#known) {
      if (peer.state !== "closed") peer.tick(elapsedMs);
      else if (this.#needs.alarms.now - dialledAt > 10 * SHUN_MS) this.#known.delete(address);
    }
  }

  stop(): void {
    for (const { peer } of this.#known.values()) peer.close("this node is stopping");
  }

  /** What it had heard before it was sure may be of those other clusters. */
  #forgetIfChanged(): void {
    const isSure = this.whyApart === undefined;
    if (isSure !== this.#wasSure) for (const kept of [this.#chosen, this.#leaders]) kept.clear();
    this.#wasSure = isSure;
  }

  async #within(peer: Peer, draft: Parameters<Peer["request"]>[0], ms: number): Promise<Reply | undefined> {
    const { id, reply } = peer.request(draft);
    let answer: Reply | undefined;
    await this.#needs.alarms.wait(ms, (wake) => {
      void reply.then((given) => {
        answer = given;
        wake();
      });
      return () => peer.forget(id);
    });
    return answer;
  }

  #dial(address: string): Known {
    const { outpost, alarms } = this.#needs;
    const known = this.#known.get(address);
    if (known && (known.peer.state !== "closed" || alarms.now - known.dialledAt < REDIAL_MS)) return known;
    const network = address === outpost.address || !outpost.network ? { dial: this.#dialSelf } : outpost.network;
    const peer = new Peer(address, network, outpost.clock, () => this.#changes.wake(address));
    const fresh = { peer, dialledAt: alarms.now, shunnedAt: known?.shunnedAt ?? Number.NEGATIVE_INFINITY };
    this.#known.set(address, fresh);
    return fresh;
  }

  readonly #dialSelf = (_address: string, caller: WireEvents): Wire => {
    const wireTo = (other: () => Omit<WireEvents, "open"> | undefined): Wire => ({
      send: (text) => queueMicrotask(() => other()?.message(text)),
      close: () => queueMicrotask(() => other()?.close("this node has closed the link")),
      backlog: 0,
    });
    const callee = this.accept?.(wireTo(() => caller));
    queueMicrotask(() => (callee ? caller.open() : caller.close("this node is not serving")));
    return wireTo(() => callee);
  };
}
