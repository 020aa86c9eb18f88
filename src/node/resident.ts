/** What a node does for the part of a feature that works between nodes. See `site.ts`. */
import type { OutboxWrite } from "../storage/disk.ts";

/** A member's writes that the log has yet to order. */
export interface Backlog {
  pendingWrites: number;
  /** Of the oldest, or 0. */
  pendingAgeMs: number;
}

export interface Resident {
  tick: (elapsedMs: number) => void;
  /** Called in each turn before anything is sent or written. */
  turn(): void;
  /** Called after each run of entries. */
  onApplied(): void;
  /** Throws a ProtocolError if the body makes no sense. */
  onMessage(from: string, body: unknown): void;
  /** What should go to disk with the log's next write. `flushed` is called before this is called again. */
  takeWrite(): { outbox: OutboxWrite; flushed(): void } | undefined;
  /** Asked of a leader. */
  readonly allowsMembershipChange: boolean;
  backlogOf(incarnation: string): Backlog | undefined;
  /** Resolves once the log has ordered every write that a majority had flushed before the call. */
  settle(): Promise<void>;
  /** Asked of a leader. Resolves to true once the log has every write that a member took before it had applied this entry. */
  drain(index: number, timeoutMs: number): Promise<boolean>;
  /** Calls `remove` once that member has handed over what it can. Only a leader asks that for another than itself. */
  dismiss(incarnation: string, remove: () => Promise<void>): Promise<void>;
  stop(): void;
}

export const NO_RESIDENT: Resident = {
  tick() {},
  turn() {},
  onApplied() {},
  onMessage() {},
  takeWrite: () => undefined,
  allowsMembershipChange: true,
  backlogOf: () => undefined,
  settle: () => Promise.resolve(),
  drain: () => Promise.resolve(true),
  dismiss: (_incarnation, remove) => remove(),
  stop() {},
};
