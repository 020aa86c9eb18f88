/** Has the leader correct the cluster's date once a majority's wall clocks have disagreed with it for a while. */
import { ApiError } from "../../errors.ts";
import type { Calendar } from "../../fsm/calendar.ts";
import type { RaftNode } from "../raft-node.ts";

const INTERVAL_MS = 100;
const TOLERANCE_MS = 250;
/** How long the clocks must disagree with the date. Late readings, or a clock that is soon set back, pass sooner. */
const PATIENCE_MS = 3000;

type Needs = Pick<RaftNode, "raft" | "logClock" | "mayPropose" | "ports" | "propose" | "fail">;

export class DateKeeper {
  /** Made by this node as leader, since it started. */
  corrections = 0;
  readonly #node: Needs;
  readonly #calendar: Calendar;
  #sinceMs = 0;
  #wrong = { sign: 0, lastedMs: 0 };

  constructor(node: Needs, calendar: Calendar) {
    this.#node = node;
    this.#calendar = calendar;
  }

  readonly tick = (elapsedMs: number): void => {
    this.#sinceMs += elapsedMs;
    if (this.#sinceMs >= INTERVAL_MS) this.#compare();
  };

  #compare(): void {
    const { raft, logClock, mayPropose } = this.#node;
    const keepsTime = mayPropose && logClock.term === raft.term;
    const byMs = keepsTime ? logClock.wallLeadMs(raft.log.config, this.#calendar.dateAt(logClock.now)) : 0;
    const sign = Math.abs(byMs) > TOLERANCE_MS ? Math.sign(byMs) : 0;
    this.#wrong = {
      sign,
      lastedMs: sign !== 0 && sign === this.#wrong.sign ? this.#wrong.lastedMs + this.#sinceMs : 0,
    };
    this.#sinceMs = 0;
    if (this.#wrong.lastedMs < PATIENCE_MS) return;
    this.#wrong.lastedMs = 0;
    this.#correct(this.#calendar.offsetMs + byMs).catch(this.#node.fail);
  }

  /** The command names the offset and not the step, so that one which is proposed twice moves the date once. */
  async #correct(offsetMs: number): Promise<void> {
    const command = { type: this.#calendar.correct.type, args: { offsetMs } };
    try {
      const fields = (await this.#node.propose(command, { forward: false, upkeep: true })) as { byMs: number };
      this.corrections++;
      this.#node.ports.logger.warn(fields, "Corrected the cluster's date, to follow a majority of the clocks");
    } catch (error) {
      // A date that is still wrong is corrected again.
      if (!(error instanceof ApiError)) throw error;
    }
  }
}
