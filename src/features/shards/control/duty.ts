/** Work that a shard's leader does in the background, one round at a time. */
import type { Outpost } from "../../../api/site.ts";
import { ApiError } from "../../../errors.ts";
import type { Handler } from "../../../fsm/command.ts";
import type { Alarms } from "../relay/alarms.ts";
import type { Links } from "../relay/links.ts";
import type { ShardState } from "../state/parts.ts";

export interface Load {
  tenants: number;
  bytes: number;
  writesPerSecond: number;
}

/** What every duty works with. */
export class Office {
  readonly outpost: Outpost;
  readonly alarms: Alarms;
  readonly links: Links;
  readonly state: ShardState;
  readonly load: () => Load;
  readonly #warned = new Map<string, string>();

  constructor(needs: Pick<Office, "outpost" | "alarms" | "links" | "state" | "load">) {
    ({ outpost: this.outpost, alarms: this.alarms, links: this.links, state: this.state, load: this.load } = needs);
  }

  get patienceMs(): number {
    return this.outpost.settings.proposalTimeoutMs;
  }

  /** Throws unless this node leads, and returns its term. */
  requireLead(term = this.outpost.leadership): number {
    if (term > 0 && term === this.outpost.leadership) return term;
    throw new ApiError("not_leader", "Only the shard's leader can do this.");
  }

  /** Proposes a command to this shard, as its leader. */
  async propose<Args, Result>({ type }: Handler<Args, Result>, args: Args): Promise<Result> {
    this.requireLead();
    return (await this.outpost.propose({ type, args })) as Result;
  }

  /** Has any shard's leader propose a command. */
  step<Args, Result>(
    shard: string,
    { type }: Handler<Args, Result>,
    args: Args,
    patienceMs = this.patienceMs,
  ): Promise<Result> {
    return this.links.ask(shard, "step", { type, args }, patienceMs);
  }

  /** Runs `work` to its end. A refusal is given to `onRefusal`, and any other error stops the node. */
  async attempt(work: () => Promise<void>, onRefusal?: (error: ApiError) => void): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (error instanceof ApiError) onRefusal?.(error);
      else if (this.outpost.isSound) this.outpost.fail(error);
    }
  }

  /** Logs a problem unless it is the last that was logged about that subject. Undefined says that there is none now. */
  warn(subject: string, message: string | undefined): void {
    if (message !== undefined && this.#warned.get(subject) !== message) this.outpost.logger.warn({}, message);
    if (message === undefined) this.#warned.delete(subject);
    else this.#warned.set(subject, message);
  }
}

/** Calls `round` while this node leads: at a pace, at once if that returns true, and never twice at a time. */
export class Rounds {
  readonly #office: Office;
  readonly #intervalMs: number;
  readonly #round: () => Promise<boolean>;
  readonly #onRefusal: ((error: ApiError) => void) | undefined;
  #dueAt = 0;
  #running: Promise<void> | undefined;

  constructor(
    office: Office,
    intervalMs: number,
    round: () => Promise<boolean>,
    onRefusal?: (error: ApiError) => void,
  ) {
    this.#office = office;
    this.#intervalMs = intervalMs;
    this.#round = round;
    this.#onRefusal = onRefusal;
  }

  tick(): void {
    const { outpost, alarms } = this.#office;
    if (this.#running || alarms.now < this.#dueAt || outpost.leadership === 0) return;
    this.#dueAt = alarms.now + this.#intervalMs;
    void this.#start(this.#onRefusal);
  }

  /** Resolves once a round that began after this call has ended, and rejects if that did. */
  async now(): Promise<void> {
    while (this.#running !== undefined) await this.#running;
    let failure: ApiError | undefined;
    await this.#start((error) => {
      failure = error;
    });
    if (failure) throw failure;
  }

  #start(onRefusal: ((error: ApiError) => void) | undefined): Promise<void> {
    const work = async (): Promise<void> => {
      do this.#office.requireLead();
      while (await this.#round());
    };
    this.#running = this.#office.attempt(work, onRefusal).then(() => {
      this.#running = undefined;
    });
    return this.#running;
  }
}
