/** Logs what an operator wants to know as it happens: who leads, and why a node is not ready. */
import { memberOf } from "../raft/membership.ts";
import type { StatusSource } from "./status.ts";
import { whyNotReady } from "./status.ts";

const INTERVAL_MS = 100;
/** Any start or election leaves a node not ready for a moment, so a reason is logged only once it has lasted this long. */
const GRACE_MS = 2000;

export class Announcer {
  /** The terms in which this node has seen a leader, since it started. */
  elections = 0;
  /** How often its state has been found to differ, or to be lost. */
  divergences = 0;
  readonly #node: StatusSource;
  #ledTerm = 0;
  #wasDiverged = false;
  #sinceMs = 0;
  #reason = { text: "" as string | undefined, lastedMs: 0, logged: false };

  constructor(node: StatusSource) {
    this.#node = node;
  }

  readonly tick = (elapsedMs: number): void => {
    const { diverged } = this.#node.identity;
    if (diverged && !this.#wasDiverged) this.divergences++;
    this.#wasDiverged = diverged;
    this.#noteLeader();
    this.#sinceMs += elapsedMs;
    if (this.#sinceMs >= INTERVAL_MS) this.#noteReadiness();
  };

  #noteLeader(): void {
    const { raft, ports } = this.#node;
    if (raft.leader === undefined || raft.term === this.#ledTerm) return;
    this.#ledTerm = raft.term;
    this.elections++;
    const leader = (ports.network.peers.get(raft.leader) ?? memberOf(raft.log.config, raft.leader))?.nodeId;
    ports.logger.info({ term: raft.term, leader }, raft.leading ? "Leading" : "Following");
  }

  #noteReadiness(): void {
    const node = this.#node;
    const text = whyNotReady(node);
    if (text !== this.#reason.text) this.#reason = { text, lastedMs: 0, logged: false };
    this.#reason.lastedMs += this.#sinceMs;
    this.#sinceMs = 0;
    const lasting = this.#reason.lastedMs >= GRACE_MS || node.removed || node.identity.diverged;
    if (this.#reason.logged || (text !== undefined && !lasting)) return;
    this.#reason.logged = true;
    if (text === undefined) node.ports.logger.info({}, "Ready");
    else node.ports.logger.warn({}, text);
  }
}
