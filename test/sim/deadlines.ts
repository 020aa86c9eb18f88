/**
 * Clients that use TTLs and leases, and the checks that keys end neither early, late nor apart. Durations are held
 * against the simulator's own time, whatever the nodes' clocks say.
 */

import type { Lease } from "../../src/features/leases/commands.ts";
import type { Change } from "../../src/fsm/changes.ts";
import type { Command } from "../../src/fsm/command.ts";
import { LIMITS } from "../../src/limits.ts";
import type { Random } from "../support/random.ts";
import type { Cluster, Reply } from "./cluster.ts";
import type { Machine, Running } from "./machine.ts";
import { EPOCH_MS } from "./process.ts";

export const TIMED_NAMESPACE = "tenant:timed/keys";
const MIX = { ttl: 4, plain: 1, grant: 2, attach: 4, renew: 3, revoke: 1 };
/** The leader's tolerance for its own clock, and rounding. */
const STAMP_SLACK_MS = 25;

/** How far the cluster's date may be from the majority's clocks once they have been left alone. */
const DATE_SLACK_MS = 300;

export class Deadlines {
  readonly #cluster: Cluster;
  readonly #random: Random;
  /** The latest deadline that each lease was promised, or 0 once it may have been revoked. In steady time. */
  readonly #promised = new Map<string, number>();
  /** By lease, or by the seq of a key with a TTL: when its time was last asked for, and for how long. */
  readonly #terms = new Map<string | number, { askedAt: number; ttlMs: number }>();
  /** By seq: when each change was first applied, and the date's offset from steady time then. */
  readonly #applied = new Map<number, { at: number; offsetMs: number }>();
  /** When a leader had only wall clocks to go by, after some had been set. It cannot know what time had passed. */
  readonly #blindAt: number[] = [];
  #clocksWereSet = false;
  /** How far steady time was ahead of true time when the leader of `term` first stamped an entry. */
  #lead: { term: number; byMs: number } | undefined;
  /** The last term whose leader had to guess. An earlier leader that has yet to hear of it keeps another time. */
  #guessedIn = 0;
  #stopped = false;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    cluster.onStart.push((machine, running) => this.#watch(machine, running));
    cluster.onLog.push((machine, message) => {
      if (message !== "Took the time from the wall clocks") return;
      this.#lead = undefined;
      this.#guessedIn = Math.max(this.#guessedIn, machine.running?.replica.node.raft.term ?? 0);
      if (this.#clocksWereSet) this.#blindAt.push(cluster.scheduler.now);
    });
  }

  /** Whether the cluster may rightly believe that hours have passed. */
  get mayHaveLeapt(): boolean {
    return this.#cluster.clocksHaveLeapt && this.#blindAt.length > 0;
  }

  setClocks(machines: Machine[], skewMs: number): undefined {
    this.#clocksWereSet = true;
    this.#cluster.clocksHaveLeapt ||= Math.abs(skewMs) >= LIMITS.requestMemoryMs / 2;
    for (const machine of machines) machine.skewMs = skewMs;
  }

