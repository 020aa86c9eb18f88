/**
 * Checks that a queue loses no message, has none acknowledged twice, and keeps each key's order.
 *
 * It does not know the order of the log, only when each call began and was answered. So it reports what no order could
 * explain, and gives a call whose answer was lost the benefit of the doubt: that may have applied at any later time.
 */
import { type Findings, show } from "../findings.ts";
import { findInversion, mayHaveApplied } from "./calls.ts";
import { type Handout, isLive, type Life, Lives, usesOf } from "./lives.ts";
import type { StreamCheck } from "./streams.ts";
import { type FinalQueue, type Folded, STATES } from "./types.ts";

const THE_END = Number.POSITIVE_INFINITY;

export class QueueCheck {
  readonly #lives: Lives;
  readonly #name: string;
  readonly #calls: Folded[];
  readonly #final: FinalQueue;
  readonly #maxAttempts: number;
  readonly #findings: Findings;
  /** Receives that may have used up attempts without anybody seeing which. */
  readonly #unseen: Folded[];

  /** `calls` are those that name this queue. */
  constructor(name: string, calls: Folded[], final: FinalQueue, maxAttempts: number, findings: Findings) {
    this.#lives = new Lives(name, findings);
    this.#name = name;
    this.#calls = calls;
    this.#final = final;
    this.#maxAttempts = maxAttempts;
    this.#findings = findings;
    this.#unseen = calls.filter((call) => call.method === "queue/receive" && call.wasLost && !call.result?.messages[0]);
  }

  /** For a queue whose messages are sent to it. */
  checkSent(): void {
    const sends = this.#calls.filter((call) => call.method === "queue/send" && mayHaveApplied(call));
    this.#lives.gather(this.#calls, this.#final);
    const unclaimed = new Set(sends.flatMap(({ params }) => params.messages ?? []).map(({ value }) => value));
    for (const { id, item } of this.#lives.byId.values()) {
      if (!unclaimed.delete(item?.value))
        this.#add("phantom-write", `has ${show(item)} as ${id}, from no send of its own`);
    }
    for (const { id, params } of sends) {
      const missing = params.messages?.filter(({ value }) => unclaimed.has(value)) ?? [];
      if (missing.length > 0 && missing.length !== params.messages?.length)
        this.#add("message-lost", `has only part of ${id}, without ${show(missing)}`);
    }
    const answered = sends.filter(({ result }) => result);
    const [earlier, later] = findInversion(answered, ({ result }) => result?.ids[0] ?? 0) ?? [];
    if (earlier) this.#add("write-out-of-order", `has ${earlier.id} after ${later?.id}, which began once it was over`);
    this.#checkLives(answered.flatMap(({ result }) => result?.ids ?? []));
  }

  /** For a consumer group. It began with its stream and is sent nothing else, so each id is its record's offset. */
  checkGroup(stream: StreamCheck, lastOffset: number, lastAnswered: number): void {
    for (let offset = 1; offset <= lastOffset; offset++) this.#lives.note(offset, stream.records.get(offset));
    this.#lives.gather(this.#calls, this.#final);
    const { byId } = this.#lives;
    if (byId.size > lastOffset) this.#add("phantom-write", `has had ${byId.size} messages of ${lastOffset} records`);
    this.#checkLives(byId.keys().filter((id) => id <= lastAnswered));
    for (const { through, at } of stream.floors) {
      const life = byId.values().find((each) => each.id <= through && !this.#mayHaveLeft(each, at));
      if (life)
        this.#add("unfinished-record-dropped", `had yet to finish ${life.id} when its stream dropped ${through}`);
    }
  }

  /** `answered` are the ids of messages that are known to have come before the traffic's last receive. */
  #checkLives(answered: Iterable<number>): void {
    const { counts, messages } = this.#final;
    const lives = [...this.#lives.byId.values()].sort((left, right) => left.id - right.id);
    for (const life of lives) this.#checkEnd(life);
    for (const life of lives) this.#checkReceipts(life);
    const lines = Map.groupBy(lives, ({ id, item }) => item?.key ?? id);
    const known = new Set(answered);
    for (const line of lines.values()) {
      for (const [at, later] of line.entries())
        for (const earlier of line.slice(0, at)) this.#checkOrder(earlier, later);
      this.#checkFlow(line, known);
    }
    if (new Set(messages.map(({ id }) => id)).size < messages.length)
      this.#add("wrong-final-state", "holds an id twice");
    for (const state of STATES) {
      const held = messages.filter((message) => message.state === state).length;
      if (held !== counts[state])
        this.#add("wrong-counts", `holds ${held} that are ${state}, but counts ${show(counts)}`);
    }
  }

  /** It ends as exactly one of acknowledged, waiting and dead. */
  #checkEnd(life: Life): void {
    const { id, item, state, handouts } = life;
    const acks = usesOf(life, "queue/ack");
    const [ack, second] = acks.filter(({ result }) => result);
    const again = ack && handouts.find(({ receive }) => receive.start > ack.end);
    if (!state && acks.length === 0)
      this.#add("message-lost", `has lost ${id}, ${show(item)}, which nobody acknowledged`);
    else if (second) this.#add("acked-twice", `let both ${ack?.id} and ${second.id} acknowledge ${id}`);
    else if (ack && state) this.#add("acked-twice", `still has ${id}, ${state}, which ${ack.id} acknowledged`);
    else if (again) this.#add("acked-twice", `gave ${id} to ${again.receive.id} after ${ack.id} acknowledged it`);
    else if (state === "dead" && !this.#mayHaveDied(life, THE_END))
      this.#add("message-lost", `has ${id} dead, with attempts left`);
  }

  /** A receipt is good for nothing once its message has been nacked with it, or given out again. */
  #checkReceipts({ id, handouts }: Life): void {
    for (const handout of handouts) {
      const ends = [
        ...handout.uses.filter(({ method, result }) => method === "queue/nack" && result),
        ...handouts.map(({ receive }) => receive).filter(({ start }) => start > handout.receive.end),
      ];
      const end = ends.find((call) => call.end < heldUntil(handout));
      if (end) this.#add("stale-receipt-taken", `took ${handout.receive.id}'s receipt for ${id} after ${end.id}`);
    }
  }

