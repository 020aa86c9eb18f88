/** The sockets between nodes of different shards. Like TCP they keep order, stall while they are cut, and can break. */
import { Counts } from "../../../src/counts.ts";
import type { ShardNetwork, Wire, WireEvents } from "../../../src/node/ports.ts";
import type { Random } from "../../support/random.ts";
import type { Machine } from "../machine.ts";
import type { Process } from "../process.ts";
import type { Scheduler } from "../scheduler.ts";
import { inOrder } from "./in-order.ts";

const STALL_MS = 20;

interface End {
  machine: Machine;
  process: Process;
  events?: Omit<WireEvents, "open">;
}

export class SimLinks {
  latencyMs = 1;
  /** Each cuts its machines off from all others. */
  readonly cuts = new Set<Machine[]>();
  readonly machines: Machine[] = [];
  /** Characters, by the machine that sent them. */
  readonly sent = new Counts<Machine>();
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  readonly #ports = new WeakMap<Process, ShardNetwork>();
  readonly #breakers = new Set<{ ends: End[]; close(): void }>();

  constructor(scheduler: Scheduler, random: Random) {
    this.#scheduler = scheduler;
    this.#random = random;
  }

  readonly portOf = (machine: Machine, process: Process): ShardNetwork => {
    const port = {
      accept: undefined,
      dial: (address, events) => this.#dial({ machine, process, events }, address, events.open),
    };
    this.#ports.set(process, port);
    return port;
  };

  breakAll(machine: Machine): void {
    for (const { ends, close } of this.#breakers) if (ends.some((end) => end.machine === machine)) close();
  }

  #dial(near: End, address: string, onOpen: () => void): Wire {
    const machine = this.machines.find((each) => each.address === address);
    const process = machine?.running?.process;
    if (!machine || !process) {
      near.process.after(1, "shards", () => near.events.close("it does not answer"));
      return { send() {}, close() {}, backlog: 0 };
    }
    const far: End = { machine, process };
    const [toFar, toNear] = [this.#pipe(near, far), this.#pipe(far, near)];
    const link = {
      ends: [near, far],
      close: (): void => {
        if (!this.#breakers.delete(link)) return;
        for (const end of link.ends) end.process.onExit.delete(link.close);
        toFar(() => far.events?.close("it was closed"));
        toNear(() => near.events.close("it was closed"));
      },
    };
    const wire = (pipe: typeof toFar, to: End): Wire => ({
      send: (text) => {
        this.sent.add((to === far ? near : far).machine, text.length);
        if (this.#breakers.has(link)) pipe(() => to.events?.message(text));
      },
      close: link.close,
      backlog: 0,
    });
    this.#breakers.add(link);
    for (const end of link.ends) end.process.onExit.add(link.close);
    toFar(() => {
      far.events = this.#ports.get(process).accept?.(wire(toNear, near));
      if (!far.events) link.close();
      else if (this.#breakers.has(link)) toNear(onOpen);
    });
    return wire(toFar, far);
  }

  /** One direction. */
  #pipe(from: End, to: End): (deliver: () => void) => void {
    const queue: (() => void)[] = [];
    const received = inOrder();
    const advance = (): void => {
      const isCut = this.cuts.values().some((side) => side.includes(from.machine) !== side.includes(to.machine));
      if (isCut && to.process.alive) this.#scheduler.after(STALL_MS, advance);
      else for (const deliver of queue.splice(0)) to.process.run(`shard ${from.machine.name}`, received(deliver));
    };
    return (deliver) => {
      if (queue.push(deliver) === 1) this.#scheduler.after(0.3 + this.#random.next() * this.latencyMs, advance);
    };
  }
}
