/** The links between nodes. They can do worse than TCP does: lose, repeat and reorder frames, and outlive a restart. */

import { type Frame, frameSchema } from "../../src/node/messages.ts";
import { decodeFrame, encodeFrame } from "../../src/peer/frames.ts";
import type { Random } from "../support/random.ts";
import type { Machine, Running } from "./machine.ts";
import type { Scheduler } from "./scheduler.ts";

export interface Weather {
  latencyMs: number;
  lossChance: number;
  repeatChance: number;
  /** Of a frame being held up for as long as `straggleMs`, while later ones pass it. */
  straggleChance: number;
  straggleMs: number;
}

export const FAIR: Weather = { latencyMs: 1, lossChance: 0, repeatChance: 0, straggleChance: 0, straggleMs: 0 };

/** One direction between two machines. */
export interface Wire {
  cut: boolean;
  bytesPerMs: number;
  /** When the last frame on it arrives. */
  busyUntil: number;
  cutSince: number | undefined;
}

const UPKEEP_MS = 25;
const MIN_LATENCY_MS = 0.3;

export class SimNetwork {
  weather = FAIR;
  /** A link that has been cut for this long is noticed, and closed. */
  linkTimeoutMs = 2000;
  /** Whether frames go through the real encoding and validation, which is too slow for every run. */
  encodes = false;
  /** Whether each message travels in a frame of its own, as large ones do. */
  splits = false;
  /** The longest that a frame has taken from being sent to being read. */
  longestTransitMs = 0;
  onSend: (from: Machine, to: string, frame: Frame) => void = () => {};
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  readonly #machines: Machine[];
  readonly #wires: Wire[] = [];

  constructor(scheduler: Scheduler, random: Random, machines: Machine[]) {
    this.#scheduler = scheduler;
    this.#random = random;
    this.#machines = machines;
    scheduler.after(1, this.#upkeep);
  }

  wire(from: Machine, to: Machine): Wire {
    const slot = from.position * this.#machines.length + to.position;
    this.#wires[slot] ??= { cut: false, bytesPerMs: Number.POSITIVE_INFINITY, busyUntil: 0, cutSince: undefined };
    return this.#wires[slot];
  }

  /** Stops frames from each of `senders` to each of `receivers`, and returns what mends that. */
  block(senders: Machine[], receivers: Machine[]): () => void {
    this.#cut(senders, receivers, true);
    return () => this.unblock(senders, receivers);
  }

  unblock(senders: Machine[], receivers: Machine[]): void {
    this.#cut(senders, receivers, false);
  }

  #cut(senders: Machine[], receivers: Machine[], cut: boolean): void {
    for (const from of senders) for (const to of receivers) if (to !== from) this.wire(from, to).cut = cut;
  }

  /** Cuts `side` off from the rest, both ways. */
  isolate(side: Machine[]): () => void {
    const rest = this.#machines.filter((machine) => !side.includes(machine));
    const mends = [this.block(side, rest), this.block(rest, side)];
    return () => {
      for (const mend of mends) mend();
    };
  }

  heal(): void {
    this.weather = FAIR;
    for (const wire of this.#wires) if (wire) Object.assign(wire, { cut: false, bytesPerMs: Number.POSITIVE_INFINITY });
  }

  /** Closes the link, as `at` sees it. */
  disconnect(at: Running, peer: string): void {
    if (at.peers.delete(peer)) at.replica.node.disconnected(peer);
  }

  send(from: Machine, incarnation: string, frame: Frame): void {
    this.onSend(from, incarnation, frame);
    if (!this.splits) this.#carry(from, incarnation, frame);
    else for (const message of frame.messages) this.#carry(from, incarnation, { ...frame, messages: [message] });
  }

  #carry(from: Machine, incarnation: string, frame: Frame): void {
    const sender = from.running;
    const to = this.#machines.find((machine) => machine.running?.self === incarnation);
    if (!to || !sender?.peers.has(incarnation)) return;
    const [random, weather, wire] = [this.#random, this.weather, this.wire(from, to)];
    if (wire.cut || random.chance(weather.lossChance)) return;
    const sentAt = this.#scheduler.now;
    const { hello } = sender;
    const sent = this.encodes ? frameSchema.parse(decodeFrame(Buffer.from(encodeFrame(frame)))) : frame;
    const deliver = (): void => {
      const receiver = to.running;
      if (receiver?.self !== incarnation) return;
      receiver.process.run(from.name, () => {
        if (!receiver.peers.has(sender.self)) return;
        this.longestTransitMs = Math.max(this.longestTransitMs, this.#scheduler.now - sentAt);
        if (hello === sender.hello) receiver.peers.set(sender.self, hello);
        if (this.#scheduler.trace) this.#scheduler.note(`  ${from.name} > ${to.name} ${describe(sent)}`);
        receiver.replica.node.receive(sender.self, sent);
      });
    };
    const sendingMs = Number.isFinite(wire.bytesPerMs) ? encodeFrame(frame).length / wire.bytesPerMs : 0;
    wire.busyUntil = Math.max(wire.busyUntil, sentAt + MIN_LATENCY_MS + random.next() * weather.latencyMs) + sendingMs;
    const delayMs = wire.busyUntil - sentAt;
    const straggle = (): number => random.next() * weather.straggleMs;
    this.#scheduler.after(delayMs + (random.chance(weather.straggleChance) ? straggle() : 0), deliver);
    if (random.chance(weather.repeatChance)) this.#scheduler.after(delayMs + straggle(), deliver);
  }

  /** Stands for dialling, the handshake and keep-alives. */
  readonly #upkeep = (): void => {
    this.#scheduler.after(UPKEEP_MS, this.#upkeep);
    for (const machine of this.#machines) {
      const { running } = machine;
      if (!running || running.process.paused) continue;
      for (const other of this.#machines) if (other !== machine) this.#tend(machine, running, other);
    }
  };

  #tend(machine: Machine, running: Running, other: Machine): void {
    const wire = this.wire(other, machine);
    const peer = other.running;
    const { now } = this.#scheduler;
    const silent = wire.cut || this.wire(machine, other).cut || peer?.process.paused;
    wire.cutSince = silent ? (wire.cutSince ?? now) : undefined;
    if (wire.cutSince !== undefined && now - wire.cutSince < this.linkTimeoutMs) return;
    for (const [incarnation, { nodeId }] of running.peers) {
      if (nodeId === other.name && (silent || incarnation !== peer?.self)) this.disconnect(running, incarnation);
    }
    if (peer && !silent) running.peers.set(peer.self, peer.hello);
  }
}

function describe({ messages }: Frame): string {
  return JSON.stringify(messages, (name, value) => (name === "data" ? undefined : value)).replaceAll('"', "");
}
