/** On home's leader: hears each shard's reports, lets shards in, notices silent ones, and places new tenants. */
import { ApiError } from "../../../errors.ts";
import { COPIED_PER_ENTRY, type Delta, type Digest } from "../state/copying.ts";
import type { Entry } from "../state/directory.ts";
import { MOVES_PER_ENTRY } from "../state/moves.ts";
import { type Claim, HOME } from "../state/self.ts";
import { type Load, type Office, Rounds } from "./duty.ts";

export const REPORT_MS = 500;
/** A shard that has not reported for this long is taken to be down. */
const SILENT_MS = 4 * REPORT_MS;
/** New tenants go to one of this many shards that hold least, once it has answered within that time. */
const [CANDIDATES, PROBE_MS] = [3, 300];
/** One answer does for all the tenants that are placed within this time. */
const PROBED_MS = 50;
/** What a tenant counts for before it has stored anything, so that a burst of new ones is spread. */
const TENANT_BYTES = 256;

/** All that a shard sends to be found and to be known alive. Only its leader does. */
export interface Report extends Pick<Entry, "name" | "clusterId" | "nodes"> {
  lineage: string;
  realm: string | null;
  isSure: boolean;
  isReady: boolean;
  revision: number;
  digest: string;
  load: Load;
}

export interface Response {
  /** Why that cluster must stop being the shard. */
  retired?: string;
  isHeard: boolean;
  /** Whether the directory can be held against the shard's own tenants. */
  isSettled: boolean;
  delta?: Delta;
  digest?: Digest;
}

interface Heard {
  at: number;
  isReady: boolean;
  load: Load;
  /** Another cluster that says it is this shard, and when it first did. */
  rival?: { clusterId: string; since: number };
  probe?: { at: number; answer: Promise<boolean> };
}

export class Registrar {
  readonly #office: Office;
  readonly #rounds: Rounds;
  #heard = new Map<string, Heard>();
  #term = 0;
  /** Tenants that are on their way into the log, by shard. */
  readonly #placing = new Map<string, number>();

  constructor(office: Office) {
    this.#office = office;
    this.#rounds = new Rounds(office, REPORT_MS, () => this.#noteOwnNodes());
  }

  tick(): void {
    this.#rounds.tick();
  }

  /** Undefined unless the shard is in touch and can take tenants. */
  loadOf(shard: string): Load | undefined {
    const { alarms, load, state } = this.#office;
    if (shard === HOME) return state.self.isSure ? load() : undefined;
    const heard = this.#current.get(shard);
    return heard?.isReady && alarms.now - heard.at < SILENT_MS ? heard.load : undefined;
  }

