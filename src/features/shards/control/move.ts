/**
 * Drives one move, from wherever it has got to. It keeps nothing that the three logs do not, so any leader of home can go on.
 *
 * The shards' steady times differ, so deadlines are shifted as they are copied. No deadline may come earlier: the shift is
 * checked, after the freeze, against a target's entry that came after a source's. And nothing that was seen to have
 * expired may come back: the tenant is given up only once the target's time has passed the shifted moment of the freeze.
 */
import { ApiError } from "../../../errors.ts";
import { SLICE_ROWS } from "../../collections/effort.ts";
import type { Receipt } from "../state/arrivals.ts";
import { notYet, outdated, type Piece } from "../state/departures.ts";
import type { Move } from "../state/moves.ts";
import type { Where } from "../state/self.ts";
import type { Deed, Step } from "../state/transitions.ts";
import { deliver } from "./courier.ts";
import type { Office } from "./duty.ts";

/** Added to the shift, for the drift of the clocks during the copy. A tenant is frozen for about this long. */
const MARGIN_MS = 100;
/** The clocks are read again if that took longer, since it would lengthen the freeze by as much. */
const READING = { withinMs: 150, attempts: 8 };
/** After this long the tenant is thawed, and the switch is tried again later. */
const SWITCH_MS = 800;
const NOTE_MS = 500;
/** After each slice the driver rests for this share of the time that it took, which leaves room for other tenants. */
const REST = 0.3;

export interface Freeze {
  index: number;
  time: number;
  freezes: number;
}

export interface Pace {
  /** Runs `work` when no other move is copying from or to those shards. */
  alone<T>(work: () => Promise<T>): Promise<T>;
  /** Called whenever the move has got on, and so waits for nothing. */
  progressed(): void;
  /** Says what it is waiting for. */
  waits(reason: string): void;
}

export class MoveDriver {
  readonly #office: Office;
  readonly #move: Move;
  readonly #step: Step;
  readonly #pace: Pace;
  readonly #term: number;
  readonly #sliceRows: number;
  #shiftMs = 0;
  #piece = 0;
  #notedAt = 0;

  constructor(office: Office, move: Move, pace: Pace) {
    this.#office = office;
    this.#move = move;
    this.#step = { tenant: move.tenant, move: move.move };
    this.#pace = pace;
    this.#sliceRows = office.outpost.settings.moveSliceRows ?? SLICE_ROWS;
    this.#term = office.outpost.leadership;
  }

  /** Carries it through, or undoes it if it must. It throws if a shard is out of reach, and must then be run again. */
  async run(failure: string | null): Promise<void> {
    const { state, outpost } = this.#office;
    let [deed, cause]: [Deed | undefined, string | null] = [undefined, failure];
    try {
      if (failure === null && this.#isWanted) deed = await this.#carry();
    } catch (error) {
      if (!(error instanceof ApiError) || error.code !== "conflict") throw error;
      cause = error.message;
    }
    const where = deed ? await deliver(this.#office, deed) : await this.#undo();
    await this.#office.propose(state.moves.finish, {
      ...this.#step,
      where,
      failure: cause ?? "Its target could not take it.",
    });
    const { tenant, from, to } = this.#move;
    if (where.shard === to) outpost.logger.info({ tenant, from, to }, "Moved a tenant");
    else outpost.logger.warn({ tenant, from, to, cause: cause ?? "It was called off." }, "Undid a move");
  }