  /** Whether the leader's date lies within what no majority of the voters' clocks contradicts. */
  dateIsTrue({ replica: { node, state } }: Machine, voters: Machine[]): boolean {
    if (!this.#clocksWereSet) return true;
    const skewMs = state.calendar.dateAt(node.logTime ?? 0) - EPOCH_MS - this.#cluster.scheduler.now;
    const contradicts = (sign: number): boolean =>
      2 * voters.filter((voter) => sign * (voter.skewMs - skewMs) > DATE_SLACK_MS).length > voters.length;
    return !contradicts(1) && !contradicts(-1);
  }

  start(intervalMs: number): void {
    const { scheduler, machines } = this.#cluster;
    const next = (): void => {
      if (this.#stopped) return;
      scheduler.after(this.#random.next() * 2 * intervalMs, next);
      this.#act(this.#random.pick(machines)).catch(scheduler.fail);
    };
    scheduler.after(0, next);
  }

  stop(): void {
    this.#stopped = true;
  }

  /** The value names the lease, so that the history shows which keys belong together. */
  set(machine: Machine, key: string, end: { ttlMs?: number; lease?: string }): Promise<Reply> {
    const value = JSON.stringify(end.lease ?? null);
    const args = { op: "set", namespace: TIMED_NAMESPACE, key, actor: "timed", value, ...end };
    return this.#propose(machine, { type: "kv/write", args }, end.ttlMs);
  }

  async grant(machine: Machine, id: string, ttlMs: number): Promise<Reply> {
    return await this.#propose(machine, { type: "lease/grant", args: { id, tenant: "timed", ttlMs } });
  }

  async renew(machine: Machine, id: string): Promise<Reply> {
    return await this.#propose(machine, { type: "lease/renew", args: { id } });
  }

  /** Keys that are past their deadline at `time`, which is steady time, and have not been expired yet. */
  overdue({ replica }: Machine, time: number): number {
    const sql = `SELECT (SELECT count(*) FROM kv WHERE expires_at <= ?1) + (SELECT count(*) FROM leases WHERE expires_at <= ?1)
      + (SELECT count(*) FROM kv WHERE lease NOT IN (SELECT id FROM leases) AND lease IS NOT NULL) AS n`;
    return replica.state.fsm.store.get<{ n: number }>(sql, time)?.n ?? 0;
  }

  check(): void {
    const { ledger, scheduler } = this.#cluster;
    const latest = new Map<string, Change>();
    const endedAt = new Map<string, number>();
    let time = 0;
    for (const change of ledger.changes) {
      const detail = (): string => JSON.stringify({ change, after: latest.get(change.key) });
      scheduler.require(this.#steady(change, change.timestamp) >= time, "the log's time never goes back", detail);
      time = this.#steady(change, change.timestamp);
      if (change.namespace !== TIMED_NAMESPACE) continue;
      const before = latest.get(change.key);
      const lease: string | null = JSON.parse(before?.value ?? "null");
      const ends = lease === null ? this.#deadlineOf(before) : (this.#promised.get(lease) ?? 0);
      if (change.op === "expire") {
        scheduler.require(before?.op === "set" && time >= ends, "nothing expires early or twice", detail);
        if (before && ends > 0) this.#requireFullTerm(lease ?? before.seq, change);
        if (lease !== null && !endedAt.has(lease)) endedAt.set(lease, change.index);
        scheduler.require(lease === null || endedAt.get(lease) === change.index, "a lease's keys end together", detail);
      } else {
        scheduler.require(lease !== null || time < ends, "a write that meets an expired key expires it first", detail);
        scheduler.require(!endedAt.has(JSON.parse(change.value)), "a lease that has ended stays so", detail);
      }
      latest.set(change.key, change);
    }
  }

  async #act(machine: Machine): Promise<unknown> {
    const random = this.#random;
    const [key, ttlMs] = [`t${random.int(1, 4)}`, random.int(20, 800)];
    const lease = [...this.#promised.keys()].at(-random.int(1, 2));
    const action = random.weighted(MIX);
    if (action === "ttl" || action === "plain") return this.set(machine, key, action === "ttl" ? { ttlMs } : {});
    if (action === "grant" || !lease) return this.grant(machine, `lease${this.#cluster.scheduler.stamp()}`, ttlMs);
    if (action === "attach") return this.set(machine, key, { lease });
    if (action === "renew") return this.renew(machine, lease);
    this.#promised.set(lease, 0);
    return this.#propose(machine, { type: "lease/revoke", args: { id: lease } });
  }

  #watch({ name }: Machine, { replica: { node, state } }: Running): void {
    const { scheduler } = this.#cluster;
    state.fsm.onChanges.unshift((changes) => {
      const applied = { at: scheduler.now, offsetMs: state.calendar.offsetMs };
      for (const { seq } of changes) if (!this.#applied.has(seq)) this.#applied.set(seq, applied);
    });
    node.onTick.push(() => {
      const { term } = node.raft;
      if (node.mayPropose && node.logTime !== undefined) this.#requireSteadyPace(name, term, node.logTime);
    });
  }

  /** Steady time keeps true time's pace. A change of leader may lose it the time that a frame takes, and gains nothing. */
  #requireSteadyPace(name: string, term: number, time: number): void {
    const { scheduler, network } = this.#cluster;
    const byMs = time - scheduler.now;
    const known = this.#lead ?? { term, byMs };
    if (term < Math.max(known.term, this.#guessedIn)) return;
    const gainedMs = byMs - known.byMs;
    const mayLoseMs = (term - known.term) * this.#cluster.machines.length * network.longestTransitMs;
    const holds = gainedMs <= STAMP_SLACK_MS + (term > known.term ? network.longestTransitMs : 0);
    const detail = (): string => `${name} has gained ${Math.round(gainedMs)} ms since term ${known.term}`;
    scheduler.require(holds && -gainedMs <= mayLoseMs + STAMP_SLACK_MS, "steady time keeps its pace", detail);
    this.#lead = term > known.term ? { term, byMs } : known;
  }

  #steady({ seq }: Change, date: number): number {
    return date - (this.#applied.get(seq)?.offsetMs ?? 0);
  }

  #deadlineOf(set: Change | undefined): number {
    return set?.expiresAt ? this.#steady(set, set.expiresAt) : Number.POSITIVE_INFINITY;
  }

  #requireFullTerm(owner: string | number, expiry: Change): void {
    const { scheduler, network } = this.#cluster;
    const [terms, endedAt] = [this.#terms.get(owner), this.#applied.get(expiry.seq)?.at ?? 0];
    if (!terms || this.#blindAt.some((at) => at > terms.askedAt && at <= endedAt)) return;
    const shortMs = terms.askedAt + terms.ttlMs - endedAt;
    const detail = (): string => `${JSON.stringify(expiry)} came ${Math.round(shortMs)} ms early`;
    scheduler.require(shortMs <= network.longestTransitMs + STAMP_SLACK_MS, "a TTL runs its full time", detail);
  }

  /** Notes what was promised: a deadline, and a duration that runs from no earlier than when it was asked for. */
  #propose(machine: Machine, command: Command, ttlMs?: number): Promise<Reply> {
    const askedAt = this.#cluster.scheduler.now;
    return this.#cluster.call(machine, async ({ node, state }) => {
      const { offsetMs } = state.calendar;
      const result = await node.propose(command, { forward: true });
      if (ttlMs !== undefined) this.#terms.set((result as Change).seq, { askedAt, ttlMs });
      if (command.type !== "lease/grant" && command.type !== "lease/renew") return result;
      const lease = result as Lease;
      const before = this.#promised.get(lease.id);
      // A correction that has applied since would put the date and the offset at odds.
      const deadline = state.calendar.offsetMs === offsetMs ? lease.expiresAt - offsetMs : 1;
      if (before !== 0) this.#promised.set(lease.id, Math.max(before ?? 0, deadline));
      if (askedAt > (this.#terms.get(lease.id)?.askedAt ?? -1))
        this.#terms.set(lease.id, { askedAt, ttlMs: lease.ttlMs });
      return result;
    });
  }
}
