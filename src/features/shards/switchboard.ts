/** This node's part between the shards: it joins the router, the links and the leader's duties, and is all that the node sees of them. */
import { type Credential, type Token, unknownSecret } from "../../api/credentials.ts";
import type { NodeCall } from "../../api/node-call.ts";
import type { Operation } from "../../api/operation.ts";
import type { Errand, Parting, Request } from "../../api/routing.ts";
import type { Outpost } from "../../api/site.ts";
import { FatalError, invariant } from "../../errors.ts";
import type { WatchHub } from "../../watch/hub.ts";
import type { Switchboard } from "../feature.ts";
import type { TenantParts } from "../tenants/operations.ts";
import { answersOf } from "./answers.ts";
import { Balancer } from "./control/balancer.ts";
import { Courier } from "./control/courier.ts";
import { type Load, Office } from "./control/duty.ts";
import { Follower } from "./control/follower.ts";
import { Mover } from "./control/mover.ts";
import { Registrar } from "./control/registrar.ts";
import { Alarms } from "./relay/alarms.ts";
import { Everywhere } from "./relay/everywhere.ts";
import { Finder } from "./relay/finder.ts";
import { Links } from "./relay/links.ts";
import { Locator } from "./relay/locator.ts";
import { Router } from "./relay/router.ts";
import { type Api, type Arrival, RelayServer } from "./relay/server.ts";
import { ForeignTokens, type Identity } from "./relay/tokens.ts";
import { markOf } from "./state/directory.ts";
import type { ShardState } from "./state/parts.ts";
import { HOME } from "./state/self.ts";

/** For the node's own errands. */
const OWN: Credential = { type: "agent", id: "shards", derive: () => "" };

export class Exchange implements Switchboard {
  readonly office: Office;
  readonly locator: Locator;
  readonly tokens: ForeignTokens;
  readonly counts = { relayed: 0 };
  readonly #watches: WatchHub;
  readonly #tenantParts: TenantParts;
  readonly #everywhere: Everywhere;
  readonly #finder: Finder;
  readonly #waiting = new Set<() => void>();
  readonly #duties: { follower: Follower; registrar: Registrar; balancer: Balancer; mover: Mover; courier: Courier };
  #serving: { api: Api; router: Router; server: RelayServer } | undefined;
  #wasSharded: boolean;

