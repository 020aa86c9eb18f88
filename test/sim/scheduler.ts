/** Simulated time: runs events one by one, in an order that depends on nothing but the seed. */
import { drainMicrotasks } from "bun:jsc";

interface Event {
  at: number;
  order: number;
  run(): void;
}

/** A broken promise of the system under test, as opposed to a mistake in the simulator. */
export class Violation extends Error {
  readonly rule: string;

  constructor(rule: string, detail: string) {
    super(`${rule}: ${detail}`);
    this.rule = rule;
  }
}

/** Only a storm of messages or a busy loop gets this far within one wait. */
const MAX_EVENTS_PER_WAIT = 3_000_000;

export class Scheduler {
  /** Milliseconds since the run began. */
  now = 0;
  events = 0;
  /** Given a line for everything of note, if someone is watching. */
  trace: ((line: string) => void) | undefined;
  readonly #heap: Event[] = [];
  #order = 0;
  #failure: unknown;

  /** A number above all earlier ones, which orders happenings more strictly than time does. */
  stamp(): number {
    return ++this.#order;
  }

  note(text: string): void {
    this.trace?.(`${this.now.toFixed(2).padStart(10)} ${text}`);
  }

  after(delayMs: number, run: () => void): void {
    const heap = this.#heap;
    const event = { at: this.now + delayMs, order: this.stamp(), run };
    let slot = heap.length;
    while (slot > 0 && precedes(event, heap[(slot - 1) >> 1] as Event)) {
      heap[slot] = heap[(slot - 1) >> 1] as Event;
      slot = (slot - 1) >> 1;
    }
    heap[slot] = event;
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Ends the run after this event. An exception would not do, since the code under test might catch it. */
  fail = (failure: unknown): void => {
    this.#failure ??= failure;
  };

  require(holds: unknown, rule: string, detail: () => string): void {
    if (!holds) this.fail(new Violation(rule, detail()));
  }

  /** Runs events until `holds`, and says whether that came about within `limitMs`. */
  runUntil(holds: () => boolean, limitMs: number): boolean {
    const deadline = this.now + limitMs;
    for (let count = 0; ; count++) {
      // Promises settle here, between events, so the real event loop has no say in their order.
      drainMicrotasks();
      if (this.#failure) throw this.#failure;
      if (holds()) return true;
      if ((this.#heap[0]?.at ?? Number.POSITIVE_INFINITY) > deadline) break;
      if (count > MAX_EVENTS_PER_WAIT) throw new Violation("liveness", "the nodes never fall quiet");
      const event = this.#take();
      this.now = event.at;
      this.events++;
      event.run();
    }
    this.now = deadline;
    return false;
  }

  #take(): Event {
    const heap = this.#heap;
    const first = heap[0] as Event;
    const last = heap.pop() as Event;
    let slot = 0;
    for (let child = 1; child < heap.length; child = 2 * slot + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1] as Event, heap[child] as Event)) child++;
      if (precedes(last, heap[child] as Event)) break;
      heap[slot] = heap[child] as Event;
      slot = child;
    }
    if (heap.length > 0) heap[slot] = last;
    return first;
  }
}

function precedes(left: Event, right: Event): boolean {
  return left.at < right.at || (left.at === right.at && left.order < right.order);
}
