/**
 * The receives that are under way on this node. Each that is on its way to the log claims as many messages as it asks for,
 * and a waiting one is woken only for messages that nobody has claimed. So one message wakes one waiter. A claim grants
 * nothing, and whenever one ends the rest are offered again, so no message is left lying beside a waiter.
 */
import type { Family } from "../../fsm/command.ts";
import { type Named, pathOf } from "../collections/names.ts";
import type { Queues } from "./queues.ts";

/** One call's part in that. */
export interface Receiver {
  /** Whether it may take what is offered without leaving an earlier call with nothing. */
  mayTake(offered: number): boolean;
  claim(): void;
  /** Ends its claim, and waits in line. For `Call.wait`. */
  listen(wake: () => void): () => void;
  leave(): void;
}

interface Line {
  queue: Named;
  receivers: number;
  claimed: number;
  /** Each claims, and wakes its call. */
  waiting: Set<() => void>;
}

export class Receivers implements Family {
  readonly handlers = [];
  readonly #queues: Pick<Queues, "offered">;
  readonly #lines = new Map<string, Line>();

  constructor(queues: Pick<Queues, "offered">) {
    this.#queues = queues;
  }

  join({ namespace, name }: Named, count: number): Receiver {
    const path = pathOf({ namespace, name });
    const fresh = (): Line => ({ queue: { namespace, name }, receivers: 0, claimed: 0, waiting: new Set() });
    const line = this.#lines.getOrInsertComputed(path, fresh);
    let own = 0;
    const setClaim = (claim: number): void => {
      line.claimed += claim - own;
      own = claim;
    };
    line.receivers++;
    return {
      mayTake: (offered) => offered > (own > 0 ? 0 : line.claimed),
      claim: () => setClaim(count),
      listen: (wake) => {
        const take = (): void => {
          setClaim(count);
          wake();
        };
        setClaim(0);
        line.waiting.add(take);
        this.#offer(line);
        return () => void line.waiting.delete(take);
      },
      leave: () => {
        setClaim(0);
        if (--line.receivers === 0) this.#lines.delete(path);
        else this.#offer(line);
      },
    };
  }

  readonly onOffer = (queue: Named): void => {
    const line = this.#lines.size > 0 ? this.#lines.get(pathOf(queue)) : undefined;
    if (line) this.#offer(line);
  };

  /** After a snapshot, any queue may have messages. */
  reload(): void {
    for (const line of this.#lines.values()) this.#offer(line);
  }

  #offer(line: Line): void {
    const offered = line.waiting.size > 0 ? this.#queues.offered(line.queue) : 0;
    for (const take of line.waiting) {
      if (line.claimed >= offered) return;
      line.waiting.delete(take);
      take();
    }
  }
}
