/**
 * Sends each peer the writes that its reports show it to lack, so catching up costs what was missed. A node sends its own
 * at once. It sends another's only when the peer has stopped getting them, which carries a write across any chain of
 * working links, and past the death of the node that took it.
 */
import type { Site } from "../../api/site.ts";
import type { Message } from "./messages.ts";
import type { Held, Outbox, Track } from "./outbox.ts";
import type { Peer, Peers } from "./peers.ts";
import { isTrackOf } from "./stamps.ts";
import type { Write } from "./write.ts";

/** Of one track, sent and not yet reported. */
const WINDOW_BYTES = 1024 * 1024;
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
  top: number;
  stalledMs: number;
  patienceMs: number;
  relayMs: number;
}

type Needs = Pick<Site, "self" | "clock" | "send">;

export class Spreader {
  readonly #site: Needs;
  readonly #outbox: Outbox;
  readonly #peers: Peers;
  readonly #appliedIndex: () => number;
  readonly #cursors = new WeakMap<Peer, WeakMap<Track, Cursor>>();

  constructor(site: Needs, outbox: Outbox, peers: Peers, appliedIndex: () => number) {
    this.#site = site;
    this.#outbox = outbox;
    this.#peers = peers;
    this.#appliedIndex = appliedIndex;
  }

  tick(elapsedMs: number): void {
    const reached = this.#reached();
    for (const peer of this.#peers.all.values()) if (!reached.includes(peer)) this.#cursors.delete(peer);
    for (const peer of reached) {
      for (const track of this.#outbox.tracks.values())
        this.#watch(this.#cursorOf(peer, track), peer, track, elapsedMs);
    }
    const since = this.#site.clock.monotonic() - KEEP_MS;
    this.#outbox.tidy(elapsedMs, (held) => (held.folded?.at ?? 0) > since && reached.some((peer) => lacks(peer, held)));
  }

  spread(): void {
    for (const peer of this.#reached()) {
      let room = WINDOWS * WINDOW_BYTES;
      for (const track of this.#outbox.tracks.values()) {
        if (track.held.length === 0 || room <= 0) continue;
        const cursor = this.#cursorOf(peer, track);
        if (cursor.relayMs > 0 || isTrackOf(this.#site.self, track.name)) room -= this.#send(peer, track, cursor);
      }
    }
  }

  #reached(): Peer[] {
    return [...this.#peers.all.values()].filter((peer) => this.#peers.isInReach(peer) && !peer.report?.isFull);
  }

  #cursorOf(peer: Peer, track: Track): Cursor {
    return this.#cursors
      .getOrInsertComputed(peer, () => new WeakMap())
      .getOrInsertComputed(track, () => ({ sent: 0, top: 0, stalledMs: 0, patienceMs: PATIENCE_MS.first, relayMs: 0 }));
  }

  #watch(cursor: Cursor, peer: Peer, track: Track, elapsedMs: number): void {
    const [top, last] = [peer.topOf(track.name), track.held.at(-1)];
    cursor.relayMs -= elapsedMs;
    cursor.stalledMs += elapsedMs;
    if (top !== cursor.top || !last || !lacks(peer, last)) {
      Object.assign(cursor, { top, stalledMs: 0, patienceMs: PATIENCE_MS.first });
    } else if (cursor.stalledMs >= cursor.patienceMs) {
      const patienceMs = Math.min(2 * cursor.patienceMs, PATIENCE_MS.longest);
      Object.assign(cursor, { sent: 0, stalledMs: 0, patienceMs, relayMs: RELAY_MS });
    }
  }

  /** Returns how many bytes are on their way. */
  #send(peer: Peer, track: Track, cursor: Cursor): number {
    const known = Math.max(peer.topOf(track.name), track.base);
    const from = track.at(known + 1)?.bytesBefore;
    if (from === undefined) return 0;
    const writes: Write[] = [];
    let next = track.at(Math.max(known, cursor.sent) + 1);
    for (; next && next.bytesBefore - from < WINDOW_BYTES; next = track.at(next.write.n + 1)) {
      writes.push(next.write);
      cursor.sent = next.write.n;
    }
    if (writes.length > 0) {
      const message: Message = { type: "writes", index: this.#appliedIndex(), json: JSON.stringify(writes) };
      this.#site.send(peer.incarnation, message);
    }
    return (next?.bytesBefore ?? track.bytes) - from;
  }
}

function lacks(peer: Peer, { write, folded }: Held): boolean {
  return peer.topOf(write.track) < write.n && !(folded && (peer.report?.index ?? 0) >= folded.index);
}
