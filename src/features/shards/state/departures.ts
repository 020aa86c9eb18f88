/** The source's steps of a move. Each may be asked for twice, or by a driver that is out of date, and then does no harm. */
import { z } from "zod";
import { ApiError } from "../../../errors.ts";
import * as arg from "../../../fsm/arguments.ts";
import { type Context, handler } from "../../../fsm/command.ts";
import { cutAt } from "../../../json/text.ts";
import { type Holding, isOwn, whereOf } from "./holdings.ts";
import { shardArg, since, type Where, whereArg } from "./self.ts";
import type { Transfer } from "./transfers.ts";
import { type Deed, type Step, stepArgs, type Tables } from "./transitions.ts";

/** A slice with a large row goes in several pieces, since each must fit a log entry. */
const PIECE_CHARS = 128 * 1024;

export interface Piece {
  piece: number;
  text: string;
  /** It is the last of its slice. */
  isWhole: boolean;
  hash: number;
  /** The steady time at which it was asked for. */
  time: number;
  rows: number;
  /** Null until the walk has ended. */
  backlog: number | null;
  /** Only its backlog is left to copy. */
  isCaughtUp: boolean;
  /** The entry that found nothing more to copy, or 0. */
  completeAt: number;
}

export function outdated(what: string): ApiError {
  return new ApiError("conflict", `The move cannot go on, because ${what}.`);
}

export function notYet(what: string): ApiError {
  return new ApiError("unavailable", `${what}. Nothing was applied; retry.`);
}