  /** For two messages with one key. */
  #checkOrder(earlier: Life, later: Life): void {
    const report = (problem: string): void => this.#add("key-order", `${problem}, with the key ${earlier.item?.key}`);
    const firstAt = Math.min(...later.handouts.map(({ receive }) => receive.end));
    if (firstAt === THE_END) return;
    // Only a redrive brings a message back into its key's line.
    const isBack = isLive(earlier) || earlier.handouts.some((handout) => heldUntil(handout) > firstAt);
    if (!this.#mayHaveLeft(earlier, firstAt) || (isBack && earlier.redrives.length === 0))
      report(`let ${later.id} overtake ${earlier.id}`);
    else if (overlaps(earlier, later) || overlaps(later, earlier))
      report(`gave out ${earlier.id} and ${later.id} at once`);
  }

  /** The last receive took all that it could, for ever. So one message of each key is in flight, unless none is left. */
  #checkFlow(line: Life[], known: Set<number>): void {
    const [first, second] = line.filter(({ state }) => state === "inFlight");
    if (second) this.#add("key-order", `has both ${first?.id} and ${second.id} in flight, with one key`);
    const waiting = line.find(
      (life) => isLive(life) && known.has(life.id) && life.redrives.every(({ result }) => result),
    );
    if (waiting && !first) this.#add("message-stuck", `does not give out ${waiting.id}, which nothing is ahead of`);
  }

  /** Whether it may have been acknowledged or dead by then. */
  #mayHaveLeft(life: Life, at: number): boolean {
    if (life.state === undefined && usesOf(life, "queue/ack").some(({ start }) => start <= at)) return true;
    return (life.state === "dead" || life.redrives.length > 0) && this.#mayHaveDied(life, at);
  }

  #mayHaveDied(life: Life, at: number): boolean {
    if (usesOf(life, "queue/nack").some(({ start, params }) => params.dead && start <= at)) return true;
    const seen = life.handouts.filter(({ receive }) => receive.start <= at).map(({ attempts }) => attempts);
    return Math.max(0, ...seen) + this.#unseen.filter(({ start }) => start <= at).length >= this.#maxAttempts;
  }

  #add(kind: Parameters<Findings["add"]>[0], problem: string): void {
    this.#findings.add(kind, `The queue ${this.#name} ${problem}`);
  }
}

/** A moment that is known to have come before its receipt ended. */
function heldUntil({ receive, uses }: Handout): number {
  return Math.max(receive.start, ...uses.filter(({ result }) => result).map(({ start }) => start));
}

/** Whether `other` was given out while a receipt for `held` was good. */
function overlaps(held: Life, other: Life): boolean {
  return held.handouts.some((handout) =>
    other.handouts.some(
      ({ receive }) =>
        receive === handout.receive || (receive.start > handout.receive.end && receive.end < heldUntil(handout)),
    ),
  );
}