  async report(report: Report): Promise<Response> {
    const { state, outpost, alarms } = this.#office;
    const { directory, self, moves, copying } = state;
    const { name, lineage, clusterId, nodes, isReady, realm } = report;
    this.#office.requireLead();
    await outpost.barrier();
    const retired = this.#whyRetired(report);
    if (retired) return { retired, isHeard: true, isSettled: false };
    const known = directory.shard(name);
    const isSame = known?.lineage === lineage && known.clusterId === clusterId && Bun.deepEquals(known.nodes, nodes);
    const rival = known?.clusterId === clusterId ? this.#current.get(name)?.rival : undefined;
    this.#current.set(name, { at: alarms.now, isReady, load: report.load, rival });
    if (!isSame || (known.state === "joining" && isReady)) {
      await this.#office.propose(state.register.note, {
        name,
        lineage,
        clusterId,
        nodes,
        isReady,
        realm,
        homeNodes: outpost.nodes,
      });
      if (known?.clusterId !== clusterId) outpost.logger.info({ shard: name }, "A shard has registered");
    }
    const isSettled =
      self.isSure && (report.isSure || !moves.underWay.some(({ from, to }) => from === name || to === name));
    return {
      isHeard:
        (directory.shard(name)?.isHeard ?? false) && (self.isSure || self.facts?.checking?.under === self.clusterId),
      isSettled,
      delta: self.isSure ? this.#deltaAfter(report.revision) : undefined,
      digest: copying.digest.hash === report.digest ? undefined : copying.digest,
    };
  }

  /** Places those of the tenants that are new: on the shard that is named, or else on the one that holds least. */
  async place(tenants: string[], named: string | undefined): Promise<Claim[]> {
    const { moves, directory } = this.#office.state;
    this.#office.requireLead();
    const first = tenants.map((tenant) => directory.placement(tenant)?.shard).find((shard) => shard !== undefined);
    if (named === undefined && first === undefined) await this.#probe();
    const shard = named ?? first ?? this.#ranked().find((name) => name === HOME || this.#isProbed(name)) ?? HOME;
    const claims: Claim[] = [];
    this.#placing.set(shard, (this.#placing.get(shard) ?? 0) + 1);
    try {
      for (let at = 0; at < tenants.length; at += MOVES_PER_ENTRY)
        claims.push(
          ...(await this.#office.propose(moves.place, { tenants: tenants.slice(at, at + MOVES_PER_ENTRY), shard })),
        );
    } finally {
      this.#placing.set(shard, (this.#placing.get(shard) ?? 0) - 1);
    }
    return claims;
  }

  /** What it has heard in this term. A new leader takes every shard to be in touch, until it has had time to know better. */
  get #current(): Map<string, Heard> {
    const { outpost, state, alarms } = this.#office;
    if (this.#term === outpost.leadership) return this.#heard;
    const assumed = (name: string): Heard => ({
      ...{ at: alarms.now, isReady: true },
      load: this.#heard.get(name)?.load ?? { tenants: 0, bytes: 0, writesPerSecond: 0 },
    });
    this.#term = outpost.leadership;
    this.#heard = new Map(state.directory.shards.map(({ name }) => [name, assumed(name)]));
    return this.#heard;
  }

  #ranked(): string[] {
    const { directory } = this.#office.state;
    const weighed = directory.shards.flatMap(({ name, state }) => {
      const load = state === "active" ? this.loadOf(name) : undefined;
      const tenants = directory.placed.of(name) + (this.#placing.get(name) ?? 0);
      return load ? { name, weight: load.bytes + TENANT_BYTES * tenants - Number(name === HOME) / 2 } : [];
    });
    return weighed.sort((a, b) => a.weight - b.weight).map(({ name }) => name);
  }

  #isProbed(shard: string): boolean {
    return this.#current.get(shard)?.probe !== undefined;
  }

  /** A tenant that is given to a shard which has just died would have to wait for that one, so the likely ones are asked first. */
  async #probe(): Promise<void> {
    const { links, alarms } = this.#office;
    const ask = async (shard: string, heard: Heard): Promise<boolean> => {
      const answer = await links.ask<Load & { isSure: boolean }>(shard, "load", {}, PROBE_MS).catch(() => undefined);
      Object.assign(
        this.#current.get(shard) ?? heard,
        answer?.isSure ? { load: answer, probe: heard.probe } : { isReady: false },
      );
      return answer !== undefined;
    };
    const candidates = this.#ranked()
      .filter((shard) => shard !== HOME)
      .slice(0, CANDIDATES);
    const probes = candidates.map((shard) => {
      const heard = this.#current.get(shard) as Heard;
      if (!heard.probe || alarms.now - heard.probe.at > PROBED_MS)
        heard.probe = { at: alarms.now, answer: ask(shard, heard) };
      return heard.probe.answer;
    });
    await Promise.all(probes);
  }

  /** Throws if the report is refused for now. */
  #whyRetired({ name, lineage, clusterId, isSure }: Report): string | undefined {
    const { state, alarms } = this.#office;
    const known = state.directory.entries.get(name);
    if (known?.state === "removed" && known.lineage === lineage) return "it has been removed from the directory";
    if (!known || known.state === "removed" || (known.clusterId === clusterId && known.lineage !== null))
      return undefined;
    if (known.lineage !== lineage && known.lineage !== null && known.state !== "joining") {
      const remedy = `Restore its backup, choose another name, or give it up for lost with DELETE /shards/${name}?lost=true.`;
      throw new ApiError("conflict", `Another cluster has been the shard ${JSON.stringify(name)}. ${remedy}`);
    }
    // A restored home may not know that the shard was restored after its own backup.
    if (isSure && known.isHeard)
      return known.lineage === null ? "it has been given up for lost" : "a restored copy has taken its place";
    const heard = this.#current.get(name);
    if (!heard || !known.isHeard) return undefined;
    if (heard.rival?.clusterId !== clusterId) heard.rival = { clusterId, since: alarms.now };
    if (heard.at > heard.rival.since + REPORT_MS) return "the cluster that it was to replace is still running";
    if (alarms.now - heard.at >= SILENT_MS) return undefined;
    throw new ApiError("unavailable", `Home is making sure that the shard's earlier cluster has stopped.`);
  }

  #deltaAfter(after: number): Delta | undefined {
    const { self, directory } = this.#office.state;
    const { revision = 0, shardsRevision = 0, realm } = self.facts ?? {};
    if (after >= revision || !realm) return undefined;
    const changed = directory.changedAfter(after, COPIED_PER_ENTRY);
    const placements = changed.map(({ tenant, shard, epoch, revision }) => ({ tenant, shard, epoch, revision }));
    const through = placements.length < COPIED_PER_ENTRY ? revision : (placements.at(-1)?.revision as number);
    const isListDue = shardsRevision > after && (shardsRevision <= through || after === 0);
    return { realm, after, through, placements, shards: isListDue ? [...directory.entries.values()] : undefined };
  }

  async #noteOwnNodes(): Promise<boolean> {
    const { state, outpost } = this.#office;
    const { self, directory, register } = state;
    const [own, { nodes }, { clusterId }] = [directory.shard(HOME), outpost, self];
    if (own?.lineage && nodes.length > 0 && !(Bun.deepEquals(own.nodes, nodes) && own.clusterId === clusterId))
      await this.#office.propose(register.note, {
        ...own,
        lineage: own.lineage,
        clusterId,
        nodes,
        isReady: true,
        realm: null,
        homeNodes: nodes,
      });
    for (const { name, state } of directory.shards) {
      const isSilent =
        name !== HOME &&
        state !== "joining" &&
        this.#office.alarms.now - (this.#current.get(name)?.at ?? 0) > SILENT_MS;
      this.#office.warn(`silent ${name}`, isSilent ? `The shard ${name} has stopped reporting` : undefined);
    }
    return false;
  }
}
