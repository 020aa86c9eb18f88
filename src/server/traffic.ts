/** Counts and times calls, flushes and ticks. The process keeps it, so the errors that led up to a repair stay counted. */
import type { ErrorCode } from "../errors.ts";
import type { Work } from "../node/pulse.ts";
import { Durations } from "./exposition.ts";

/** The errors that are the cluster's fault. */
const FAILURES: ErrorCode[] = ["unavailable", "outcome_unknown", "internal"];
/** These are shown from the start. Prometheus sees no increase in a counter that first appears at 1. */
const FROM_ZERO = ["ok", ...FAILURES, "overloaded", "quota_exceeded"];

interface Calls {
  /** By error code. */
  answers: Map<string, number>;
  durations: Durations;
  /** Its time is mostly waiting that the caller asked for. */
  isSlow: boolean;
}

/** Since the process started. */
interface Totals {
  requests: number;
  failures: number;
  /** Of the calls that do not wait. */
  latencies: Durations;
  flushes: Durations;
}

export class Traffic {
  /** By operation. */
  readonly calls = new Map<string, Calls>();
  readonly flushes = new Durations();
  readonly delays = new Durations();

  expect(operations: readonly { name: string; slow?: true }[]): void {
    for (const { name, slow = false } of operations) this.#callsOf(name).isSlow = slow;
  }

  readonly observeRequest = (operation: string, code: string, durationMs: number, count = 1): void => {
    const { answers, durations } = this.#callsOf(operation);
    answers.set(code, (answers.get(code) ?? 0) + count);
    durations.observe(durationMs, count);
  };

  /** Gives a function that tells the work since its last call. */
  meter(): (elapsedMs: number) => Work {
    let last = this.#totals();
    return (elapsedMs) => {
      const [before, now] = [last, this.#totals()];
      last = now;
      const perSecond = (name: "requests" | "failures"): number =>
        rounded(((now[name] - before[name]) * 1000) / elapsedMs);
      const p99 = (name: "latencies" | "flushes"): number | null => {
        const ms = new Durations().add(now[name]).add(before[name], -1).quantileMs(0.99);
        return ms && rounded(ms);
      };
      return {
        requestsPerSecond: perSecond("requests"),
        failuresPerSecond: perSecond("failures"),
        latencyMs: p99("latencies"),
        flushMs: p99("flushes"),
      };
    };
  }

  #totals(): Totals {
    const totals = { requests: 0, failures: 0, latencies: new Durations(), flushes: new Durations() };
    totals.flushes.add(this.flushes);
    for (const { answers, durations, isSlow } of this.calls.values()) {
      totals.requests += durations.count;
      for (const code of FAILURES) totals.failures += answers.get(code) ?? 0;
      if (!isSlow) totals.latencies.add(durations);
    }
    return totals;
  }

  #callsOf(operation: string): Calls {
    let calls = this.calls.get(operation);
    if (!calls) {
      calls = { answers: new Map(FROM_ZERO.map((code) => [code, 0])), durations: new Durations(), isSlow: false };
      this.calls.set(operation, calls);
    }
    return calls;
  }
}

function rounded(amount: number): number {
  return Math.round(amount * 100) / 100;
}