  get #isWanted(): boolean {
    this.#office.requireLead(this.#term);
    const open = this.#office.state.moves.of(this.#move.tenant);
    return open?.move === this.#move.move && open.wanted === open.to;
  }

  /** Gives undefined if it has been called off. */
  async #carry(): Promise<Deed | undefined> {
    const { alarms, state, outpost } = this.#office;
    if (!(await this.#note("copying", 0))) return undefined;
    while (this.#isWanted && !(await this.#begin())) await alarms.wait(50);
    while (this.#isWanted) {
      const { piece } = await this.#pace.alone(async () => {
        const startedAt = alarms.now;
        const copied = await this.#copy();
        if (copied.piece.backlog === null) await alarms.wait(REST * (alarms.now - startedAt));
        return copied;
      });
      const isNearEnd = piece.isWhole && piece.backlog !== null && piece.backlog <= this.#sliceRows && piece.isCaughtUp;
      const isHeld = state.moves.isHeld(outpost.time);
      if (isNearEnd && isHeld) this.#pace.waits("Moves are held off for a backup.");
      if (isNearEnd && (await this.#note("switching", piece.rows)) === "switching") return await this.#switch();
      if (isNearEnd) await alarms.wait(50);
      else if (alarms.now - this.#notedAt > NOTE_MS) await this.#note("copying", piece.rows);
    }
    return undefined;
  }

  async #note(phase: "copying" | "switching", rows: number): Promise<Move["phase"] | undefined> {
    const { state, alarms, outpost } = this.#office;
    const open = state.moves.of(this.#move.tenant);
    const isSame = open?.phase === phase || (open?.phase === "copying" && state.moves.isHeld(outpost.time));
    if (isSame && open.move === this.#move.move && rows <= open.rows) return open.phase;
    this.#notedAt = alarms.now;
    return (await this.#office.propose(state.moves.advance, { ...this.#step, phase, rows }))?.phase;
  }

  /** Returns false while the target is clearing rows of an earlier stay. */
  async #begin(): Promise<boolean> {
    const office = this.#office;
    const { departures, arrivals } = office.state;
    const { from, to } = this.#move;
    let best: { shiftMs: number; receipt: Receipt } | undefined;
    for (
      let attempt = 0, tookMs = Number.POSITIVE_INFINITY;
      attempt < READING.attempts && tookMs > READING.withinMs;
      attempt++
    ) {
      const startedAt = office.alarms.now;
      const time = await office.step(from, departures.clock, {});
      const receipt = await office.step(to, arrivals.expect, this.#step);
      if (!receipt) this.#pace.waits("The target is clearing the rows of an earlier stay.");
      if (!receipt) return false;
      const shiftMs = receipt.time - time + MARGIN_MS;
      best = { shiftMs: Math.min(shiftMs, best?.shiftMs ?? shiftMs), receipt };
      tookMs = office.alarms.now - startedAt;
    }
    const { shiftMs, receipt } = best as NonNullable<typeof best>;
    this.#shiftMs = (
      await office.step(from, departures.begin, { ...this.#step, shiftMs, shiftIndex: receipt.index })
    ).shiftMs;
    this.#piece = receipt.piece;
    return true;
  }

  async #copy(patienceMs?: number): Promise<{ piece: Piece; receipt: Receipt }> {
    const office = this.#office;
    const { departures, arrivals } = office.state;
    const piece = await office.step(
      this.#move.from,
      departures.piece,
      { ...this.#step, piece: this.#piece + 1, sliceRows: this.#sliceRows },
      patienceMs,
    );
    const load = { ...this.#step, piece: piece.piece, text: piece.text, isWhole: piece.isWhole };
    const receipt = await office.step(this.#move.to, arrivals.load, load, patienceMs);
    this.#piece = receipt.piece;
    if (!piece.isCaughtUp || Number(piece.backlog) > this.#sliceRows) this.#pace.progressed();
    return { piece, receipt };
  }

  async #switch(): Promise<Deed | undefined> {
    const { links, alarms, state, patienceMs } = this.#office;
    const { from, to, tenant } = this.#move;
    const freeze = await links.ask<Freeze | null>(from, "freeze", this.#step, patienceMs);
    if (!freeze) throw notYet("A member of the source has yet to hand over its eventual writes");
    const { time: frozenAt, freezes } = freeze;
    const deadline = alarms.now + SWITCH_MS;
    let [isShiftEnough, isDrifted] = [false, false];
    try {
      while (this.#isWanted && alarms.now < deadline) {
        const startedAt = alarms.now;
        const { piece, receipt } = await this.#copy(deadline - alarms.now);
        const [leadMs, earlyMs] = [receipt.time - piece.time, frozenAt + this.#shiftMs - receipt.time];
        isShiftEnough ||= leadMs <= this.#shiftMs;
        isDrifted ||= earlyMs > SWITCH_MS || leadMs - (alarms.now - startedAt) > this.#shiftMs;
        if (isDrifted && !(isShiftEnough && earlyMs <= SWITCH_MS)) throw outdated(DRIFTED);
        if (!piece.isWhole || piece.completeAt === 0 || !isShiftEnough) continue;
        const proof = { ...this.#step, to, freezes, piece: receipt.piece, hash: receipt.hash };
        if (earlyMs > 0) await alarms.wait(Math.min(earlyMs, deadline - alarms.now));
        else if (this.#isWanted) return await this.#office.step(from, state.departures.giveUp, proof, SWITCH_MS);
      }
      if (this.#isWanted) throw notYet("The last rows were not copied in time");
      return undefined;
    } catch (error) {
      await this.#office.step(from, state.departures.thaw, { tenant, freezes }, SWITCH_MS).catch(() => {});
      throw error;
    }
  }

  /** The source's word comes first. Only a restored one's is not enough, since it may have forgotten a deed. */
  async #undo(): Promise<Where> {
    const office = this.#office;
    const { departures, arrivals } = office.state;
    const { deed, where, isSure } = await office.step(this.#move.from, departures.cancel, this.#step);
    if (deed?.move === this.#move.move) return await deliver(office, deed);
    const asking = office.step(this.#move.to, arrivals.abandon, this.#step, isSure ? SWITCH_MS : undefined);
    const other = await (isSure ? asking.catch(() => where) : asking);
    return other.epoch > where.epoch ? other : where;
  }
}

export const DRIFTED = "the clocks of its shards have drifted apart since it began";
