/**
 * One connection's commands, from when they are understood to when they are answered.
 *
 * They must take effect in the order sent, whatever is retried. So only one run of them is under way at a time, and those
 * that arrive meanwhile form the next. A read that lies between two writes goes through the log with them, so that they
 * still share a flush.
 */
import { BATCH_BYTES, type Batcher, type Order } from "./batcher.ts";
import type { Bytes } from "./bytes.ts";
import type { Lane } from "./lane.ts";
import { type Result, SOON_MS, TOO_SOON } from "./service.ts";
import type { RespSocket } from "./socket.ts";

/** No more commands are taken while this many wait. */
const MOST = { commands: 1024, bytes: 2 * BATCH_BYTES };
/** The reply to a read with more arguments may be too large for a log entry's answer. */
const RIDER_ARGUMENTS = 4;

/** A command on keys. */
export interface Request extends Order {
  lane: Lane;
  /** Makes the reply to a transaction. */
  finish?(replies: Bytes[] | null): Bytes;
}

interface Slot {
  reply: Bytes | undefined;
  request: Request | undefined;
  /** Runs once all before it are answered. It must not reject. */
  task: (() => Promise<Bytes>) | undefined;
  bytes: number;
}

export class Pipeline {
  /** Of the commands that wait. */
  #bytes = 0;
  readonly #socket: Pick<RespSocket, "reply" | "hasRoom">;
  readonly #batcher: Pick<Batcher, "submit" | "mostKeys">;
  readonly #onProgress: () => void;
  readonly #slots: Slot[] = [];
  #isBusy = false;
  #isHeld = false;

  /** `onProgress` must see to it that `advance` is called again. */
  constructor(
    socket: Pick<RespSocket, "reply" | "hasRoom">,
    batcher: Pick<Batcher, "submit" | "mostKeys">,
    onProgress: () => void,
  ) {
    this.#socket = socket;
    this.#batcher = batcher;
    this.#onProgress = onProgress;
  }

  get isEmpty(): boolean {
    return this.#slots.length === 0;
  }

  /** Beyond what it takes of small commands. */
  get excessBytes(): number {
    return this.#bytes - MOST.bytes;
  }

  get takesMore(): boolean {
    return !this.#isHeld && this.#slots.length < MOST.commands && this.#bytes < MOST.bytes;
  }

  addReply(reply: Bytes): void {
    if (this.isEmpty) this.#socket.reply(reply);
    else this.#add({ reply, request: undefined, task: undefined, bytes: reply.length });
  }

  addRequest(request: Request): void {
    this.#add({ reply: undefined, request, task: undefined, bytes: request.bytes });
  }

  addTask(task: () => Promise<Bytes>, bytes: number): void {
    this.#add({ reply: undefined, request: undefined, task, bytes });
    this.hold();
  }

  /** Takes no more until all are answered, because the last may change what later commands mean. */
  hold(): void {
    this.#isHeld = true;
  }

  /** Hands the socket the replies whose turn it is. */
  deliver(): void {
    const slots = this.#slots;
    let count = 0;
    for (let slot = slots[0]; slot?.reply !== undefined; slot = slots[++count]) {
      this.#socket.reply(slot.reply);
      this.#bytes -= slot.bytes;
    }
    if (count < slots.length) slots.splice(0, count);
    else {
      slots.length = 0;
      this.#isHeld = false;
    }
  }

  /** Starts on the next commands, if it can. Call `deliver` first. */
  advance(): void {
    const first = this.#slots[0];
    if (!first || this.#isBusy || !this.#socket.hasRoom) return;
    this.#isBusy = true;
    if (first.request) this.#submit(first.request);
    else {
      void first.task?.().then((reply) => {
        first.reply = reply;
        this.#release();
      });
    }
  }

  #add(slot: Slot): void {
    this.#slots.push(slot);
    this.#bytes += slot.bytes;
  }

  #submit({ lane, effect, goesAlone }: Request): void {
    const writes = effect !== "reads";
    const taken: Slot[] = [];
    let [keys, bytes, kept] = [0, 0, 0];
    for (const slot of this.#slots) {
      if (slot.reply !== undefined) continue;
      const { request } = slot;
      if (request?.lane !== lane) break;
      const isAlike = writes === (request.effect !== "reads");
      const mayRide = writes && Array.isArray(request.unit) && request.unit.length <= RIDER_ARGUMENTS;
      const fits = keys + request.keys <= this.#batcher.mostKeys && bytes + request.bytes <= BATCH_BYTES;
      if (kept > 0 && (goesAlone || !(fits && (isAlike || mayRide)))) break;
      taken.push(slot);
      keys += request.keys;
      bytes += request.bytes;
      if (isAlike) kept = taken.length;
    }
    taken.length = kept;
    const orders = taken.map(({ request }) => request as Request);
    const done = (results: Result[]): void => this.#settle(taken, results);
    this.#batcher.submit({ lane, writes, orders, keys, bytes, hasRoom: this.#hasRoom, done });
  }

  #settle(taken: Slot[], results: Result[]): void {
    for (let at = 0; at < results.length; at++) {
      const [slot, result] = [taken[at] as Slot, results[at]];
      const request = slot.request as Request;
      if (typeof result === "string") slot.reply = result;
      else if (result === null || Array.isArray(result)) slot.reply = request.finish?.(result);
      else if (result === TOO_SOON) {
        // The later reads are made again too, or they would show an earlier state than this one.
        setTimeout(this.#release, SOON_MS);
        return;
      } else if (result) request.unit = result;
    }
    this.#release();
  }

  readonly #hasRoom = (): boolean => this.#socket.hasRoom;

  readonly #release = (): void => {
    this.#isBusy = false;
    this.#onProgress();
  };
}
