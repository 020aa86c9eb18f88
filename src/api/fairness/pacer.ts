/**
 * Spreads clients' work over turns of the event loop, so that however much arrives at once, heartbeats get through.
 * Each tenant has its own line, and the lines take turns. So a tenant with little to do never waits behind another's.
 */
import type { Activity } from "./activity.ts";
import { NO_TENANT } from "./activity.ts";

const TURN_MS = 4;
/** While several tenants are active. A write needs several turns, and waits for the others' work in each. */
const SHARED_TURN_MS = 0.5;
/** How far a turn may run over, to give each tenant that has had nothing in it one job. */
const OVERTIME_MS = 4;

/**
 * A tenant that keeps sending what is refused is given only a small part of the time while others are active. Its
 * requests then wait in its own sockets. Each refusal counts one, and more for a large request.
 */
const CARELESS = { refusalsPerSecond: 50, bytesPerRefusal: 32 * 1024, restPerWork: 19, longestRestMs: 1000 };

type Job = () => void;

export class Pacer {
  readonly #activity: Pick<Activity, "isShared">;
  /** The tenants with jobs waiting, in the order of their turns. */
  readonly #lines = new Map<string, Job[]>();
  readonly #served = new Set<string>();
  /** For each tenant that has been refused lately, the time by which that is forgotten, and until which it rests. */
  readonly #refused = new Map<string, { forgottenAt: number; restsUntil: number }>();
  #timer: Timer | undefined;
  #turnEndsAt: number | undefined;
  #running = false;

  constructor(activity: Pick<Activity, "isShared">) {
    this.#activity = activity;
  }

  get hasTime(): boolean {
    return performance.now() < (this.#turnEndsAt ?? Number.POSITIVE_INFINITY);
  }

  /** Runs `work` now if it is part of a job or there is time, and otherwise after the tenant's earlier jobs. */
  run<T>(tenant: string, work: () => T): T | Promise<Awaited<T>> {
    if (this.#running) return work();
    if (!this.#lines.has(tenant) && this.#admits(tenant)) return this.#perform(tenant, work);
    return new Promise((resolve, reject) => {
      this.later(tenant, () => {
        try {
          resolve(work() as Awaited<T>);
        } catch (error) {
          reject(error);
        }
      });
    });
  }

  /** Puts a job, which must not throw, at the end of the tenant's line. */
  later(tenant: string, job: Job): void {
    const line = this.#lines.get(tenant);
    if (line) line.push(job);
    else this.#lines.set(tenant, [job]);
    if (this.#turnEndsAt === undefined) this.#beginTurn();
  }

  /** Takes note of a call that was refused for its own fault, such as its size or its tenant's rate. */
  refused(tenant: string, bytes: number): void {
    if (tenant === NO_TENANT) return;
    const now = performance.now();
    for (const [other, { forgottenAt }] of this.#refused) {
      if (forgottenAt > now) break;
      this.#refused.delete(other);
    }
    const record = this.#refused.get(tenant) ?? { forgottenAt: now, restsUntil: now };
    const forMs = ((1 + bytes / CARELESS.bytesPerRefusal) * 1000) / CARELESS.refusalsPerSecond;
    record.forgottenAt = Math.min(Math.max(record.forgottenAt, now) + forMs, now + 5000);
    this.#refused.set(tenant, record);
  }

  #rests(tenant: string): boolean {
    return this.#refused.size > 0 && (this.#refused.get(tenant)?.restsUntil ?? 0) > performance.now();
  }

  #admits(tenant: string): boolean {
    if (this.#rests(tenant)) return false;
    const overMs = performance.now() - (this.#turnEndsAt ?? this.#beginTurn());
    if (overMs >= (this.#served.has(tenant) ? 0 : OVERTIME_MS)) return false;
    this.#served.add(tenant);
    return true;
  }

  #perform<T>(tenant: string, work: () => T): T {
    const record = this.#refused.get(tenant);
    const startedAt = record ? performance.now() : 0;
    this.#running = true;
    try {
      return work();
    } finally {
      this.#running = false;
      if (record && record.forgottenAt - startedAt > 1000 && this.#activity.isShared(startedAt)) {
        const now = performance.now();
        record.restsUntil = now + Math.min(CARELESS.longestRestMs, CARELESS.restPerWork * (now - startedAt));
      }
    }
  }

  #beginTurn(): number {
    const now = performance.now();
    this.#turnEndsAt = now + (this.#activity.isShared(now) ? SHARED_TURN_MS : TURN_MS);
    setImmediate(this.#endTurn);
    return this.#turnEndsAt;
  }

  readonly #afterRest = (): void => {
    this.#timer = undefined;
    if (this.#turnEndsAt === undefined) this.#beginTurn();
  };

  readonly #endTurn = (): void => {
    this.#turnEndsAt = undefined;
    this.#served.clear();
    // A line that is put back comes round again in this same loop.
    for (const [tenant, line] of this.#lines) {
      if (this.#rests(tenant)) {
        this.#timer ??= setTimeout(this.#afterRest, 1);
        continue;
      }
      if (!this.#admits(tenant)) return;
      this.#perform(tenant, line.shift() as Job);
      this.#lines.delete(tenant);
      if (line.length > 0) this.#lines.set(tenant, line);
    }
  };
}
