/** On the leader of a shard other than home: reports to home, and brings the shard's log what has changed there. */
import type { Value } from "../../../storage/table-sql.ts";
import { COPIED_PER_ENTRY, type Digest } from "../state/copying.ts";
import { notYet } from "../state/departures.ts";
import { HOME } from "../state/self.ts";
import { type Office, Rounds } from "./duty.ts";
import { REPORT_MS, type Report, type Response } from "./registrar.ts";

export class Follower {
  readonly rounds: Rounds;
  /** Why the last round failed, if it did. */
  problem: string | undefined;
  readonly #office: Office;
  #hasCaughtUp = false;

  constructor(office: Office) {
    this.#office = office;
    const onRefusal = ({ message, code }: { message: string; code: string }): void => {
      this.problem = message;
      if (code !== "not_leader") office.warn("home", `This shard cannot follow the directory. ${message}`);
    };
    this.rounds = new Rounds(office, REPORT_MS, () => this.#round(), onRefusal);
  }

  /** Returns whether there is more to do at once. */
  async #round(): Promise<boolean> {
    const office = this.#office;
    const { self, copying, reconciling } = office.state;
    const term = office.requireLead();
    if (!self.facts) await office.propose(copying.become, { name: office.links.own });
    if (self.facts?.retired !== undefined) return false;
    const report = this.#report();
    const { retired, isHeard, isSettled, delta, digest } = await office.links.ask<Response>(
      HOME,
      "report",
      report,
      4 * REPORT_MS,
    );
    // What home said may be older than what a leader in between has been told.
    office.requireLead(term);
    this.problem = undefined;
    office.warn(
      "home",
      retired && `This cluster is no longer the shard ${report.name}, because ${retired}. It serves no tenant.`,
    );
    if (retired) return (await office.propose(copying.retire, { reason: retired })) !== null;
    if (delta) await office.propose(copying.copy, delta);
    if (digest) await this.#share(digest, term);
    if (!isHeard) return await this.#claim();
    const isBehind = delta?.placements.length === COPIED_PER_ENTRY;
    this.#hasCaughtUp ||= !isBehind && isSettled;
    if (isBehind || !isSettled) return isBehind;
    while (!self.isSure) this.#warnOfEmptied(await office.propose(reconciling.check, { clusterId: self.clusterId }));
    return !report.isReady;
  }

  #report(): Report {
    const { state, outpost, links, load } = this.#office;
    const { self, copying } = state;
    const { lineage = "", revision = 0 } = self.facts ?? {};
    const { clusterId, isSure } = self;
    return {
      ...{ name: links.own, lineage, clusterId, realm: links.realm, nodes: outpost.nodes },
      ...{
        isSure,
        isReady: isSure && (this.#hasCaughtUp || revision > 0),
        revision,
        digest: copying.digest.hash,
        load: load(),
      },
    };
  }

  async #share({ rows }: Digest, term: number): Promise<void> {
    const { state, links, patienceMs } = this.#office;
    const own = state.copying.digest.rows;
    for (const name of Object.keys({ ...rows, ...own })) {
      if (own[name] === rows[name]) continue;
      const values = await links.ask<Value[] | null>(HOME, "common", { name }, patienceMs);
      this.#office.requireLead(term);
      await this.#office.propose(state.copying.share, { name, values });
    }
  }

  /** Tells a home that is new to this shard where its tenants are, once none is on its way. */
  async #claim(): Promise<boolean> {
    const office = this.#office;
    const { holdings, clearings, reconciling } = office.state;
    for (const command of clearings.endings(Number.POSITIVE_INFINITY)) await office.outpost.propose(command);
    if (holdings.busy.values().some(({ state }) => state !== "clearing")) return false;
    for (let after = "", isLast = false; !isLast; ) {
      const claims = holdings.claimsAfter(after, COPIED_PER_ENTRY);
      [after, isLast] = [claims.at(-1)?.tenant ?? "", claims.length < COPIED_PER_ENTRY];
      this.#warnOfEmptied(await office.step(HOME, reconciling.claims, { name: office.links.own, claims, isLast }));
    }
    return true;
  }

  #warnOfEmptied(tenants: string[] | null): void {
    if (tenants === null) throw notYet("Rows of an earlier move have yet to be cleared");
    for (const tenant of tenants)
      this.#office.outpost.logger.warn(
        { tenant },
        "A tenant came to its shard after the backup that was restored, and is now empty",
      );
  }
}
