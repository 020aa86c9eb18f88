/**
 * Keeps calls that wait from holding up those that do not.
 *
 * Bun runs 256 requests of a process at a time, and a browser six to a host; the rest stand in line. If waiting receives
 * took all of those places, no acknowledgement or lease renewal would get out. So only some of the places are for waiting,
 * and a call that finds none free asks now and then instead, until one is.
 */
import { IN_BROWSER } from "./attempt.ts";
import { type Lifetime, pause, stopwatch } from "./timing.ts";

const MAX_WAIT_MS = 60_000;
const UNIT_MS = { ms: 1, s: 1000, m: 60_000 };
const PAUSE_MS = { first: 50, most: 1000 };

const bun = (globalThis as { Bun?: { env: Record<string, string | undefined> } }).Bun;
const PLACES = bun ? (Number(bun.env.BUN_CONFIG_MAX_HTTP_REQUESTS) || 256) * 0.75 : IN_BROWSER ? 3 : Infinity;

/** Of all clients together, since they share the runtime's limit. */
let waiting = 0;

/** For text that is not understood here, it gives the longest wait that a node accepts. */
export function waitMsOf(wait: unknown): number {
  if (typeof wait !== "string") return Math.max(Number(wait) || 0, 0);
  const [, count, unit = "ms"] = /^(\d+(?:\.\d+)?)(ms|s|m)?$/.exec(wait) ?? [];
  return count === undefined ? MAX_WAIT_MS : Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS];
}

/** Calls `ask` with a wait, until it finds something or all of `wait` has passed. It ends `call` when it is done. */
export async function longPoll<T>(
  wait: number | string | undefined,
  call: Lifetime,
  ask: (wait: number | string | undefined) => Promise<T>,
  isEmpty: (answer: T) => boolean,
): Promise<T> {
  const [waitMs, elapsedMs] = [waitMsOf(wait), stopwatch()];
  const leftMs = (): number => Math.max(Math.ceil(waitMs - elapsedMs()), 1);
  try {
    if (waitMs === 0) return await ask(wait);
    for (let round = 0; ; round++) {
      if (waiting + 1 <= PLACES) return await inPlace(() => ask(round === 0 ? wait : leftMs()));
      // The shortest wait, since without one a stream that does not exist yet is an error.
      const answer = await ask(1);
      if (!isEmpty(answer) || elapsedMs() >= waitMs) return answer;
      const pauseMs = Math.min(PAUSE_MS.first * 2 ** round, PAUSE_MS.most) * (0.5 + Math.random() / 2);
      await pause(Math.min(pauseMs, leftMs()), call.signal);
    }
  } finally {
    call.end(null);
  }
}

async function inPlace<T>(ask: () => Promise<T>): Promise<T> {
  waiting++;
  try {
    return await ask();
  } finally {
    waiting--;
  }
}
