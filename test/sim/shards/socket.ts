/** A client's socket on a simulated node: it records what it is sent, and reads slowly at times. */
import type { Connection } from "../../../src/api/client-link.ts";
import type { Random } from "../../support/random.ts";
import type { Running } from "../machine.ts";
import { Socket } from "../watchers.ts";

export class SimConnection extends Socket implements Connection {
  gone = false;
  readonly writes = { count: 0, tenant: "" };

  constructor(running: Running, namespace = "", cursor?: number) {
    super(running, { name: `A watch of ${namespace}`, namespace, after: 0, events: [] }, cursor);
  }

  override get open(): boolean {
    return super.open && !this.gone;
  }

  onGone = () => () => {};

  requireRoom(): void {}

  interrupt(): void {
    this.gone = true;
    queueMicrotask(() => this.running.replica.watches.drop(this));
  }

  override accepts(): boolean {
    return super.accepts() && !this.gone;
  }

  /** Stops reading now and then, for as long as `goesOn`. */
  dawdle(random: Random, goesOn: () => boolean): void {
    const { process, replica } = this.running;
    this.congested = goesOn() && random.chance(0.4);
    if (!this.congested) replica.watches.drained(this);
    if (goesOn()) process.after(random.int(1, 300), "clients", () => this.dawdle(random, goesOn));
  }
}
