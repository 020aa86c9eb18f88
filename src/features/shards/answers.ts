/** What a node answers when a node of any shard asks it something on its own account, and not for a client. */
import type { Operation } from "../../api/operation.ts";
import { ApiError } from "../../errors.ts";
import type { Command } from "../../fsm/command.ts";
import type { TenantParts } from "../tenants/operations.ts";
import type { Balancer, Census } from "./control/balancer.ts";
import type { Office } from "./control/duty.ts";
import type { Follower } from "./control/follower.ts";
import type { Freeze } from "./control/move.ts";
import type { Mover } from "./control/mover.ts";
import type { Registrar, Report } from "./control/registrar.ts";
import type { Everywhere } from "./relay/everywhere.ts";
import type { Finder, Sought } from "./relay/finder.ts";
import type { Locator } from "./relay/locator.ts";
import { pageOf } from "./relay/merge.ts";
import { type Caller, unpack } from "./relay/messages.ts";
import { type Answers, type Api, credentialOf } from "./relay/server.ts";
import { NOWHERE } from "./relay/stay.ts";
import { isOwn } from "./state/holdings.ts";
import type { Move } from "./state/moves.ts";
import { HOME } from "./state/self.ts";
import type { Step } from "./state/transitions.ts";

const CENSUS_TENANTS = 500;
/** How long members may take to hand their eventual writes to the log: before the freeze, to see that they can, and in it. */
const DRAIN_MS = { trial: 2000, frozen: 500 };

interface Needs {
  office: Office;
  api: Api;
  tenantParts: TenantParts;
  locator: Locator;
  finder: Finder;
  everywhere: Everywhere;
  follower: Follower;
  registrar: Registrar;
  balancer: Balancer;
  mover: Mover;
}

/** A client's call that is made on every shard. */
interface Repeated {
  name: string;
  given: unknown;
  caller: Caller;
}

export interface Moving {
  from: string;
  to: string;
  phase: Move["phase"] | "undoing";
  copiedRows: number;
  reason?: string;
}

export function answersOf(needs: Needs): Answers {
  return { ...ofAnyShard(needs), ...forClients(needs), ...ofHome(needs) };
}

function ofAnyShard({ office, tenantParts, locator, finder, everywhere, follower }: Needs): Answers {
  const { state, outpost } = office;
  const { holdings, departures, engine, rates } = state;
  return {
    step({ type, args }: Command) {
      const handler = state.family.handlers.find((each) => each.type === type);
      const parsed = handler?.args.safeParse(args);
      if (!handler || !parsed?.success)
        throw new ApiError("conflict", `This shard cannot take the step ${type}. Upgrade it.`);
      return office.propose(handler, parsed.data);
    },
    /** Gives null if a member has not handed over its eventual writes. */
    async freeze(step: Step): Promise<Freeze | null> {
      const mustDrain = (): boolean => engine.families.some((family) => family.hasUnordered?.(step.tenant));
      office.requireLead();
      if (mustDrain() && !(await outpost.drain(engine.store.applied.index, DRAIN_MS.trial))) return null;
      const frozen = await office.propose(departures.freeze, departures.freeze.args.parse(step));
      if (!mustDrain() || (await outpost.drain(frozen.index, DRAIN_MS.frozen))) return frozen;
      await office.propose(departures.thaw, { tenant: step.tenant, freezes: frozen.freezes });
      return null;
    },
    sync: () => follower.rounds.now(),
    async load() {
      await outpost.barrier();
      return { ...office.load(), isSure: state.self.isSure, nodes: outpost.nodes };
    },
    async census({ after }: { after: string }): Promise<Census> {
      await outpost.barrier();
      const page = holdings.after(after, CENSUS_TENANTS);
      const tenants = page.filter(isOwn).map(({ tenant }) => ({
        ...{ tenant, bytes: tenantParts.tenants.get(tenant).usage.bytes },
        writesPerSecond: rates.perSecond(tenant, outpost.time),
      }));
      return { tenants, next: page.length < CENSUS_TENANTS ? null : (page.at(-1)?.tenant ?? null) };
    },
    async locate({ tenants }: { tenants: string[] }) {
      await outpost.barrier();
      return locator.referralFor(tenants);
    },
    async find(sought: Sought) {
      if (finder.here(sought) === undefined) await outpost.barrier();
      const tenant = finder.here(sought);
      return tenant === undefined ? everywhere.say(null) : { value: tenant, quietMs: 0 };
    },
    async ended({ tokens }: { tokens: [id: string, tenant: string][] }) {
      await outpost.barrier();
      const isEnded = ([id, tenant]: [string, string]): boolean =>
        locator.has(tenant) && !tenantParts.tokens.byId(id, outpost.time);
      return tokens.filter(isEnded).map(([id]) => id);
    },
  };
}

