/** What this node knows of the other members, from their reports. */
import type { Backlog, Colleague, Site } from "../../api/site.ts";
import { LIMITS } from "../../limits.ts";
import type { Vouch } from "./journal.ts";
import type { Report } from "./messages.ts";

export const REPORT_MS = 100;

export class Peer {
  readonly incarnation: string;
  report: Report | undefined;
  /** Counted in ticks, so that a pause of this node's own is not held against it. */
  silentMs = 0;
  /** The most that it has vouched for. A restart makes it forget, but not untrue. */
  vouch: Vouch = { index: 0, time: 0 };
  /** It should be sent a report now. */
  isOwed = false;
  /** It should be sent one after each flush, until the write with this arrival is on disk. */
  awaits = 0;
  /** Since it was last sent one. */
  unreportedMs = Number.POSITIVE_INFINITY;
  readonly #reachMs: number;
  #tracks = new Map<string, Report["tracks"][number]>();

  constructor(incarnation: string, reachMs: number) {
    this.#reachMs = reachMs;
    this.incarnation = incarnation;
  }

  get isAway(): boolean {
    return this.silentMs > this.#reachMs || this.report?.isServing === false;
  }

  /** As it last reported, and as much older as that is. */
  get backlog(): Backlog | undefined {
    if (!this.report) return undefined;
    const { pendingWrites, pendingAgeMs } = this.report;
    return { pendingWrites, pendingAgeMs: pendingWrites > 0 ? Math.round(pendingAgeMs + this.silentMs) : 0 };
  }

  hear(report: Report): void {
    this.report = report;
    this.silentMs = 0;
    if (report.vouch.index > this.vouch.index) this.vouch = report.vouch;
    this.#tracks = new Map(report.tracks.map((track) => [track[0], track]));
  }

  topOf(track: string): number {
    return this.#tracks.get(track)?.[1] ?? 0;
  }

  flushedOf(track: string): number {
    return this.#tracks.get(track)?.[2] ?? 0;
  }
}

export class Peers {
  readonly #site: Pick<Site, "self" | "members" | "isLinked" | "timeoutMs">;
  #members: readonly Colleague[] = [];
  #peers = new Map<string, Peer>();

  constructor(site: Pick<Site, "self" | "members" | "isLinked" | "timeoutMs">) {
    this.#site = site;
  }

  /** The other members, by incarnation. */
  get all(): ReadonlyMap<string, Peer> {
    const { members, self } = this.#site;
    if (members === this.#members) return this.#peers;
    const others = members.map(({ incarnation }) => incarnation).filter((incarnation) => incarnation !== self);
    const reachMs = Math.min(LIMITS.reachMs, Math.max(3 * REPORT_MS, this.#site.timeoutMs));
    this.#members = members;
    this.#peers = new Map(others.map((id) => [id, this.#peers.get(id) ?? new Peer(id, reachMs)]));
    return this.#peers;
  }

  isInReach(peer: Peer): boolean {
    return peer.report !== undefined && !peer.isAway && this.#site.isLinked(peer.incarnation);
  }

  takesWrites(peer: Peer): boolean {
    return this.isInReach(peer) && !peer.report?.isFull;
  }

  /** Whether `holds` of a majority of the voters, or of all members. For this node itself, `own` says. */
  agree(among: "quorum" | "all", own: boolean, holds: (peer: Peer) => boolean): boolean {
    const peers = this.all;
    let [agreeing, counted] = [0, 0];
    for (const { incarnation, voter } of this.#members) {
      if (among === "quorum" && !voter) continue;
      const peer = peers.get(incarnation);
      counted++;
      if (peer ? holds(peer) : own) agreeing++;
    }
    return among === "all" ? agreeing === counted : 2 * agreeing > counted;
  }
}
