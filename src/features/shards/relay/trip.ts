/**
 * Takes one call to the shard that has its tenants: it waits while they are frozen, and follows them when they have left.
 *
 * A write must apply at most once. It is sent again only after a shard has said that it was not applied. If the link
 * breaks, nobody knows, and its client is told so.
 */
import { waitMsOf } from "../../../api/fields.ts";
import type { NodeCall } from "../../../api/node-call.ts";
import { isMoved, moved, type Request } from "../../../api/routing.ts";
import { ApiError } from "../../../errors.ts";
import { JsonText } from "../../../json/text.ts";
import { LIMITS } from "../../../limits.ts";
import { type Directory, type Entry, markOf } from "../state/directory.ts";
import { HOME } from "../state/self.ts";
import type { Alarms } from "./alarms.ts";
import type { Line } from "./line.ts";
import type { Links } from "./links.ts";
import type { Locator } from "./locator.ts";
import { callerOf, type Notes, pack, type Referral, RelayedEntry, type Reply } from "./messages.ts";
import { Peer } from "./peer.ts";

/** A call that is held looks again at least this often, since a brake lets go by time alone. */
const LOOK_MS = 100;

export interface TripNeeds {
  alarms: Alarms;
  links: Links;
  locator: Locator;
  directory: Directory;
  patienceMs: number;
  /** The calls that wait on other shards for something to happen. Calling one ends that. */
  waiting: Set<() => void>;
  counts: { relayed: number };
}

export interface Itinerary extends Request {
  params: unknown;
  call: NodeCall;
  /** None stands for home. */
  tenants: string[];
  /** Whether its commands name those tenants themselves. */
  named: boolean;
  line?: Line;
  /** It came from another node, and so is sent back and not on. */
  isRelayed?: boolean;
  /** For a subscription on another shard: gives the listener for each attempt, and hears of the one that succeeds. */
  stream?: { listen(): (notes: Notes) => void; opened(peer: Peer, reply: Reply): void; isAlways?: boolean };
}

/** Here, as the tenants then are; or to a node. */
type Way = { shard: string; peer?: Peer; key: unknown };

/** What lets a client go straight to a shard, and know one of its nodes. */
export function routeTo(entry: Entry | undefined, leader?: string): NodeCall["route"] {
  if (!entry) return undefined;
  const nodes = entry.nodes.toSorted((a, b) => Number(b.address === leader) - Number(a.address === leader));
  return [entry.name, markOf(entry.clusterId), ...(leader ? nodes.map(({ publicUrl }) => publicUrl) : [])];
}

export class Trip {
  readonly #needs: TripNeeds;
  readonly #plan: Itinerary;
  readonly #isWrite: boolean;
  readonly #waitEndsAt: number;
  #deadline: number;
  #changes: object = {};
  #hops = 0;
  #failure: ApiError | undefined;

  constructor(needs: TripNeeds, plan: Itinerary) {
    const { errand, params } = plan;
    this.#needs = needs;
    this.#plan = plan;
    this.#isWrite = errand.access === "write" || errand.access === "manage";
    const { now } = needs.alarms;
    this.#deadline = now + needs.patienceMs;
    this.#waitEndsAt = now + (errand.slow ? waitMsOf((params as { wait?: number }).wait) : 0);
  }

