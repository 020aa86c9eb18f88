/**
 * Keeps one socket's writes for one tenant in order, although each may have to wait, or come back and go elsewhere.
 *
 * Writes that go one way stay in order by themselves, and once one of them is sent back, so are all behind it. So a write
 * starts only when it is the oldest that waits, and another way is taken only when none is under way.
 */
interface Ticket {
  number: number;
  wake?: () => void;
}

let legs = 0;

export class Line {
  /** Names the writes that have gone the present way. */
  leg = 0;
  /** For writes from another node, once one has been sent back to it. */
  isBroken = false;
  /** For those too, what their own socket would count. */
  readonly writes = { count: 0, tenant: "" };
  readonly #onEmpty: () => void;
  /** Oldest first. */
  readonly #waiting: Ticket[] = [];
  #numbers = 0;
  #underWay = 0;
  #way: unknown;

  constructor(onEmpty: () => void) {
    this.#onEmpty = onEmpty;
  }

  join(): Ticket {
    const ticket = { number: this.#numbers++ };
    this.#waiting.push(ticket);
    return ticket;
  }

  isFirst(ticket: Ticket): boolean {
    return this.#waiting[0] === ticket;
  }

  /** Whether the first may go this way now. */
  takes(way: unknown): boolean {
    if (way === this.#way) return true;
    if (this.#underWay > 0) return false;
    [this.#way, this.leg] = [way, ++legs];
    return true;
  }

  /** Resolves when it is worth asking those two again. */
  wait(ticket: Ticket): Promise<void> {
    return new Promise((resolve) => {
      ticket.wake = resolve;
    });
  }

  /** Call `land` afterwards if it `counts`. One that may wait for long does not, and so holds nobody up. */
  start(ticket: Ticket, counts: boolean): void {
    this.#underWay += Number(counts);
    this.leave(ticket);
  }

  /** A write that has been sent back takes its old place. */
  land(ticket: Ticket, counts: boolean, isSentBack: boolean): void {
    this.#underWay -= Number(counts);
    if (isSentBack) {
      this.#way = undefined;
      const behind = this.#waiting.findIndex(({ number }) => number > ticket.number);
      this.#waiting.splice(behind < 0 ? this.#waiting.length : behind, 0, ticket);
    }
    this.#waiting[0]?.wake?.();
  }

  leave(ticket: Ticket): void {
    const at = this.#waiting.indexOf(ticket);
    if (at >= 0) this.#waiting.splice(at, 1);
    this.#waiting[0]?.wake?.();
  }

  /** Call when a write is over. */
  end(ticket: Ticket): void {
    this.leave(ticket);
    if (this.#waiting.length + this.#underWay === 0) this.#onEmpty();
  }
}
