/**
 * Steady time, which a leader stamps on entries and every duration ends by.
 *
 * It must never run faster than real time, or a lock would end under its holder. So no wall clock moves it: a leader
 * advances it by its monotonic clock, every frame carries it, and the next leader goes on from what it heard. Readings
 * arrive late, so a change of leader can lose a moment but cannot gain one.
 *
 * A restart forgets the monotonic clock. The node then knows only a guess: the time that it last noted on disk, plus
 * what its own wall clock has added since. Guesses count only when none of a new leader's voters knows better, and then
 * the leader takes the one that a majority has reached.
 */
import { clusterVersion, type Membership, quorumValue } from "../../raft/membership.ts";
import type { Raft } from "../../raft/raft.ts";
import type { ClockNote } from "../../storage/disk.ts";
import { STEADY_TIME_VERSION } from "../../versions.ts";
import type { Frame } from "../messages.ts";
import type { Clock } from "../ports.ts";
import { RemoteClock } from "./remote-clock.ts";

/** Readings arrive late, so a lead this small over the majority is not skew. */
const TOLERANCE_MS = 20;
/** How often steady time is noted on disk. After a restart, the time since the note is taken from the wall clock. */
const NOTE_INTERVAL_MS = 1000;
/** A wall clock that jumps by more is noted at once, or a restart would take the jump for time that has passed. */
const STEP_MS = 50;
/** The first leader's noop. Entry 1 is the founding membership. */
const FIRST_NOOP_INDEX = 2;

type Readings = Pick<Frame, "clock" | "steady">;

export class LogClock {
  /** The wall clock was behind the note when the node started. */
  readonly wasSetBack: boolean;
  readonly #clock: Clock;
  readonly #self: string;
  readonly #guess: () => number;
  readonly #sinceNote: RemoteClock;
  readonly #peers = new Map<string, { wall: RemoteClock; steady: RemoteClock }>();
  /** Steady time as the leader of `term` keeps it. */
  #known: { term: number; clock: RemoteClock } | undefined;
  #noted = { term: 0, time: 0, wall: 0 };

  /** `timeAt` turns a date into steady time, which is the guess of a node that has no note. */
  constructor(clock: Clock, self: string, note: ClockNote | undefined, timeAt: (date: number) => number) {
    this.#clock = clock;
    this.#self = self;
    this.wasSetBack = note !== undefined && clock.now() < note.wall;
    this.#sinceNote = new RemoteClock(clock, note?.time ?? 0);
    const sinceNoteMs = (): number => Math.max(0, clock.now() - (note?.wall ?? 0));
    const atStart = new RemoteClock(clock, sinceNoteMs());
    // A wall clock that jumps ahead while the node is up says nothing about how long it was down.
    this.#guess = () => (note ? note.time + Math.min(sinceNoteMs(), atStart.now) : timeAt(clock.now()));
  }

  /** The term of the leader whose time this node keeps, or 0 while it can only guess. */
  get term(): number {
    return this.#known?.term ?? 0;
  }

  /** Steady time, or the guess. */
  get now(): number {
    return toCount(this.#known?.clock.now ?? this.#guess());
  }

  /** What steady time would be if the node had been down for no time at all. */
  get least(): number {
    return this.#sinceNote.now;
  }

  /** For each frame that this node sends. */
  get readings(): Readings {
    return { clock: toCount(this.#clock.now()), steady: [this.term, this.now] };
  }

  /** `leader` is the one that this node follows, or is. A node of release 1.0.0 has no time but its wall clock. */
  observe(peer: string, { clock: wall, steady = [0, wall] }: Readings, leader: string | undefined): void {
    const [term, time] = steady;
    const clocks = this.#peers.get(peer);
    clocks?.wall.observe(wall);
    clocks?.steady.observe(time);
    if (!clocks) {
      this.#peers.set(peer, { wall: new RemoteClock(this.#clock, wall), steady: new RemoteClock(this.#clock, time) });
    }
    if (term > this.term) this.#keep(term, time);
    // While there is a leader it alone sets the pace, or the fastest monotonic clock in the cluster would.
    else if (term === this.term && (peer === leader || (leader === undefined && time > this.now))) {
      this.#known?.clock.observe(time);
    }
  }

  forget(peer: string): void {
    this.#peers.delete(peer);
  }

  /** Makes a new leader the keeper of time, once it has heard enough voters, and says where it took the time from. */
  takeOver({ leading, term, log }: Raft): "founded" | "kept" | "guessed" | undefined {
    if (!leading || this.term >= term || !keepsSteadyTime(log.config)) return undefined;
    // Time from a leader before the previous one is not trusted: it may be ahead of what the previous leader stamped.
    const kept = this.term > 0 && this.term >= (log.termAt(leading.noopIndex - 1) ?? term);
    const time = kept ? this.now : this.#reached(log.config, "steady", this.now);
    if (time === undefined) return undefined;
    this.#keep(term, Math.max(time, log.lastTime));
    if (kept) return "kept";
    return leading.noopIndex === FIRST_NOOP_INDEX ? "founded" : "guessed";
  }

  /** The time for a leader's next entry. While a member runs release 1.0.0, that is the majority's wall clock. */
  stamp({ term, log: { config, lastTime } }: Raft): number | undefined {
    // Time from a later term means that this leader has been replaced.
    const steady = this.term === term ? this.now : undefined;
    const time = keepsSteadyTime(config) ? steady : this.#reached(config, "wall", toCount(this.#clock.now()));
    return time === undefined ? undefined : Math.max(time, lastTime);
  }

  /** By how much at least a majority's wall clocks are ahead of `date`, or behind it if negative. Else 0. */
  wallLeadMs(voters: Membership, date: number): number {
    const wallOf = (id: string): number | undefined =>
      id === this.#self ? this.#clock.now() : this.#peers.get(id)?.wall.now;
    const towards = (sign: number): number => quorumValue(voters, (id) => sign * ((wallOf(id) ?? date) - date));
    return Math.round(Math.max(0, towards(1)) - Math.max(0, towards(-1)));
  }

  /** What should go to disk with the next write, if a note is due. */
  takeNote(): ClockNote | undefined {
    if (this.term === 0) return undefined;
    const [term, time, wall] = [this.term, this.now, this.#clock.now()];
    const passedMs = time - this.#noted.time;
    const wallWasSet = Math.abs(wall - this.#noted.wall - passedMs) > STEP_MS;
    if (term === this.#noted.term && passedMs < NOTE_INTERVAL_MS && !wallWasSet) return undefined;
    this.#noted = { term, time, wall };
    return { time, wall };
  }

  #keep(term: number, time: number): void {
    this.#known = { term, clock: new RemoteClock(this.#clock, time) };
  }

  #reached(voters: Membership, which: "wall" | "steady", own: number): number | undefined {
    const reached = quorumValue(voters, (id) => (id === this.#self ? own : (this.#peers.get(id)?.[which].now ?? -1)));
    if (reached < 0) return undefined;
    return own >= reached && own - reached < TOLERANCE_MS ? own : toCount(reached);
  }
}

function keepsSteadyTime(membership: Membership): boolean {
  return clusterVersion(membership) >= STEADY_TIME_VERSION;
}

/** Peers accept only whole numbers from 0 up, and a wall clock may be set before 1970. */
function toCount(timeMs: number): number {
  return Math.max(0, Math.floor(timeMs));
}
