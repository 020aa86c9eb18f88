/** Clients that use TTLs and leases, and the checks that keys end neither early, late nor apart. */
import type { Change, Command } from "../../src/fsm/command.ts";
import type { Lease } from "../../src/fsm/leases.ts";
import type { Random } from "../support/random.ts";
import type { Cluster, Reply } from "./cluster.ts";
import type { Machine } from "./machine.ts";
import { EPOCH_MS } from "./process.ts";

export const TIMED_NAMESPACE = "tenant:timed/keys";
const MIX = { ttl: 4, plain: 1, grant: 2, attach: 4, renew: 3, revoke: 1 };
/** The leader's tolerance for its own clock, and rounding. */
const STAMP_SLACK_MS = 25;

export class Deadlines {
  /** Set once any clock is wrong, after which the log's time cannot be compared with the true one. */
  skewed = false;
  readonly #cluster: Cluster;
  readonly #random: Random;
  /** The latest deadline that each lease was promised, or 0 once it may have been revoked. */
  readonly #promised = new Map<string, number>();
  #stopped = false;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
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
    return this.#note(
      await this.#propose(machine, { type: "lease/grant", args: { id, tenant: "timed", ttlMs } }, ttlMs),
    );
  }

  async renew(machine: Machine, id: string): Promise<Reply> {
    return this.#note(await this.#propose(machine, { type: "lease/renew", args: { id } }));
  }

  /** Keys that are past their deadline at `time` and have not been expired yet. */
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
      scheduler.require(change.timestamp >= time, "the log's time never goes back", detail);
      time = change.timestamp;
      if (change.namespace !== TIMED_NAMESPACE) continue;
      const before = latest.get(change.key);
      const lease: string | null = JSON.parse(before?.value ?? "null");
      const ends = lease === null ? (before?.expiresAt ?? Number.POSITIVE_INFINITY) : (this.#promised.get(lease) ?? 0);
      if (change.op === "expire") {
        scheduler.require(before?.op === "set" && time >= ends, "nothing expires early or twice", detail);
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

  #note(reply: Reply): Reply {
    if (reply.error) return reply;
    const { id, expiresAt } = reply.result as Lease;
    const before = this.#promised.get(id);
    if (before !== 0) this.#promised.set(id, Math.max(before ?? 0, expiresAt));
    return reply;
  }

  /** With true clocks, a TTL runs from about when it was asked for, and not from some stale time in the log. */
  async #propose(machine: Machine, command: Command, ttlMs?: number): Promise<Reply> {
    const { scheduler, network } = this.#cluster;
    const askedAt = EPOCH_MS + scheduler.now;
    const reply = await this.#cluster.call(machine, ({ node }) => node.propose(command, { forward: true }));
    if (reply.error || this.skewed) return reply;
    const lease = reply.result as Partial<Lease>;
    const shortMs = askedAt + (ttlMs ?? lease.ttlMs ?? 0) - (lease.expiresAt ?? Number.POSITIVE_INFINITY);
    const detail = (): string => `${JSON.stringify(command)} was cut short by ${Math.round(shortMs)} ms`;
    scheduler.require(shortMs <= network.longestTransitMs + STAMP_SLACK_MS, "a TTL runs its full time", detail);
    return reply;
  }
}
