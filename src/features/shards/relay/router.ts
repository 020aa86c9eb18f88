/** Decides which shard a call belongs to, and sends it on its way. */
import type { Connection } from "../../../api/client-link.ts";
import { type Credential, type Token, tokenOf } from "../../../api/credentials.ts";
import type { NodeCall } from "../../../api/node-call.ts";
import type { Operation } from "../../../api/operation.ts";
import { parseParams } from "../../../api/params.ts";
import type { Errand, Merging, Parting, Request, Subject } from "../../../api/routing.ts";
import { ApiError, messageOf } from "../../../errors.ts";
import { LIMITS } from "../../../limits.ts";
import { extractTenantId } from "../../../namespace/grammar.ts";
import type { WatchHub } from "../../../watch/hub.ts";
import { distinct } from "../state/holdings.ts";
import { HOME } from "../state/self.ts";
import type { Everywhere } from "./everywhere.ts";
import type { Finder } from "./finder.ts";
import { Line } from "./line.ts";
import { merge, type ShardPage } from "./merge.ts";
import { callerOf, pack } from "./messages.ts";
import type { Api, Arrival } from "./server.ts";
import { NOWHERE } from "./stay.ts";
import { RelayedSubscription } from "./subscription.ts";
import { type Itinerary, routeTo, Trip, type TripNeeds } from "./trip.ts";

/** How long a change to what all shards have in common waits for one of them. It may have to look at all its keys. */
const SPREAD_MS = 600_000;

interface Needs extends TripNeeds {
  api: Api;
  watches: WatchHub;
  finder: Finder;
  everywhere: Everywhere;
  arrivals: WeakMap<NodeCall, Arrival>;
  /** Checks a token and charges its tenant, on that one's shard. */
  pass: Errand;
}

interface Socket {
  /** By tenant. */
  lines: Map<string, Line>;
  /** Lasts while it has writes from before this node knew of any shard. Those come back here, and must be first in line. */
  earlier?: Promise<void>;
}

export class Router {
  readonly #needs: Needs;
  readonly #sockets = new WeakMap<Connection, Socket>();
  readonly #held = { chars: 0 };

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  run(request: Request, params: unknown, call: NodeCall): unknown {
    const { errand, given } = request;
    const { servedBy } = errand;
    const token = tokenOf(call.credential);
    const plan: Itinerary = { errand, given, params, call, tenants: [], named: true, line: undefined };
    const arrival = this.#needs.arrivals.get(call);
    if (errand.access === "public") call.route = routeTo(this.#needs.directory.shard(this.#needs.links.own));
    if (servedBy === "asked" || call.stay === NOWHERE) return this.#runHere(plan);
    if (servedBy === "home") return token ? this.#goHomeFor(token, plan) : this.#goHome(plan, arrival !== undefined);
    const subject = token ? undefined : servedBy?.(params);
    if (arrival)
      return this.#go({ ...plan, ...arrival, named: !token && typeof subject !== "object", isRelayed: true });
    if (token) return this.#go({ ...plan, tenants: [token.tenant], named: false });
    if (typeof subject === "object") return this.#goTo(subject, plan);
    const touched = errand
      .touches?.(params, call)
      .map((touch) => ("tenant" in touch ? touch.tenant : extractTenantId(touch.namespace)));
    plan.tenants = subject === undefined ? distinct(touched ?? []) : [subject];
    if (plan.tenants.length > 0) return this.#go(plan);
    return errand.merged ? this.#merge(errand.merged, plan) : this.#runHere(plan);
  }

  /** Runs an errand of the node's own on a tenant's shard. */
  visit(tenant: string, errand: Errand, params: unknown, credential: Credential): Promise<unknown> {
    const call = this.#needs.api.dispatcher.newCall(credential);
    call.tenant = tenant;
    return this.#go({ errand, given: params, params, call, tenants: [tenant], named: credential.type !== "token" });
  }

  carryOn(parting: Parting): void {
    const { connection, credential } = parting;
    if (connection.gone) return;
    const subscription = this.#subscription(parting, credential, connection, parting.topic.tenant);
    subscription.takeOver(parting);
    this.#needs.watches.follow(connection, subscription, { owner: tokenOf(credential)?.tenant }).start();
  }

  #runHere({ errand, params, call }: Itinerary): unknown {
    call.stay = NOWHERE;
    return errand.run(params, call);
  }