function forClients({ office, api, everywhere }: Needs): Answers {
  const run = async (
    { name, given, caller }: Repeated,
    change: (operation: Operation) => Operation,
  ): Promise<unknown> => {
    const call = api.dispatcher.newCall(credentialOf(caller, api));
    const operation = api.errands.get(name) as Operation | undefined;
    if (!operation) throw new ApiError("conflict", `The shard ${office.links.own} does not know ${name}. Upgrade it.`);
    call.stay = NOWHERE;
    const answer = await api.dispatcher.dispatch(change(operation), unpack(given), call);
    if (answer.error) throw answer.error;
    return answer.result;
  };
  return {
    async page(repeated: Repeated) {
      const result = await run(repeated, (operation) => operation);
      const merging = api.errands.get(repeated.name)?.merged;
      return everywhere.say(merging && pageOf(result, merging, (tenant) => isOwn(office.state.holdings.of(tenant))));
    },
    async follow(repeated: Repeated) {
      await office.outpost.barrier();
      return await run(repeated, (operation) => ({ ...operation, run: operation.onOthers?.run ?? (() => null) }));
    },
  };
}

function ofHome({ office, locator, registrar, balancer, mover }: Needs): Answers {
  const { state, outpost, links } = office;
  const { directory, moves, holdings, rows } = state;
  const describe = (move: Move): Moving => {
    const { from, to, wanted, phase, rows: copiedRows } = move;
    return { from, to, phase: wanted === to ? phase : "undoing", copiedRows, reason: mover.reasonFor(move) };
  };
  const asLeader = async (): Promise<void> => {
    office.requireLead();
    await outpost.barrier();
  };
  return {
    report: (report: Report) => registrar.report(report),
    async common({ name }: { name: string }) {
      await asLeader();
      return state.copying.valuesOf(name);
    },
    /** With `isAll`, only if all of them are new. */
    async place({ tenants, shard, isAll }: { tenants: string[]; shard?: string; isAll?: boolean }) {
      const isOld = (tenant: string): boolean => holdings.find(tenant) !== undefined || rows.hasAny(tenant);
      office.requireLead();
      if (!(isAll && tenants.some(isOld))) await registrar.place(tenants, shard);
      return locator.referralFor(tenants);
    },
    async shards() {
      await asLeader();
      return directory.shards;
    },
    async whereabouts({ tenant }: { tenant: string }) {
      await asLeader();
      const [placement, move] = [directory.placement(tenant), moves.of(tenant)];
      if (placement) locator.learn({ claims: [placement] });
      const moveFailure = move ? undefined : (placement?.failure ?? undefined);
      return { shard: placement?.shard ?? HOME, moving: move && describe(move), moveFailure };
    },
    async moves({ start, limit }: { start: string; limit: number }) {
      await asLeader();
      const page = moves.after(start, limit + 1).map((move) => ({ tenant: move.tenant, ...describe(move) }));
      return {
        items: page.slice(0, limit),
        hasMore: page.length > limit,
        nextKey: page[limit]?.tenant ?? null,
        count: moves.size,
      };
    },
    rebalance: ({ dryRun }: { dryRun: boolean }) => (links.own === HOME ? balancer.rebalance(dryRun) : []),
    drain: ({ name }: { name: string }) => balancer.drain(name),
  };
}
