/** Sets the stage for a directed simulation. Every check of a random run applies to it too. */
import { expect } from "bun:test";
import type { NodeSettings } from "../../src/node/ports.ts";
import { NAMESPACES } from "../history/index.ts";
import type { Machine } from "./machine.ts";
import { World } from "./world.ts";

const namespace = NAMESPACES[0];

/** A cluster that has formed: `a` leads it, and `b` and `c` follow. */
export class Scenario extends World {
  readonly a: Machine;
  readonly b: Machine;
  readonly c: Machine;

  constructor(settings: Partial<NodeSettings> = {}, { size = 3, seed = 1, skewMs = 0 } = {}) {
    super({ seed, size, settings });
    for (const machine of this.machines) machine.skewMs = skewMs;
    this.start();
    this.untilReady();
    this.a = this.leader as Machine;
    [this.b, this.c] = this.machines.filter((machine) => machine !== this.a) as [Machine, Machine];
  }

  get term(): number {
    return Math.max(...this.machines.map(({ drive }) => drive.log?.vote.term ?? 0));
  }

  setting(key: string, value: unknown) {
    return this.clients.compose({ type: "write", steps: [{ op: "set", namespace, key, value }] });
  }

  getting(key: string) {
    return this.clients.compose({ type: "read", keys: [{ namespace, key }] });
  }

  trySet(machine: Machine, key: string, value: unknown = 1) {
    return this.wait(this.clients.attempt(this.setting(key, value), machine)).type;
  }

  set(machine: Machine, key: string, value: unknown = 1): void {
    expect(this.trySet(machine, key, value)).toBe("written");
  }

  fill(machine: Machine, count: number): void {
    for (let written = 0; written < count; written++) this.set(machine, `filler${written % 3}`, written);
  }

  get(machine: Machine, key: string): unknown {
    const outcome = this.wait(this.clients.attempt(this.getting(key), machine));
    if (outcome.type !== "read") throw new Error(`A read on ${machine.name} was ${outcome.type}`);
    return outcome.items[0]?.value;
  }

  /** Waits for a leader other than `old`, that has committed in its term. */
  successorOf(old: Machine): Machine {
    const leads = () => this.leader !== old && this.leader?.replica.node.raft.leading?.canChangeMembership === true;
    this.until("a new leader", leads);
    return this.leader as Machine;
  }

  transfer(to: Machine): void {
    expect(this.wait(this.administer(to, { name: "transfer", nodeId: to.name })).error).toBeUndefined();
    this.untilReady();
  }

  /** Leaves `c` down, and so far behind that it needs a snapshot. */
  strandC(): void {
    this.c.kill();
    this.fill(this.a, 3 * this.settings.snapshotThreshold);
    const needed = (this.c.drive.log?.last.index ?? 0) + 1;
    this.until("compaction", () => this.a.replica.status().firstLogIndex > needed);
  }
}

export function installsOn(machine: Machine): number {
  return machine.logged.get("Installed a snapshot") ?? 0;
}
