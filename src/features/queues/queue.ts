/** A queue's row in its catalog. */
import { z } from "zod";
import * as arg from "../../fsm/arguments.ts";
import { LIMITS } from "../../limits.ts";
import type { Collection, Contents } from "../collections/catalog.ts";
import { nameArg } from "../collections/names.ts";

export const DEFAULTS = { visibilityMs: 30_000, maxAttempts: 5, backoffMs: 1000, maxMessages: null };

export const durationArg = arg.count.max(LIMITS.ttlMs);
export const settingsArg = z.object({
  visibilityMs: arg.ttlMs,
  maxAttempts: arg.count.min(1),
  backoffMs: durationArg,
  maxMessages: arg.count.min(1).nullable(),
  source: z.object({ stream: nameArg, after: arg.count.optional() }).nullable(),
});

export type Settings = z.infer<typeof settingsArg>;

/** A `blocked` message waits for an earlier one with its key. Clients see it as ready. */
export type State = "ready" | "blocked" | "delayed" | "inFlight" | "dead";

/** It has a count for each state. */
export interface Queue extends Collection, Omit<Settings, "source">, Record<State, number> {
  lastId: number;
  /** No delay or delivery ends before this steady time. */
  timerAt: number | null;
  /** The name of its stream, and the `after` that was given with that. */
  source: string | null;
  sourceAfter: number | null;
  /** The messages with a higher id than this are the only ones that may be from that stream. */
  sourceId: number;
  /** The records up to this offset have been made messages, and `backlog` more have not. */
  cursor: number;
  backlog: number;
  /** The bytes that it took from its stream while its tenant had no room, less those that it has shed since. */
  overdraft: number;
}

export const COLUMNS: Contents<Queue>["columns"] = {
  visibilityMs: "visibility_ms INTEGER NOT NULL",
  maxAttempts: "max_attempts INTEGER NOT NULL",
  backoffMs: "backoff_ms INTEGER NOT NULL",
  maxMessages: "max_messages INTEGER",
  ready: "ready INTEGER NOT NULL",
  blocked: "blocked INTEGER NOT NULL",
  delayed: "delayed INTEGER NOT NULL",
  inFlight: "in_flight INTEGER NOT NULL",
  dead: "dead INTEGER NOT NULL",
  lastId: "last_id INTEGER NOT NULL",
  timerAt: "timer_at INTEGER",
  source: "source TEXT",
  sourceAfter: "source_after INTEGER",
  sourceId: "source_id INTEGER NOT NULL",
  cursor: "cursor INTEGER NOT NULL",
  backlog: "backlog INTEGER NOT NULL",
  overdraft: "overdraft INTEGER NOT NULL",
};

export function blankQueue(common: Collection, lastId: number): Queue {
  return {
    ...common,
    ...DEFAULTS,
    ...{ ready: 0, blocked: 0, delayed: 0, inFlight: 0, dead: 0, lastId, timerAt: null },
    ...{ source: null, sourceAfter: null, sourceId: 0, cursor: 0, backlog: 0, overdraft: 0 },
  };
}

/** Those that a client sees as ready. */
export function readyIn({ ready, blocked, backlog }: Pick<Queue, "ready" | "blocked" | "backlog">): number {
  return ready + blocked + backlog;
}

export function messagesIn(queue: Queue): number {
  return readyIn(queue) + queue.delayed + queue.inFlight + queue.dead;
}