  async run(): Promise<unknown> {
    const { line, call, errand } = this.#plan;
    const ticket = line?.join();
    try {
      for (;;) {
        if (ticket && !line?.isFirst(ticket)) {
          await line?.wait(ticket);
          continue;
        }
        const way = this.#way();
        if (way instanceof Promise) await way;
        else if (ticket && !line?.takes(way.key)) await line?.wait(ticket);
        else {
          const startedAt = this.#needs.alarms.now;
          const answer = way.peer ? this.#relay(way.shard, way.peer) : this.#runHere();
          if (ticket && call.placing !== undefined) await Promise.race([call.placing, answer.catch(() => {})]);
          if (ticket) line?.start(ticket, !errand.slow);
          let isSentBack = false;
          try {
            return await answer;
          } catch (error) {
            isSentBack = this.#goesOn(error, way, startedAt);
            if (!isSentBack) throw error;
          } finally {
            if (ticket) line?.land(ticket, !errand.slow, isSentBack);
          }
        }
      }
    } catch (error) {
      if (line && this.#plan.isRelayed && isMoved(error)) line.isBroken = true;
      throw error;
    } finally {
      if (ticket) line?.end(ticket);
    }
  }

  /** Where to go now, or a wait after which to ask again. */
  #way(): Way | Promise<void> {
    const { links, locator, alarms } = this.#needs;
    const { tenants, errand, isRelayed, line, stream, call } = this.#plan;
    if (line?.isBroken) throw moved();
    if (alarms.now > this.#deadline || (this.#failure && (call.stopping || call.abandoned)))
      throw (
        this.#failure ??
        new ApiError("unavailable", "The call did not reach its shard in time. Nothing was applied; retry.")
      );
    const shards = tenants.map((tenant) => locator.locate(tenant).shard);
    const shard = shards[0] ?? HOME;
    const spans = shards.some((other) => other !== shard);
    const isAway = spans || shard !== links.own;
    if (isRelayed && isAway) throw moved();
    if (isAway && links.whyApart !== undefined) return this.#hold(links.whyApart, "");
    if (spans) return this.#settleSpan();
    if (isAway || stream?.isAlways) {
      const peer = links.pick(shard);
      return peer instanceof Peer ? { shard, peer, key: peer } : peer;
    }
    const use = this.#isWrite ? "write" : errand.readsHistory ? "history" : "read";
    for (const tenant of tenants) {
      const cause = locator.whyHeld(tenant, use);
      if (cause !== undefined) return this.#hold(cause, tenant);
    }
    const fresh = this.#isWrite ? tenants.filter((tenant) => locator.isNew(tenant)) : [];
    if (fresh.length > 0) return this.#place(fresh, fresh.length < tenants.length ? HOME : undefined);
    call.stay = locator.stayOf(this.#plan);
    return { shard, key: call.stay.stamp.freezes };
  }

  #hold(cause: string, tenant: string): Promise<void> {
    const { links, locator, alarms } = this.#needs;
    const message = `The shard ${JSON.stringify(links.own)} cannot serve this call now: ${cause}. Nothing was applied; retry.`;
    this.#failure = new ApiError("unavailable", message, { shard: links.own });
    return alarms.wait(LOOK_MS, (wake) => locator.changes.listen([tenant], wake));
  }

  #runHere(): Promise<unknown> {
    const { errand, params, call } = this.#plan;
    call.route = call.placing = undefined;
    return Promise.try(() => errand.run(this.#changed(params), call));
  }

  async #relay(shard: string, peer: Peer): Promise<unknown> {
    const { links, locator, directory, waiting, counts } = this.#needs;
    const { errand, given, call, tenants, line, stream } = this.#plan;
    if (peer.isFull)
      throw new ApiError("overloaded", "Too much is waiting to be passed to that shard. Nothing was applied; retry.");
    const { preconditions, bytes } = call;
    const relayed = {
      ...{
        name: errand.name,
        given: errand.routes ? pack(this.#changed(given)) : given,
        caller: callerOf(call.credential),
      },
      ...{ preconditions, bytes, tenants, claims: locator.claimsOf(tenants), leg: line?.leg },
    };
    const { id, reply: replying } = peer.request({ shard, realm: links.realm, call: relayed }, stream?.listen());
    const cancel = (): void => peer.control({ on: id, cancel: true });
    const stop = call.presence?.onGone(cancel);
    if (errand.slow) waiting.add(cancel);
    counts.relayed++;
    call.stay = call.placing = undefined;
    const reply = await replying;
    waiting.delete(cancel);
    stop?.();
    links.heard(shard, peer, reply);
    if (!reply) throw this.#lost(shard, peer);
    if (tenants.length > 0 && !reply.referral && reply.error?.code !== "unavailable")
      call.route = routeTo(directory.shard(shard), reply.leader ?? peer.address);
    call.hasProposed ||= reply.hasProposed === true;
    call.changes = reply.changes && ((): object => reply.changes as object);
    if (reply.referral) locator.learn(reply.referral);
    if (reply.error) throw ApiError.from(reply.error.code === "unavailable" ? { shard, ...reply.error } : reply.error);
    if (reply.topic) stream?.opened(peer, reply);
    const text = reply.result ?? "null";
    if (!errand.routes) return JSON.parse(text);
    return reply.entry ? new RelayedEntry(text, reply.entry) : new JsonText(text);
  }

  #lost(shard: string, { address, cause }: Peer): ApiError {
    const what = `The link to ${address}, of the shard ${JSON.stringify(shard)}, broke: ${cause}.`;
    return this.#isWrite
      ? new ApiError("outcome_unknown", `${what} The write may have been applied.`, { shard })
      : new ApiError("unavailable", `${what} Retry.`, { shard });
  }

  /** Whether the call is made again after this error. */
  #goesOn(error: unknown, { shard, peer }: Way, startedAt: number): boolean {
    const { alarms, patienceMs, links } = this.#needs;
    const { line, errand, call } = this.#plan;
    if (!(error instanceof ApiError) || error.code !== "unavailable") return false;
    // A later write may have been applied, and this one must not come after that.
    const mayTryAnother = peer !== undefined && !line && this.#hops < links.addressesOf(shard).length - 1;
    if (!isMoved(error) && !mayTryAnother) return false;
    if (errand.slow && alarms.now - startedAt > LOOK_MS && isMoved(error))
      [this.#hops, this.#deadline] = [0, alarms.now + patienceMs];
    const message = `The tenant was moving between shards, and the call has been sent on ${LIMITS.relays} times.`;
    this.#failure = isMoved(error)
      ? new ApiError("unavailable", `${message} Nothing was applied; retry.`, { shard })
      : error;
    if (++this.#hops > LIMITS.relays) this.#deadline = 0;
    Object.assign(this.#changes, call.changes?.());
    return true;
  }

  #changed(params: unknown): unknown {
    const { errand } = this.#plan;
    if (!this.#failure || !errand.routes) return params;
    const wait =
      "wait" in Object(params) ? { wait: Math.max(0, Math.round(this.#waitEndsAt - this.#needs.alarms.now)) } : {};
    return { ...(params as object), ...this.#changes, ...wait };
  }

  async #place(tenants: string[], shard: string | undefined): Promise<void> {
    const { links, locator, alarms } = this.#needs;
    const patienceMs = this.#deadline - alarms.now;
    locator.learn(await links.ask<Referral>(HOME, "place", { tenants, shard }, patienceMs));
    // A follower hears of its own shard's choice from the log.
    const [first = ""] = tenants;
    if (locator.isNew(first) && locator.locate(first).shard === HOME)
      await alarms.wait(LOOK_MS, (wake) => locator.changes.listen([first], wake));
  }

  /** Its tenants seem to be on several shards. Either that is out of date, or some are new, or the call is refused. */
  async #settleSpan(): Promise<void> {
    const { links, locator, alarms } = this.#needs;
    const { tenants } = this.#plan;
    const byShard = (): Map<string, string[]> => Map.groupBy(tenants, (tenant) => locator.locate(tenant).shard);
    const claims = (): string => JSON.stringify(locator.claimsOf(tenants));
    const [before, groups] = [claims(), byShard()];
    const patienceMs = this.#deadline - alarms.now;
    const asking = Array.from(groups, ([shard, own]) =>
      links.ask<Referral>(shard, "locate", { tenants: own }, patienceMs),
    );
    for (const referral of await Promise.all(asking)) locator.learn(referral);
    const other = [...groups.keys()].filter((shard) => shard !== HOME);
    const unplaced = tenants.filter((tenant) => locator.locate(tenant).epoch === 0);
    if (claims() === before && this.#isWrite && other.length === 1 && unplaced.length === groups.get(HOME)?.length)
      locator.learn(
        await links.ask<Referral>(HOME, "place", { tenants: unplaced, shard: other[0], isAll: true }, patienceMs),
      );
    if (claims() !== before) return;
    const where = Array.from(groups, ([shard, [tenant]]) => `${JSON.stringify(tenant)} is on ${shard}`).join(", ");
    const message = `This call spans shards: ${where}. Make one call for each shard, or move the tenants together.`;
    throw new ApiError("conflict", message, { shards: [...groups.keys()].sort().join(",") });
  }
}
