/**
 * Sends each peer the writes that its reports show it to lack, so catching up costs what was missed.
 *
 * A write that waits for acks goes to every peer at once. Any other goes to the leader with the next tick, and the log
 * brings it to the rest. One that has waited with no leader in reach goes to all, even once there is one, since the log
 * takes much longer over a backlog. Whenever a peer has stopped getting a track, by either way, every member that holds it
 * sends it. That carries a write across any chain of working links, and past the death of the node that took it.
 */
import type { Site } from "../../api/site.ts";
import { bisect } from "../../bisect.ts";
import type { Message } from "./messages.ts";
import type { Held, Outbox, Track } from "./outbox.ts";
import type { Peer, Peers } from "./peers.ts";
import { isTrackOf } from "./stamps.ts";
import type { Write } from "./write.ts";

/** Of one track, sent and not yet reported. */
export const WINDOW_BYTES = 1024 * 1024;
/** All tracks together may have this many windows. */
const WINDOWS = 4;
/** How long a peer may make no progress before it is sent everything again. That doubles while it does not help. */
const PATIENCE_MS = { first: 250, longest: 2000 };
const RELAY_MS = 1000;
/** How long a folded write is kept for a peer that has neither it nor the log. */
const KEEP_MS = 3000;

/** How far one peer has got with one track. */
interface Cursor {
  sent: number;
  /** As of its last progress: what it had of the track, how far that was folded here, and what it had applied. */
  mark: [known: number, folded: number, index: number];
  stalledMs: number;
  patienceMs: number;
  relayMs: number;
}

type Needs = Pick<Site, "self" | "leader" | "clock" | "send">;

export class Spreader {
  readonly #site: Needs;
  readonly #outbox: Outbox;
  readonly #peers: Peers;
  readonly #appliedIndex: () => number;
  readonly #cursors = new WeakMap<Peer, WeakMap<Track, Cursor>>();
  #isHurried = false;

  constructor(site: Needs, outbox: Outbox, peers: Peers, appliedIndex: () => number) {
    this.#site = site;
    this.#outbox = outbox;
    this.#peers = peers;
    this.#appliedIndex = appliedIndex;
  }

  /** Says that somebody waits for the peers to flush this write. */
  hurry({ track, write }: Held): void {
    track.awaited = Math.max(track.awaited, write.n);
    this.#isHurried = true;
  }

  turn(): void {
    if (!this.#isHurried) return;
    this.#isHurried = false;
    for (const peer of this.#reached()) this.serve(peer);
  }

  tick(elapsedMs: number): void {
    const reached = this.#reached();
    if (!this.#reachesLeader)
      for (const track of this.#outbox.tracks.values())
        if (isTrackOf(this.#site.self, track.name)) track.leaderless = track.top;
    for (const peer of this.#peers.all.values()) if (!reached.includes(peer)) this.#cursors.delete(peer);
    for (const peer of reached) {
      for (const track of this.#outbox.tracks.values()) this.#watch(peer, track, elapsedMs);
      this.serve(peer);
    }
    const since = this.#site.clock.monotonic() - KEEP_MS;
    this.#outbox.tidy(elapsedMs, (held) => (held.folded?.at ?? 0) > since && reached.some((peer) => lacks(peer, held)));
  }

  /** Sends what is due to a peer that is in reach, as far as its window allows. */
  serve(peer: Peer): void {
    const { self, leader } = this.#site;
    let room = WINDOWS * WINDOW_BYTES;
    for (const track of this.#outbox.tracks.values()) {
      if (track.held.length === 0 || room <= 0) continue;
      const cursor = this.#cursorOf(peer, track);
      const isDue = cursor.relayMs > 0 || (peer.incarnation === leader && isTrackOf(self, track.name));
      room -= this.#send(peer, track, cursor, isDue ? track.top : Math.max(track.awaited, track.leaderless));
    }
  }

  get #reachesLeader(): boolean {
    const { self, leader } = this.#site;
    const leads = this.#peers.all.get(leader ?? "");
    return leads ? this.#peers.isInReach(leads) : leader === self;
  }

  #reached(): Peer[] {
    return [...this.#peers.all.values()].filter((peer) => this.#peers.takesWrites(peer));
  }

  #cursorOf(peer: Peer, track: Track): Cursor {
    return this.#cursors
      .getOrInsertComputed(peer, () => new WeakMap())
      .getOrInsertComputed(track, () => ({
        sent: 0,
        mark: [0, 0, 0],
        stalledMs: 0,
        patienceMs: PATIENCE_MS.first,
        relayMs: 0,
      }));
  }

  #watch(peer: Peer, track: Track, elapsedMs: number): void {
    const [cursor, known] = [this.#cursorOf(peer, track), knownTo(peer, track)];
    cursor.relayMs -= elapsedMs;
    cursor.stalledMs += elapsedMs;
    const [{ mark }, index] = [cursor, peer.report?.index ?? 0];
    const isFedByLog = track.folded > mark[1] && index > mark[2];
    if (known !== mark[0] || known >= track.top || isFedByLog) {
      Object.assign(cursor, { mark: [known, track.folded, index], stalledMs: 0, patienceMs: PATIENCE_MS.first });
    } else if (cursor.stalledMs >= cursor.patienceMs) {
      const patienceMs = Math.min(2 * cursor.patienceMs, PATIENCE_MS.longest);
      Object.assign(cursor, { sent: 0, stalledMs: 0, patienceMs, relayMs: RELAY_MS });
    }
  }

  /** Returns how many bytes are on their way. */
  #send(peer: Peer, track: Track, cursor: Cursor, through: number): number {
    if (through <= Math.max(cursor.sent, track.base)) return 0;
    const known = knownTo(peer, track);
    const from = track.at(known + 1)?.bytesBefore;
    if (from === undefined) return 0;
    const writes: Write[] = [];
    let next = track.at(Math.max(known, cursor.sent) + 1);
    for (
      ;
      next && next.write.n <= through && next.bytesBefore - from < WINDOW_BYTES;
      next = track.at(cursor.sent + 1)
    ) {
      writes.push(next.write);
      cursor.sent = next.write.n;
    }
    const [first] = writes;
    if (first) {
      const [index, isAwaited] = [this.#appliedIndex(), first.n <= track.awaited];
      this.#site.send(peer.incarnation, {
        type: "writes",
        index,
        isAwaited,
        json: JSON.stringify(writes),
      } satisfies Message);
    }
    return (next?.bytesBefore ?? track.bytes) - from;
  }
}

function lacks(peer: Peer, { write, folded }: Held): boolean {
  return peer.topOf(write.track) < write.n && !(folded && (peer.report?.index ?? 0) >= folded.index);
}

/** The number up to which the peer has the track, in its outbox or from the log, or up to which this node has none. */
function knownTo(peer: Peer, { held, base }: Track): number {
  return base + bisect(0, held.length, (at) => lacks(peer, held[at] as Held));
}
