/** Checks that the work which was timed was really done. */
import { count } from "../markdown.ts";
import type { Finding } from "../scenarios/scenario.ts";
import { valueAt } from "./filling.ts";

export function exactly(what: string, found: number, expected: number): Finding {
  return { what, measured: count(found), claim: { text: count(expected), met: found === expected } };
}

/** Follows one reading of a stream that was filled in the order of `valueAt`. */
export class Reading {
  readonly #total: number;
  #taken = 0;
  #wrong = 0;

  constructor(total: number) {
    this.#total = total;
  }

  readonly take = (offset: number, value: string): boolean => {
    if (value !== valueAt(this.#taken++) || offset !== this.#taken) this.#wrong++;
    return offset >= this.#total;
  };

  requireComplete(): void {
    if (this.#wrong > 0 || this.#taken !== this.#total)
      throw new Error(
        `Read ${count(this.#taken)} of ${count(this.#total)} records, ${count(this.#wrong)} of them wrong`,
      );
  }
}

/** Matches what was sent with what was acknowledged. Either may be heard of first, since workers share a queue. */
export class Ledger {
  #matched = 0;
  #wrong = 0;
  readonly #sent = new Map<number, string>();
  readonly #acked = new Map<number, string>();

  sent(id: number, value: string): void {
    this.#enter(this.#sent, this.#acked, id, value);
  }

  acked(id: number, value: string): void {
    this.#enter(this.#acked, this.#sent, id, value);
  }

  finding(what: string): Finding {
    const faults = this.#wrong + this.#sent.size + this.#acked.size;
    return {
      what,
      measured: `${count(this.#matched)}; ${count(faults)} lost, repeated or changed`,
      claim: { text: "each once", met: this.#matched > 0 && faults === 0 },
    };
  }

  #enter(own: Map<number, string>, other: Map<number, string>, id: number, value: string): void {
    const counterpart = other.get(id);
    if (own.has(id)) this.#wrong++;
    else if (!other.delete(id)) own.set(id, value);
    else if (counterpart === value) this.#matched++;
    else this.#wrong++;
  }
}
