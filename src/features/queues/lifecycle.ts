/**
 * The steps in a message's life. Each works on a draft of its queue's row, which the caller saves.
 *
 * No message may be lost: its row is deleted only by an acknowledgement or a purge. None may be acknowledged twice: that
 * takes the receipt of its latest delivery, and deletes the row. And messages with one key go out in order, one at a time:
 * exactly one of them has the turn, only that one can be ready or in flight, and it keeps the turn through every retry
 * until it is acknowledged or dead.
 */
import { LIMITS } from "../../limits.ts";
import type { Effort } from "../collections/effort.ts";
import { keyOf } from "../collections/payload.ts";
import type { Message, Messages, StoredMessage } from "./messages.ts";
import type { Queue } from "./queue.ts";

export type Arrival = Pick<Message, "payload" | "priority" | "offset" | "sentAt" | "sentTime">;

export interface Failure {
  delayMs?: number;
  error?: string;
  /** It is dead at once, whatever attempts it has left. */
  dead?: boolean;
  /** The delivery does not count as an attempt. */
  unattempted?: boolean;
}

const RECEIPT = /^([1-9]\d{0,14})\.(.+)$/;
/** Moving a message to another state costs about as much as deleting a row of this size. */
const MOVE_BYTES = 6 * 1024;
const TIMED_OUT = JSON.stringify("Its last attempt timed out.");

export function receiptOf(id: number, nonce: string): string {
  return `${id}.${nonce}`;
}

export class Lifecycle {
  readonly #messages: Messages;

  constructor(messages: Messages) {
    this.#messages = messages;
  }

  /** `until` is the steady time at which its delay ends, if it has one. Returns its id. */
  arrive(queue: Queue, { payload, priority, offset, sentAt, sentTime }: Arrival, until?: number): number {
    const key = keyOf(payload);
    const turn = key === null ? null : Number(this.#messages.firstWithKey(queue, key) !== undefined);
    const { state, rank } = waiting({ turn, priority }, until);
    const [owner, id, bytes] = [queue.id, ++queue.lastId, Buffer.byteLength(payload)];
    this.#messages.add(queue, {
      ...{ owner, id, state, rank, priority, key, turn, attempts: 0, redrives: 0, nonce: null },
      ...{ offset, sentAt, sentTime, bytes, error: null, payload },
    });
    return id;
  }

  /** Gives out ready messages, no more than fit a page. Returns the id and the attempt of each. */
  deliver(queue: Queue, count: number, nonce: string, until: number): [id: number, attempts: number][] {
    const deliveries: [number, number][] = [];
    let bytes = 0;
    for (const message of this.#messages.inState(queue, "ready", count)) {
      bytes += message.bytes;
      if (bytes > LIMITS.pageBytes && deliveries.length > 0) break;
      const attempts = message.attempts + 1;
      this.#messages.change(queue, message, { state: "inFlight", rank: until, attempts, nonce });
      deliveries.push([message.id, attempts]);
    }
    return deliveries;
  }

  /** The message that a receipt is good for. One that has timed out still is, until it is given out again or dead. */
  held(queue: Queue, receipt: string): StoredMessage | undefined {
    const [, id, nonce] = RECEIPT.exec(receipt) ?? [];
    const message = id === undefined ? undefined : this.#messages.live(queue.id, Number(id));
    return message?.nonce === nonce ? message : undefined;
  }

  extend(queue: Queue, message: StoredMessage, until: number): void {
    this.#messages.change(queue, message, { state: "inFlight", rank: until });
  }

  /** For an acknowledgement or a purge. */
  remove(queue: Queue, message: StoredMessage): void {
    this.#messages.remove(queue, message);
    this.#passTurn(queue, message);
  }

  fail(queue: Queue, message: StoredMessage, failure: Failure, time: number): void {
    const error = failure.error === undefined ? message.error : JSON.stringify(failure.error);
    const attempts = message.attempts - Number(failure.unattempted ?? false);
    if (failure.dead || (attempts >= queue.maxAttempts && !failure.unattempted)) {
      this.#bury(queue, message, error);
      return;
    }
    const delayMs = failure.delayMs ?? (failure.unattempted ? 0 : backoffMs(queue, attempts));
    const next = waiting(message, delayMs > 0 ? time + delayMs : undefined);
    this.#messages.change(queue, message, { ...next, attempts, error, nonce: null });
  }

  /** Ends the deliveries and the delays whose time has come. */
  advance(queue: Queue, effort: Effort, time: number): void {
    if (queue.timerAt === null || queue.timerAt > time) return;
    const timers: number[] = [];
    for (const state of ["inFlight", "delayed"] as const) {
      // A burial may pass its key's turn to a delayed message, so those are read only afterwards.
      for (const message of effort.take(this.#messages.due(queue, state, time), () => MOVE_BYTES)) {
        if (state === "inFlight" && message.attempts >= queue.maxAttempts) this.#bury(queue, message, TIMED_OUT);
        else this.#messages.change(queue, message, waiting(message));
      }
      timers.push(...this.#messages.inState(queue, state, 1).map(({ rank }) => rank));
    }
    queue.timerAt = timers.length > 0 ? Math.min(...timers) : null;
  }

  /** It goes ahead of the later messages with its key, unless one of those is in flight. */
  revive(queue: Queue, message: StoredMessage): void {
    const first = message.key === null ? undefined : this.#messages.firstWithKey(queue, message.key);
    const overtakes = first !== undefined && first.id > message.id && first.state !== "inFlight";
    if (overtakes) {
      const state = first.state === "ready" ? "blocked" : first.state;
      this.#messages.change(queue, first, { turn: 1, state, nonce: null });
    }
    const turn = message.key === null ? null : Number(first !== undefined && !overtakes);
    const fresh = { turn, attempts: 0, redrives: message.redrives + 1, error: null };
    this.#messages.change(queue, message, { ...fresh, ...waiting({ turn, priority: message.priority }) });
  }

  /** It has its own copy of a record, so its stream need keep that no longer. */
  #bury(queue: Queue, message: StoredMessage, error: string | null): void {
    this.#messages.change(queue, message, { state: "dead", rank: 0, turn: null, nonce: null, offset: null, error });
    this.#passTurn(queue, message);
  }

  /** Call once a message has left its key's line. */
  #passTurn(queue: Queue, { key, turn }: Message): void {
    const next = key !== null && turn === 0 ? this.#messages.firstWithKey(queue, key) : undefined;
    if (next) this.#messages.change(queue, next, { turn: 0, state: next.state === "blocked" ? "ready" : next.state });
  }
}

function waiting(
  { turn, priority }: Pick<Message, "turn" | "priority">,
  until?: number,
): Pick<Message, "state" | "rank"> {
  if (until !== undefined) return { state: "delayed", rank: until };
  return { state: turn === 1 ? "blocked" : "ready", rank: 0 - priority };
}

function backoffMs({ backoffMs: firstMs }: Queue, attempts: number): number {
  return Math.min(Math.max(firstMs, LIMITS.backoffMs), firstMs * 2 ** Math.min(attempts - 1, 32));
}