export class Departures {
  /** It changes nothing, and tells the steady time. */
  readonly clock = handler({ type: "move/clock", since, args: z.object({}), run: (_args, { time }) => time });
  readonly begin = handler({
    type: "move/begin",
    since,
    args: stepArgs.extend({ shiftMs: z.int(), shiftIndex: arg.count }),
    run: ({ tenant, move, ...shift }, { time }): { shiftMs: number } => {
      const { self, holdings, transfers, rows, slices, engine } = this.#tables;
      const holding = holdings.of(tenant);
      if (!self.isSure) throw outdated("its source has been restored");
      if (holding.move < move && holding.epoch < move) {
        if (!isOwn(holding)) throw notYet("The source has yet to take the tenant");
        const place = JSON.stringify(rows.start);
        transfers.begin({ tenant, move, time, ...shift, place, lookingAt: engine.history.seq });
        holdings.update(tenant, { state: "leaving", move });
        slices.track();
      }
      return { shiftMs: this.#underWay({ tenant, move }).transfer.shiftMs };
    },
  });
  readonly piece = handler({
    type: "move/piece",
    since,
    args: stepArgs.extend({ piece: arg.count.min(1), sliceRows: arg.sliceRows.min(2) }),
    run: ({ piece, sliceRows, ...step }, context): Piece => {
      let { transfer } = this.#underWay(step);
      if (piece < transfer.piece) throw notYet("Another driver is further on");
      if (piece > transfer.piece + 1) throw outdated("its target is ahead of its source");
      if (piece > transfer.piece) transfer = this.#advance(transfer, sliceRows, context);
      const { text, start, end, hash, rows, completeAt } = transfer;
      const backlog = transfer.allowance === null ? null : transfer.backlog;
      const isWhole = end === text.length;
      const progress = { rows, backlog, isCaughtUp: transfer.isCaughtUp === 1, completeAt };
      return { piece, text: text.slice(start, end), isWhole, hash, time: context.time, ...progress };
    },
  });
  readonly freeze = handler({
    type: "move/freeze",
    since,
    args: stepArgs,
    run: (step, { index, time }): { index: number; time: number; freezes: number } => {
      const { holdings, transfers } = this.#tables;
      const { holding } = this.#underWay(step);
      if (holding.state === "leaving") {
        transfers.update(step.tenant, { frozenIndex: index, frozenAt: time, time });
        holdings.update(step.tenant, { state: "frozen", freezes: holding.freezes + 1 });
      }
      const { frozenIndex, frozenAt } = transfers.of(step.tenant);
      return { index: frozenIndex, time: frozenAt, freezes: holdings.of(step.tenant).freezes };
    },
  });
  readonly thaw = handler({
    type: "move/thaw",
    since,
    args: z.object({ tenant: arg.id, freezes: arg.count }),
    run: ({ tenant, freezes }) => {
      const { holdings } = this.#tables;
      const holding = holdings.of(tenant);
      if (holding.state === "frozen" && holding.freezes === freezes) holdings.update(tenant, { state: "leaving" });
      return null;
    },
  });
  readonly giveUp = handler({
    type: "move/giveUp",
    since,
    args: stepArgs.extend({ to: shardArg, freezes: arg.count, piece: arg.count, hash: arg.count }),
    run: ({ to, freezes, piece, hash, ...step }, context): Deed => {
      const { transitions } = this.#tables;
      const { holding, transfer } = this.#underWay(step);
      const isFrozen = holding.state === "frozen" && holding.freezes === freezes;
      const isSent = transfer.piece === piece && transfer.end === transfer.text.length;
      if (!isFrozen || !isSent || !this.#tables.slices.isComplete(transfer)) throw notYet("There is more to copy");
      if (transfer.hash !== hash) throw outdated("the hash of its copy differs from the source's");
      return transitions.handOver(step, to, { quietFrom: transfer.quietFrom, copy: { piece, hash } }, context);
    },
  });
  /** Ends a move unless the tenant has been given up. It gives the deed if that has yet to be answered. */
  readonly cancel = handler({
    type: "move/cancel",
    since,
    args: stepArgs,
    run: ({ tenant, move }): { deed?: Deed; where: Where; isSure: boolean } => {
      const { self, holdings, transitions } = this.#tables;
      const holding = holdings.of(tenant);
      const answer = { where: whereOf(holding), isSure: self.isSure };
      if (holding.state === "handing") return { ...answer, deed: transitions.deedOf(tenant) };
      if (holding.move <= move && isOwn(holding)) transitions.keep(tenant, { move });
      else if (holding.move < move && holding.state === "away") holdings.update(tenant, { move });
      return answer;
    },
  });
  /** Takes the target's answer to a deed. */
  readonly release = handler({
    type: "move/release",
    since,
    args: stepArgs.extend({ where: whereArg }),
    run: ({ tenant, move, where }, context) => {
      const { self, holdings, transitions, directory, engine } = this.#tables;
      const holding = holdings.of(tenant);
      if (holding.state !== "handing" || holding.move !== move || where.epoch < move) return null;
      if (transitions.deedOf(tenant).copy) engine.store.counters.handedOverAt = context.time;
      if (where.shard === self.name) transitions.keep(tenant, where);
      else if (transitions.deedOf(tenant).copy) transitions.clear(tenant, where, context);
      else transitions.forget(tenant, where);
      if (self.isHome) directory.learn({ tenant, ...where });
      return null;
    },
  });
  readonly handlers = [
    this.clock,
    this.begin,
    this.piece,
    this.freeze,
    this.thaw,
    this.giveUp,
    this.cancel,
    this.release,
  ];
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  #underWay({ tenant, move }: Step): { holding: Holding; transfer: Readonly<Transfer> } {
    const { self, holdings, transfers } = this.#tables;
    const holding = holdings.of(tenant);
    if (!self.isSure) throw outdated("its source has been restored");
    if (holding.move !== move || (holding.state !== "leaving" && holding.state !== "frozen"))
      throw outdated("its source has ended it");
    return { holding, transfer: transfers.of(tenant) };
  }

  #advance(before: Readonly<Transfer>, sliceRows: number, context: Context): Readonly<Transfer> {
    const { slices, transfers, holdings } = this.#tables;
    const isSliceDue = before.end === before.text.length;
    const transfer = isSliceDue ? slices.next(before, sliceRows, context) : before;
    const start = isSliceDue ? 0 : before.end;
    const place = { start, end: cutAt(transfer.text, start + PIECE_CHARS), piece: before.piece + 1 };
    const after = transfers.update(before.tenant, { ...transfer, ...place, time: context.time });
    // Writes may be waiting for the backlog to shrink.
    if (before.backlog > (before.allowance ?? before.backlog)) holdings.onChange(before.tenant);
    return after;
  }
}
