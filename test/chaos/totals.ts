/** Counts what a run has done, to show that a pass was earned. */
import type { AnyOperation, History } from "../history/index.ts";
import { COUNTER, countTraffic, type TrafficHistory } from "../history/traffic/index.ts";
import { EVENTUAL_NAMESPACE } from "./eventual-load.ts";

export class Totals {
  faults = 0;
  operations = 0;
  answered = 0;
  unknown = 0;
  refused = 0;
  retried = 0;
  changes = 0;
  subscriptions = 0;
  notifications = 0;
  /** The changes that the operations on keys made. */
  writes = 0;
  readonly redis = { calls: 0, answered: 0, unknown: 0, refused: 0, applied: 0 };
  readonly traffic = new Map<string, number>();

  /** `operations` are the round's own, without those carried over. */
  add(operations: AnyOperation[], { log, watches = [] }: History): void {
    for (const { attempts } of operations) {
      const types = attempts.map(({ outcome }) => outcome.type);
      if (types.some((type) => type !== "unknown" && type !== "refused")) this.answered++;
      else if (types.includes("unknown")) this.unknown++;
      else this.refused++;
      if (types.length > 1) this.retried++;
    }
    this.operations += operations.length;
    this.changes += log.length;
    this.writes += log.filter(({ namespace }) => ![COUNTER.namespace, EVENTUAL_NAMESPACE].includes(namespace)).length;
    this.subscriptions += watches.length;
    for (const { events } of watches) this.notifications += events.length;
  }

  addRedis(operations: AnyOperation[], { log }: History): void {
    const authors = new Set(log.map(({ actor }) => actor));
    for (const { id, attempts } of operations) {
      const outcome = attempts[0]?.outcome;
      if (outcome?.type === "unknown") this.redis.unknown++;
      else if (outcome?.type === "refused" && outcome.reason === "TRYAGAIN") this.redis.refused++;
      else this.redis.answered++;
      if (authors.has(id)) this.redis.applied++;
    }
    this.redis.calls += operations.length;
  }

  addTraffic({ calls }: TrafficHistory): void {
    this.count(countTraffic(calls));
  }

  count(counts: Record<string, number>): void {
    for (const [name, count] of Object.entries(counts)) this.traffic.set(name, (this.traffic.get(name) ?? 0) + count);
  }

  toString(): string {
    const outcomes = `${this.answered} answered, ${this.unknown} unknown, ${this.refused} refused; ${this.retried} retried`;
    const { calls, answered, unknown, refused, applied } = this.redis;
    const redis = `${calls} Redis calls (${answered} answered, ${unknown} unknown, ${refused} refused; ${applied} wrote)`;
    const watched = `${this.notifications} notifications on ${this.subscriptions} subscriptions`;
    const traffic = Array.from(this.traffic, ([name, count]) => `${count} ${name}`).join(", ");
    return `${this.faults} faults, ${this.operations} operations (${outcomes}), ${redis}, ${this.changes} changes, ${watched}; ${traffic}`;
  }
}
