/** The faults that a seed picks from. Each starts at once, and returns what ends it, if anything must. */
import { isInvitation } from "../../src/node/membership/roster.ts";
import type { Random } from "../support/random.ts";
import { DISK_JOBS } from "./drive.ts";
import type { Machine } from "./machine.ts";
import { FAIR } from "./network.ts";
import { durableOn } from "./safety.ts";
import type { World } from "./world.ts";

type Fault = () => (() => void) | undefined;

const DAY_MS = 86_400_000;
const SKEWS_MS = [0, 30, -30, 500, -500, 60_000, -300_000, DAY_MS, -DAY_MS, 30 * DAY_MS];

export class Faults {
  readonly #world: World;
  readonly #random: Random;
  #removals = 0;

  constructor(world: World) {
    this.#world = world;
    this.#random = world.random.fork();
  }

  readonly all = {
    kill: () => this.#crash([this.#victim()], false),
    powerCut: () => this.#crash([this.#victim()], true),
    blackout: () => this.#crash(this.#world.machines, true),
    restart: () => {
      const machine = this.#victim();
      const { running } = machine;
      const leaving = this.#world.call(machine, async (replica) => {
        await replica.leave();
        replica.stop();
      });
      void leaving.then(() => running && machine.running === running && this.#crash([machine], false)());
    },
    crashAtStep: () => {
      const machine = this.#random.pick(this.#world.machines);
      const job = this.#random.chance(0.3) ? "writing the log" : this.#random.pick(DISK_JOBS);
      const spring = (): void => this.#world.scheduler.after(this.#random.int(1, 100), this.#crash([machine], true));
      machine.trap = { step: `${this.#random.pick(["before", "after"] as const)} ${job}`, spring };
    },
    killBeforeFlush: () => {
      const [machine, { scheduler, machines }] = [this.#victim(), this.#world];
      const spring = (): void => {
        scheduler.after(this.#random.int(1, 20), this.#crash([machine], false));
        if (this.#random.chance(0.5)) return;
        scheduler.after(this.#random.int(20, 200), () => scheduler.after(10, this.#crash(machines, true)));
      };
      const job = this.#random.chance(0.8) ? "flushing the log" : "flushing the snapshot's name";
      machine.trap = { step: `before ${job}`, spring };
    },
    pause: () => {
      const { process } = this.#victim();
      process?.pause();
      return () => process?.resume();
    },
    partition: () => this.#world.network.isolate(this.#side()),
    coups: () => this.#coups(),
    oneWay: () => {
      const [side, { machines, network }] = [this.#side(), this.#world];
      return this.#random.chance(0.5) ? network.block(side, machines) : network.block(machines, side);
    },
    cutLink: () => {
      const pair = [this.#victim(), this.#random.pick(this.#world.machines)];
      return this.#world.network.block(pair, pair);
    },
    // A node is cut off, and after a while reaches just one other.
    detour: () => {
      const { machines, network, scheduler, settings } = this.#world;
      const [away, bridge] = [[this.#victim()], [this.#random.pick(machines)]];
      const mend = network.isolate(away);
      scheduler.after(2 * settings.electionTimeoutMaxMs, () => {
        network.unblock(away, bridge);
        network.unblock(bridge, away);
      });
      scheduler.after(5 * settings.electionTimeoutMaxMs, mend);
      return undefined;
    },
    dropLinks: () => {
      const { running } = this.#victim();
      running?.process.after(0, "links", () => {
        for (const peer of running.peers.keys()) this.#world.network.disconnect(running, peer);
      });
    },
    storm: () => {
      const [random, { network }] = [this.#random, this.#world];
      const some = (most: number): number => (random.chance(0.6) ? random.next() * most : 0);
      const chances = { lossChance: some(0.4), repeatChance: some(0.3), straggleChance: some(0.4) };
      network.weather = { ...chances, latencyMs: some(30), straggleMs: random.pick([5, 50, 600]) };
      return random.chance(0.5) ? undefined : () => Object.assign(network, { weather: FAIR });
    },
    slowDisk: () => {
      this.#victim().drive.latencyMs = this.#random.pick([0.2, 10, 40, 150]);
    },
    stalledDisk: () => this.#impair("stalled"),
    fullDisk: () => this.#impair("full"),
    skew: () => this.#world.deadlines.setClocks([this.#victim()], this.#random.pick(SKEWS_MS)),
    stepEveryClock: () => this.#world.deadlines.setClocks(this.#world.machines, this.#random.pick(SKEWS_MS)),
    wipe: () => this.#ruin(({ drive }) => drive.wipe()),
    damageLog: () => this.#ruin(({ drive }) => drive.damageLog()),
    damageSnapshot: () => this.#ruin(({ drive }) => drive.damageSnapshot()),
    damageState: () => {
      const machine = this.#victim();
      if (!machine.drive.sound) return;
      machine.drive.stateDamaged = true;
      return this.#crash([machine], false);
    },
    flipStateBit: () => {
      const machine = this.#victim();
      if (!machine.drive.sound) return;
      const restart = this.#crash([machine], false);
      machine.drive.flipStateBit();
      return restart;
    },
    deleteSnapshot: () => {
      const machine = this.#victim();
      if (this.#mayRuin(machine)) machine.drive.deleteSnapshot();
    },
    loseStateAndSnapshot: () =>
      this.#ruin(({ drive }) => {
        drive.deleteSnapshot();
        drive.states = [];
      }),
    diverge: () => {
      const machine = this.#victim();
      const node = machine.running?.replica.node;
      if (!node || !this.#mayRuin(machine)) return;
      // As a verification does. Its snapshot counts as lost, since that may hold the difference.
      node.updateIdentity({ diverged: true });
      machine.drive.snapshotLost = true;
      const { leader } = this.#world;
      return leader && this.#random.chance(0.5) ? this.#crash([leader], false) : undefined;
    },
    transfer: () => {
      const nodeId = this.#random.chance(0.7) ? this.#random.pick(this.#world.machines).name : undefined;
      void this.#world.administer(this.#victim(), { name: "transfer", nodeId });
    },
    remove: () => this.#remove(),
    invite: () => {
      void this.#world.administer(this.#victim(), { name: "join", nodeId: "absent", address: "absent:4100" });
      return () => void this.#world.administer(this.#victim(), { name: "remove", nodeId: "absent" });
    },
    verify: () => void this.#world.administer(this.#victim(), { name: "verify" }),
    move: () => {
      const machine = this.#victim();
      machine.address = `${machine.name}:${this.#random.int(4101, 4199)}`;
      return this.#crash([machine], false);
    },
  } satisfies Record<string, Fault | (() => void)>;

  /** The leader is where most can go wrong. */
  #victim(): Machine {
    return (this.#random.chance(0.5) && this.#world.leader) || this.#random.pick(this.#world.machines);
  }

  #side(): Machine[] {
    return [this.#victim(), ...this.#world.machines.filter(() => this.#random.chance(0.15))];
  }

  #crash(machines: Machine[], losesPower: boolean): () => void {
    for (const machine of machines) {
      if (losesPower) machine.cutPower();
      else machine.kill();
    }
    return () => {
      for (const machine of machines) machine.start();
    };
  }

  /** Cuts off the leader, and the next few just as they take office, which leaves logs at odds in several terms. */
  #coups(): undefined {
    const { network, safety, scheduler, settings, leader } = this.#world;
    let left = this.#random.int(1, 4);
    let mend = (): void => {};
    const depose = (machine: Machine): void => {
      mend = network.isolate([machine]);
      scheduler.after(4 * settings.electionTimeoutMaxMs, mend);
    };
    safety.onElected = (machine) => {
      mend();
      if (left-- <= 0) safety.onElected = () => {};
      else if (this.#random.chance(0.7)) depose(machine);
      else scheduler.after(this.#random.next() * 10, () => depose(machine));
    };
    if (leader) depose(leader);
  }

  #impair(how: "stalled" | "full"): () => void {
    const machine = this.#victim();
    machine.drive[how] = true;
    return () => {
      machine.drive[how] = false;
      machine.start();
    };
  }

  #mayRuin(machine: Machine): boolean {
    const { stateDamaged, stateFlipped } = machine.drive;
    return this.#removals === 0 && !stateDamaged && !stateFlipped && this.#survives(machine, false);
  }

  #ruin(harm: (machine: Machine) => void): (() => void) | undefined {
    const machine = this.#victim();
    if (!this.#mayRuin(machine)) return undefined;
    const restart = this.#crash([machine], true);
    harm(machine);
    return restart;
  }

  /** Asked of one node and never forwarded, so that the request is over when that node has answered. */
  #remove(): (() => void) | undefined {
    const world = this.#world;
    const machine = this.#victim();
    if (!this.#survives(undefined, true)) return undefined;
    const believers = world.machines.filter(({ running }) => running?.replica.node.raft.leading);
    const asked = believers.length > 0 ? this.#random.pick(believers) : this.#victim();
    this.#removals++;
    void world.administer(asked, { name: "remove", nodeId: machine.name }, false).then(() => this.#removals--);
    if (this.#random.chance(0.2)) return undefined;
    return () =>
      void world.administer(this.#victim(), { name: "join", nodeId: machine.name, address: machine.address });
  }

  /**
   * Whether every configuration that may yet be in force keeps a quorum if `machine` loses its log, or, if `wholly`,
   * keeps every member. No cluster can recover from the loss of a majority, so the calm phase could not ask it to.
   */
  #survives(machine: Machine | undefined, wholly: boolean): boolean {
    const { machines, safety } = this.#world;
    const kept = machines.filter((other) => other !== machine && other.drive.sound);
    const alive = new Set(kept.map(({ drive }) => drive.log?.identity.incarnation));
    if (wholly && kept.length < machines.length) return false;
    const pending = machines.flatMap(({ running, drive }) => [
      running?.replica.node.raft.log.config,
      durableOn(drive)?.config,
      ...(drive.log?.configs ?? []),
    ]);
    return [safety.config, ...pending].every((config) => {
      if (!config || config.index < safety.config.index) return true;
      const real = config.members.filter((member) => !isInvitation(member));
      const lost = real.filter(({ incarnation }) => !alive.has(incarnation)).length;
      const voters = real.filter(({ incarnation, voter }) => voter && alive.has(incarnation)).length;
      return voters > lost && !(wholly && lost > 0);
    });
  }
}