  #go(plan: Itinerary): Promise<unknown> {
    const { errand, call, tenants, isRelayed } = plan;
    const [connection, tenant = ""] = [isRelayed ? undefined : call.connection, tenants[0]];
    if (connection && errand.routes?.length === 0) return this.#subscribe(plan, connection, tenant);
    if (connection && (errand.access === "write" || errand.access === "manage")) {
      const { lines, earlier } = this.#sockets.getOrInsertComputed(connection, () => this.#meet(connection));
      if (earlier && !call.hasProposed) return earlier.then(() => this.#go(plan));
      plan.line = lines.getOrInsertComputed(tenant, () => new Line(() => lines.delete(tenant)));
    }
    return new Trip(this.#needs, plan).run();
  }

  #meet({ writes }: Connection): Socket {
    const socket: Socket = { lines: new Map() };
    const outlast = async (): Promise<void> => {
      while (writes.count > 0) await this.#needs.alarms.wait(0);
      socket.earlier = undefined;
    };
    if (writes.count > 0) socket.earlier = outlast();
    return socket;
  }

  /** What no shard has is home's to refuse. */
  #goTo({ kind, id }: Exclude<Subject, string>, plan: Itinerary): Promise<unknown> {
    const request = plan.call.requestOf(plan.params as object, "", null);
    const go = (tenant: string | undefined): Promise<unknown> =>
      this.#go({ ...plan, tenants: tenant === undefined ? [] : [tenant], named: false });
    const found = this.#needs.finder.find({ kind, id, request }, id);
    return typeof found === "string" ? go(found) : found.then(go);
  }

  #goHome(plan: Itinerary, isRelayed: boolean): Promise<unknown> {
    const { errand } = plan;
    const { onOthers } = errand;
    const run = async (params: unknown, call: NodeCall): Promise<unknown> => {
      const own = await errand.run(params, call);
      return onOthers ? onOthers.join(own, await this.#spread(plan)) : own;
    };
    return this.#go({ ...plan, errand: { ...errand, run }, isRelayed });
  }

  /** Home may not have the token, so its own shard vouches for it first. Request ids stay the token's. */
  async #goHomeFor(token: Token, plan: Itinerary): Promise<unknown> {
    const { api, pass } = this.#needs;
    await this.visit(token.tenant, pass, {}, plan.call.credential);
    const call = api.dispatcher.newCall(api.authenticator.keyLike({ type: "admin", id: token.id }));
    [call.tenant, call.isRelayed] = [token.tenant, true];
    return await this.#goHome({ ...plan, call }, false);
  }

  async #spread({ errand, given, call }: Itinerary): Promise<unknown[]> {
    const { links, directory, patienceMs } = this.#needs;
    const others = directory.shards.map(({ name }) => name).filter((name) => name !== HOME);
    const args = { name: errand.name, given: pack(given), caller: callerOf(call.credential) };
    const follow = async (shard: string): Promise<unknown> => {
      if (links.whyApart !== undefined)
        throw new Error("Home has been restored, and has yet to hear from every shard.");
      await links.ask(shard, "sync", {}, patienceMs);
      return await links.ask(shard, "follow", args, SPREAD_MS);
    };
    const settled = await Promise.allSettled(others.map(follow));
    const missing = others.filter((_, at) => settled[at]?.status === "rejected");
    const failure = settled.find((each) => each.status === "rejected");
    if (!failure) return settled.map((each) => (each as PromiseFulfilledResult<unknown>).value);
    const message = `This holds on home, but may not yet on ${missing.join(", ")}, which will follow when it can. Repeat it to be sure.`;
    const cause = messageOf(failure.reason).replace(/ Nothing was applied.*/, "");
    throw new ApiError("outcome_unknown", `${message} ${cause}`, { shards: missing.join(",") });
  }

  async #merge(merging: Merging, { errand, given, params, call }: Itinerary): Promise<object> {
    const args = { name: errand.name, given: pack(given), caller: callerOf(call.credential) };
    const pages = await this.#needs.everywhere.ask<ShardPage>("page", args);
    return merge(pages, merging, (params as { limit?: number }).limit ?? LIMITS.pageItems);
  }

  async #subscribe(plan: Itinerary, connection: Connection, tenant: string): Promise<unknown> {
    const { call } = plan;
    const subscription = this.#subscription(plan, call.credential, connection, tenant);
    try {
      const result = await new Trip(this.#needs, { ...plan, stream: subscription.stream }).run();
      if (subscription.id !== "") call.follow(subscription);
      if (connection.gone) subscription.close();
      return result;
    } catch (error) {
      subscription.close();
      throw error;
    }
  }

  #subscription(
    { errand, given }: Request,
    credential: Credential,
    connection: Connection,
    tenant: string,
  ): RelayedSubscription {
    const resume = (after: number, stream: Itinerary["stream"]): Promise<unknown> => {
      const { snapshot: _, ...others } = given as { snapshot?: boolean };
      const changed = { ...others, after };
      const call = this.#needs.api.dispatcher.newCall(credential);
      const params = parseParams(errand as Operation, changed);
      return new Trip(this.#needs, {
        errand,
        given: changed,
        params,
        call,
        tenants: [tenant],
        named: true,
        stream,
      }).run();
    };
    return new RelayedSubscription(connection, { held: this.#held, resume });
  }
}
