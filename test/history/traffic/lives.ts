/** Gathers what clients and a node's final contents tell of each message in a queue. */
import { type Findings, show } from "../findings.ts";
import { mayHaveApplied } from "./calls.ts";
import type { FinalQueue, Folded, Item, MessageState } from "./types.ts";

export interface Handout {
  receive: Folded;
  attempts: number;
  /** The acks, nacks and extensions that were answered as done with its receipt, and those that were not answered. */
  uses: Folded[];
}

export interface Life {
  id: number;
  /** Unknown for a record that was dropped before anybody saw it. */
  item: Item | undefined;
  handouts: Handout[];
  /** Those that may have found it dead. */
  redrives: Folded[];
  /** Its state in the end, if it is still there. */
  state: MessageState | undefined;
}

export class Lives {
  readonly byId = new Map<number, Life>();
  readonly #findings: Findings;
  readonly #name: string;

  constructor(name: string, findings: Findings) {
    this.#name = name;
    this.#findings = findings;
  }

  /** Notes that there has been a message with this id. */
  note(id: number, item?: Item): Life {
    const life = this.byId.getOrInsert(id, { id, item: undefined, handouts: [], redrives: [], state: undefined });
    if (!item) return life;
    const seen = { value: item.value, key: item.key ?? null };
    life.item ??= seen;
    const problem = `The queue ${this.#name} has ${show(seen)} as message ${id}, in place of ${show(life.item)}`;
    if (!Bun.deepEquals(life.item, seen)) this.#findings.add("message-lost", problem);
    return life;
  }

  /** `calls` are those that name this queue, in the order in which they were made. */
  gather(calls: Folded[], final: FinalQueue): void {
    const byReceipt = new Map<string, Handout>();
    for (const { id, state, ...item } of final.messages) this.note(id, item).state = state;
    for (const call of calls.filter(mayHaveApplied)) {
      const { method, params, result } = call;
      if (method === "queue/send")
        for (const [at, id] of result?.ids.entries() ?? []) this.note(id, params.messages?.[at]);
      if (method === "queue/redrive" && result?.count !== 0)
        for (const id of params.ids ?? []) this.note(id).redrives.push(call);
      for (const { id, receipt, attempts, ...item } of result?.messages ?? []) {
        const handout: Handout = { receive: call, attempts, uses: [] };
        this.note(id, item).handouts.push(handout);
        byReceipt.set(receipt, handout);
      }
      for (const receipt of params.receipts ?? []) {
        if (!result?.stale.includes(receipt)) byReceipt.get(receipt)?.uses.push(call);
      }
    }
  }
}

/** The calls of one method that used its receipts, or may have. */
export function usesOf({ handouts }: Life, method: string): Folded[] {
  return handouts.flatMap(({ uses }) => uses.filter((use) => use.method === method));
}

export function isLive({ state }: Life): boolean {
  return state !== undefined && state !== "dead";
}
