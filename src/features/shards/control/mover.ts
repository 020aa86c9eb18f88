/** On home's leader: starts the moves that have been asked for, a few at a time, and starts them again after a failure. */
import { Counts } from "../../../counts.ts";
import type { Move } from "../state/moves.ts";
import type { Office } from "./duty.ts";
import { MoveDriver, type Pace } from "./move.ts";
import type { Registrar } from "./registrar.ts";

/** Moves that are under way: from or to one shard, and in all. */
const AT_ONCE = { perShard: 4, all: 32 };
const LOOK_MS = 100;
/** How far it looks among the moves out of one shard for one that can start. */
const LOOKED_AT = 64;
/** After a failure it waits this long, and twice as long each time, since a failed switch holds the tenant up. */
const RETRY = { firstMs: 100, longestMs: 5000 };
/** A move that has got no further for this long is undone. */
const PATIENCE_MS = 60_000;

interface Attempts {
  progressAt: number;
  retryAt: number;
  failures: number;
  reason: string | undefined;
}

export class Mover {
  readonly #office: Office;
  readonly #registrar: Registrar;
  /** By the move's number. */
  readonly #running = new Set<number>();
  #attempts = new Map<number, Attempts>();
  readonly #busy = new Counts<string>();
  /** For each shard, the last slice that is in line to be copied from or to it. */
  readonly #copying = new Map<string, Promise<unknown>>();
  #seen = { term: 0, revision: -1, at: 0 };

  constructor(office: Office, registrar: Registrar) {
    this.#office = office;
    this.#registrar = registrar;
  }

  /** What a move is waiting for, if anything. */
  reasonFor({ move }: Move): string | undefined {
    return this.#attempts.get(move)?.reason;
  }

  tick(): void {
    const { state, outpost, alarms } = this.#office;
    const [term, { revision }, seen] = [outpost.leadership, state.moves, this.#seen];
    if (term === 0 || !state.self.isSure || (revision === seen.revision && alarms.now - seen.at < LOOK_MS)) return;
    this.#seen = { term, revision, at: alarms.now };
    const waiting = state.directory.shards.flatMap(({ name }) => state.moves.outOf(name, LOOKED_AT));
    const open = new Map([...state.moves.underWay, ...waiting].map((move) => [move.move, move]));
    this.#attempts = new Map([...(term === seen.term ? this.#attempts : [])].filter(([number]) => open.has(number)));
    for (const move of open.values()) this.#consider(move);
  }

  #consider(move: Move): void {
    const { alarms, state, outpost } = this.#office;
    const { from, to, phase, wanted } = move;
    const attempts = this.#attempts.getOrInsert(move.move, {
      progressAt: alarms.now,
      retryAt: 0,
      failures: 0,
      reason: undefined,
    });
    if (this.#running.has(move.move) || (alarms.now < attempts.retryAt && (wanted === to || attempts.failures > 1)))
      return;
    const isCrowded =
      Math.max(this.#busy.of(from), this.#busy.of(to)) >= AT_ONCE.perShard || this.#running.size >= AT_ONCE.all;
    const absent = phase === "waiting" ? [from, to].find((shard) => !this.#registrar.loadOf(shard)) : undefined;
    if (absent !== undefined) attempts.reason = `The shard ${absent} is out of reach.`;
    else if (phase === "waiting" && (isCrowded || state.moves.isHeld(outpost.time))) {
      attempts.reason = isCrowded ? undefined : "Moves are held off for a backup.";
      attempts.progressAt = alarms.now;
      return;
    }
    const failure = alarms.now - attempts.progressAt > PATIENCE_MS ? (attempts.reason ?? "It got no further.") : null;
    if (absent === undefined || failure !== null) void this.#drive(move, attempts, failure);
  }

  async #drive(move: Move, attempts: Attempts, failure: string | null): Promise<void> {
    const office = this.#office;
    const { alarms } = office;
    const shards = [move.from, move.to];
    const pace: Pace = {
      alone: (work) => {
        const turn = Promise.allSettled(shards.map((shard) => this.#copying.get(shard))).then(work);
        for (const shard of shards) this.#copying.set(shard, turn);
        return turn;
      },
      progressed: () => Object.assign(attempts, { progressAt: alarms.now, failures: 0, reason: undefined }),
      waits: (reason) => Object.assign(attempts, { progressAt: alarms.now, reason }),
    };
    this.#running.add(move.move);
    for (const shard of shards) this.#busy.add(shard, 1);
    // One that has not begun has left nothing on either shard.
    const drop = (): Promise<unknown> => {
      const where = office.state.directory.placement(move.tenant) ?? { shard: move.from, epoch: 0 };
      return office.propose(office.state.moves.finish, { ...move, where, failure });
    };
    await office.attempt(
      async () =>
        void (await (move.phase === "waiting" && failure !== null
          ? drop()
          : new MoveDriver(office, move, pace).run(failure))),
      ({ message }) => {
        attempts.reason = message;
        attempts.retryAt = alarms.now + Math.min(RETRY.longestMs, RETRY.firstMs * 2 ** attempts.failures++);
      },
    );
    for (const shard of shards) this.#busy.add(shard, -1);
    this.#running.delete(move.move);
    this.#seen.at = 0;
  }
}
