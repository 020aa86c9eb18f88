/**
 * The last minutes of every member's work, for the console's plots. Each member takes a reading every few seconds and
 * sends it to the others, so that any node can show them all, also those of a member that has since died.
 */
import { memberOf } from "../raft/membership.ts";
import type { MessageOf } from "./messages.ts";
import type { RaftNode } from "./raft-node.ts";
import type { Status } from "./status.ts";

const STEP_MS = 2000;
const SPAN_MS = 300_000;

type Reading = Omit<MessageOf<"pulse">, "type">;
export type Work = Omit<Reading, "lags">;

export interface RecentActivity {
  stepMs: number;
  spanMs: number;
  /** Oldest first. */
  readings: (Reading & { nodeId: string; ageMs: number })[];
}

type Node = Pick<RaftNode, "raft" | "ports" | "identity" | "send">;

export class Pulse {
  /** Gives this node's work since it was last called, which was `elapsedMs` ago. Without it, no reading is taken. */
  measure: ((elapsedMs: number) => Work) | undefined;
  readonly #node: Node;
  readonly #status: () => Status;
  #kept: { nodeId: string; at: number; reading: Reading }[] = [];
  #measuredAt: number;

  constructor(node: Node, status: () => Status) {
    this.#node = node;
    this.#status = status;
    this.#measuredAt = node.ports.clock.monotonic();
  }

  readonly tick = (): void => {
    const { raft, ports, identity, send } = this.#node;
    const now = ports.clock.monotonic();
    if (!this.measure || now - this.#measuredAt < STEP_MS) return;
    const lags = this.#status().members.flatMap(({ nodeId, lag }) => (lag === undefined ? [] : [{ nodeId, lag }]));
    const reading = { ...this.measure(now - this.#measuredAt), lags };
    this.#measuredAt = now;
    this.#kept = this.#kept.filter(({ at }) => now - at <= SPAN_MS);
    this.#kept.push({ nodeId: identity.nodeId, at: now, reading });
    for (const [peer, { version }] of ports.network.peers) {
      if (version > 1 && memberOf(raft.log.config, peer)) send(peer, { type: "pulse", ...reading });
    }
  };

  /** Readings that were held up arrive in a heap. Only the first is kept, which also bounds how many there are. */
  readonly onPulse = (from: string, { type: _, ...reading }: MessageOf<"pulse">): void => {
    const { raft, ports } = this.#node;
    const nodeId = memberOf(raft.log.config, from)?.nodeId;
    const now = ports.clock.monotonic();
    const last = this.#kept.findLast((kept) => kept.nodeId === nodeId);
    if (nodeId !== undefined && !(last && now - last.at < STEP_MS / 4)) this.#kept.push({ nodeId, at: now, reading });
  };

  recent(): RecentActivity {
    const now = this.#node.ports.clock.monotonic();
    const readings = this.#kept.map(({ nodeId, at, reading }) => ({ nodeId, ageMs: Math.round(now - at), ...reading }));
    return { stepMs: STEP_MS, spanMs: SPAN_MS, readings };
  }
}