  constructor(state: ShardState, tenantParts: TenantParts, outpost: Outpost, watches: WatchHub) {
    const alarms = new Alarms(outpost.clock);
    const links = new Links({ outpost, alarms, self: state.self, directory: state.directory });
    const office = new Office({ outpost, alarms, links, state, load: () => this.#load() });
    const locator = new Locator(state, links, outpost);
    const registrar = new Registrar(office);
    [this.office, this.locator, this.#watches, this.#tenantParts] = [office, locator, watches, tenantParts];
    this.#everywhere = new Everywhere({ outpost, alarms, links, state });
    this.#finder = new Finder(state, this.#everywhere);
    this.#duties = {
      ...{ follower: new Follower(office), courier: new Courier(office), registrar },
      ...{ balancer: new Balancer(office, registrar), mover: new Mover(office, registrar) },
    };
    const identify = (tenant: string, hash: string): Promise<Identity> =>
      this.#served.router.visit(tenant, this.#identity, { tenant, hash }, OWN) as Promise<Identity>;
    this.tokens = new ForeignTokens({ alarms, links, locator, finder: this.#finder, identify });
    this.#wasSharded = this.isSharded;
    this.#requireOwnName();
    state.holdings.onChange = (tenant) => this.#onChange(tenant);
  }

  get isSharded(): boolean {
    return this.office.state.self.facts !== undefined || this.office.outpost.settings.shard !== undefined;
  }

  /** Why this shard serves no tenant yet, if it does not. */
  whyNotReady(): string | undefined {
    const { state, links } = this.office;
    const { facts, isSure, isHome } = state.self;
    if (facts?.retired !== undefined) return `This cluster is no longer a shard, because ${facts.retired}.`;
    if (links.own === HOME) {
      const silent = state.directory.shards.filter(({ isHeard }) => !isHeard).map(({ name }) => name);
      return isSure ? undefined : `Home has been restored, and has yet to hear from the shards ${silent.join(", ")}.`;
    }
    const isIn = !isHome && isSure && (state.directory.shard(links.own)?.state ?? "joining") !== "joining";
    return isIn ? undefined : `This shard has yet to be let in by home. ${this.#duties.follower.problem ?? ""}`.trim();
  }

  serve({ dispatcher, authenticator, errands }: Parameters<Switchboard["serve"]>[0]): void {
    const { office, locator } = this;
    const { outpost, alarms, links, state } = office;
    const [watches, finder, everywhere] = [this.#watches, this.#finder, this.#everywhere];
    const pass: Errand = {
      ...{ name: "shard/pass", access: "write" },
      run: (_params, call) => call.write({ forward: true }, state.copying.pass, {}),
    };
    const api = {
      dispatcher,
      authenticator,
      errands: new Map([...errands, pass, this.#identity].map((each) => [each.name, each])),
    };
    const arrivals = new WeakMap<NodeCall, Arrival>();
    const answers = answersOf({
      office,
      api,
      tenantParts: this.#tenantParts,
      locator,
      finder,
      everywhere,
      ...this.#duties,
    });
    const server = new RelayServer({ outpost, watches, links, locator, api, answers, arrivals });
    const trips = { alarms, links, locator, directory: state.directory, patienceMs: office.patienceMs };
    const router = new Router({
      ...trips,
      waiting: this.#waiting,
      counts: this.counts,
      api,
      watches,
      finder,
      everywhere,
      arrivals,
      pass,
    });
    this.#serving = { api, router, server };
    links.accept = server.accept;
    if (outpost.network) outpost.network.accept = server.accept;
  }

  readonly tick = (elapsedMs: number): void => {
    const { alarms, links, state } = this.office;
    const { follower, registrar, balancer, mover, courier } = this.#duties;
    if (!this.#serving) return;
    alarms.tick();
    links.tick(elapsedMs);
    this.#serving.server.tick(elapsedMs);
    if (!this.isSharded) return;
    this.tokens.tick(elapsedMs);
    if (this.#serving.api.dispatcher.stopping)
      for (const cancel of this.#waiting) if (this.#waiting.delete(cancel)) cancel();
    courier.tick();
    if (links.own !== HOME) follower.rounds.tick();
    else if (state.self.facts) for (const duty of [registrar, balancer.rounds, mover]) duty.tick();
  };

  stop(): void {
    const { alarms, links, outpost } = this.office;
    if (outpost.network) outpost.network.accept = undefined;
    alarms.stop();
    links.stop();
    this.#serving?.server.stop();
  }

  run(request: Request, params: unknown, call: NodeCall): unknown {
    return this.#served.router.run(request, params, call);
  }

  /** Makes another call for the same client. */
  async repeat(name: string, params: object, credential: Credential): Promise<unknown> {
    const { dispatcher, errands } = this.#served.api;
    const answer = await dispatcher.dispatch(errands.get(name) as Operation, params, dispatcher.newCall(credential));
    if (answer.error) throw answer.error;
    return answer.result;
  }

  carryOn(parting: Parting): void {
    this.#served.router.carryOn(parting);
  }

  identify(secret: string, hash: string, exact: boolean): Credential | Promise<Credential> {
    const { outpost } = this.office;
    const token = outpost.isFresh ? this.#tenantParts.tokens.byHash(hash, outpost.time) : undefined;
    return token && this.locator.has(token.tenant)
      ? { type: "token", ...token }
      : this.tokens.identify(secret, hash, exact);
  }

  standsElsewhere(token: Token): boolean | undefined {
    return !this.isSharded || this.locator.has(token.tenant) ? undefined : this.tokens.stands(token);
  }

  markOf(tenant: string): string {
    return this.isSharded ? markOf(tenant) : "";
  }

  get #served(): { api: Api; router: Router } {
    invariant(this.#serving, "calls come once the API is served");
    return this.#serving;
  }

  readonly #identity: Errand = {
    name: "shard/identify",
    servedBy: (params) => (params as { tenant: string }).tenant,
    run: async (params, call): Promise<Identity> => {
      const { tenant, hash } = params as { tenant: string; hash: string };
      // A token that is not here may have left with its tenant.
      const token = await Promise.try(() => this.#served.api.authenticator.byHash(hash)).finally(() =>
        call.requireTenants(),
      );
      if (token.type !== "token" || token.tenant !== tenant) throw unknownSecret();
      const { maxConnections, maxSubscriptions } = this.#tenantParts.tenants.get(tenant);
      return { token, quotas: { maxConnections, maxSubscriptions } };
    },
  };

  #onChange(tenant: string | undefined): void {
    const { state, outpost } = this.office;
    if (!state.self.facts) return;
    this.#requireOwnName();
    // The seq may have skipped ahead, and no subscription may be taken back to before that.
    if (tenant !== undefined) this.#watches.publish([]);
    this.#watches.release(tenant, this.locator.leftAt);
    this.locator.changes.wake(tenant);
    if (!this.#wasSharded) this.#serving?.api.dispatcher.wakeAll();
    this.#wasSharded = true;
    if (tenant !== undefined && state.holdings.busy.get(tenant)?.state === "handing" && outpost.leadership > 0)
      outpost.clock.defer(() => outpost.isSound && this.#duties.courier.tick());
  }

  #requireOwnName(): void {
    const [{ facts }, named] = [this.office.state.self, this.office.outpost.settings.shard?.name];
    if (facts && named !== undefined && named !== facts.name)
      throw new FatalError(`This node's data is of the shard ${facts.name}, but --shard says ${named}.`);
  }

  #load(): Load {
    const { state, outpost } = this.office;
    const { tenants } = this.#tenantParts;
    const { dormancy } = state.engine;
    const load = { ...tenants.gauges.totals, writesPerSecond: state.rates.perSecond(undefined, outpost.time) };
    for (const tenant of dormancy.tenants) {
      if (dormancy.frozen.has(tenant) || !tenants.isListed(tenant)) continue;
      load.tenants--;
      load.bytes -= tenants.get(tenant).usage.bytes;
    }
    return load;
  }
}
