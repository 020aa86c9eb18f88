/** This node's part in eventual writes: joins the outbox, the peers and the leader's upkeep, and is the node's resident. */
import type { Backlog, Resident, Site } from "../../api/site.ts";
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { Confirmations } from "./acks.ts";
import { Canvass } from "./canvass.ts";
import { Dismissals } from "./dismissals.ts";
import { Holdings } from "./holdings.ts";
import { Intake } from "./intake.ts";
import { type Message, parseMessage, parseWrites, type Report } from "./messages.ts";
import type { Tables } from "./parts.ts";
import { type Peer, Peers, REPORT_MS } from "./peers.ts";
import { QuorumReads } from "./quorum-reads.ts";
import { Spreader, WINDOW_BYTES } from "./spreader.ts";
import { Upkeep } from "./upkeep.ts";
import { View } from "./view.ts";

/** The answers to quorum reads that a member sends. It leaves the rest to be asked again, so that no link fills up. */
const ANSWERS = { burstBytes: 4 * 1024 * 1024, bytesPerMs: 32 * 1024 };
/** How often a backup asks anew what it has to wait for, since a member that it waits for may have gone. */
const SETTLING_ROUNDS = 6;

export class Member implements Resident {
  readonly site: Site;
  readonly holdings: Holdings;
  readonly view: View;
  readonly intake: Intake;
  readonly quorum: QuorumReads;
  readonly spreader: Spreader;
  readonly dismissals: Dismissals;
  readonly #tables: Tables;
  readonly #peers: Peers;
  readonly #confirmations: Confirmations;
  readonly #canvass: Canvass;
  readonly #upkeep: Upkeep;
  #revision = -1;
  #epoch = 0;
  /** What it waits for the others to mark. */
  #wants = 0;
  #answerBytes = ANSWERS.burstBytes;
  /** A mark is flushed every second, so much more than that means a stalled disk. */
  #unflushedMs = 0;

  constructor(site: Site, tables: Tables) {
    const { store, modes, folds } = tables;
    this.site = site;
    this.#tables = tables;
    this.holdings = new Holdings({ site, store, modes, folds, growthOf: (write) => this.intake.growthOf(write) });
    const { outbox, journal } = this.holdings;
    const peers = new Peers(site);
    this.#peers = peers;
    this.view = new View(tables.keyParts, modes, folds.graves, outbox.keys);
    this.dismissals = new Dismissals(site, peers, outbox, folds);
    this.spreader = new Spreader(site, outbox, peers, () => store.applied.index);
    this.#confirmations = new Confirmations(site, peers, journal);
    this.#canvass = new Canvass(site, store, peers);
    this.#upkeep = new Upkeep({ site, store, modes, folds, outbox, journal, peers });
    this.quorum = new QuorumReads({ site, view: this.view, modes, outbox, canvass: this.#canvass });
    this.intake = new Intake(this, tables, this.#confirmations);
  }

  /** Whether it takes and shows eventual writes. */
  get isServing(): boolean {
    const { site } = this;
    return this.holdings.isReady && !site.isRemoved && site.members.length > this.#peers.all.size;
  }

  get epoch(): number {
    return Math.max(this.#tables.modes.cutAt, this.#tables.store.applied.config.index);
  }

  get allowsMembershipChange(): boolean {
    return this.#upkeep.allowsMembershipChange;
  }

  /** Whether a namespace that trusts tokens for this long may still serve them. Beyond the usual, a restart counts too. */
  trusts(trustMs: number): boolean {
    if (this.site.staleMs < Math.max(trustMs, LIMITS.stalenessMs)) return true;
    const { now, isSetBack } = this.site.time;
    return trustMs > LIMITS.stalenessMs && !isSetBack && now - (this.#freshAt() ?? Number.NEGATIVE_INFINITY) < trustMs;
  }

  readonly tick = (elapsedMs: number): void => {
    this.onApplied();
    if (this.holdings.isReady) this.#upkeep.tick();
    this.#confirmations.sweep();
    this.#canvass.tick();
    if (!this.#isActive && this.holdings.outbox.tracks.size === 0) return;
    this.#answerBytes = Math.min(ANSWERS.burstBytes, this.#answerBytes + elapsedMs * ANSWERS.bytesPerMs);
    this.#want(this.#confirmations.wants);
    for (const peer of this.#peers.all.values()) {
      peer.silentMs += elapsedMs;
      peer.unreportedMs = this.site.isLinked(peer.incarnation) ? peer.unreportedMs + elapsedMs : REPORT_MS;
      peer.isOwed ||= peer.unreportedMs >= REPORT_MS;
    }
    if (!this.isServing) return;
    if (this.#isActive) this.#unflushedMs += elapsedMs;
    this.spreader.tick(elapsedMs);
  };

  turn(): void {
    if (!this.#isActive) return;
    this.spreader.turn();
    this.#sendReports();
  }

  onApplied(): void {
    const { holdings } = this;
    const { modes, store } = this.#tables;
    if (!holdings.refresh() || !this.#isActive) return;
    if (modes.revision !== this.#revision || this.epoch !== this.#epoch) {
      [this.#revision, this.#epoch] = [modes.revision, this.epoch];
      holdings.journal.want(store.applied.index);
      this.#oweAll();
      this.site.wake();
    }
    for (const { report } of this.#peers.all.values()) if (report) this.#heed(report.wants);
    this.#advanceVouch();
  }

  onMessage(from: string, body: unknown): void {
    const peer = this.#peers.all.get(from);
    if (!peer) return;
    const message = parseMessage(body);
    if (message.type === "report") this.#onReport(peer, message);
    else if (message.type === "answer") this.#canvass.onAnswer(peer, message);
    else if (message.type === "dismissal") this.#onDismissal(peer, message.id);
    else if (!this.isServing) return;
    else if (message.type === "question") this.#onQuestion(peer, message);
    // A sender that has yet to hear that writes were given up on may be sending those.
    else if (message.index >= this.#tables.modes.cutAt) this.#onWrites(peer, message);
  }

  takeWrite(): ReturnType<Resident["takeWrite"]> {
    const { journal } = this.holdings;
    if (!this.holdings.isReady) return undefined;
    if (!this.#isActive) return journal.takeClearing();
    return journal.takeWrite(this.#freshAt, this.#onFlushed);
  }

  backlogOf(incarnation: string): Backlog | undefined {
    if (!this.#isActive) return undefined;
    return incarnation === this.site.self ? this.#backlog : this.#peers.all.get(incarnation)?.backlog;
  }

  /** Waits a while, until the members that are not away have marked all that is applied here, and have been heard from. */
  async spreadModes(timeoutMs: number): Promise<void> {
    const { index } = this.#tables.store.applied;
    const hasMarked = (peer: Peer): boolean =>
      (peer.report?.marked ?? 0) >= index || peer.isAway || !this.site.isLinked(peer.incarnation);
    this.#want(index);
    const isSpread = (): boolean => this.#peers.agree("all", this.holdings.journal.marked >= index, hasMarked);
    await this.site.until(() => !this.#isActive || isSpread(), timeoutMs);
  }

  /** Whether a draining namespace has to wait for a member to come back. */
  get missesMembers(): boolean {
    return !this.#peers.agree("all", true, (peer) => !peer.isAway && this.site.isLinked(peer.incarnation));
  }

  drain(index: number, timeoutMs: number): Promise<boolean> {
    this.#want(index);
    return this.site.until(() => !this.#isActive || this.#upkeep.hasDrained(index), timeoutMs);
  }

  async settle(): Promise<void> {
    const { site } = this;
    const { modes, folds } = this.#tables;
    await site.barrier();
    for (let round = 0; round < SETTLING_ROUNDS; round++) {
      if (modes.size === 0) return;
      const tracks = await this.quorum.tracks();
      const isFolded = (): boolean => site.isSound && tracks.every(([track, n]) => folds.foldedOf(track) >= n);
      // What those members have folded and dropped meanwhile is committed, and so is behind the barrier.
      if (await site.until(isFolded, site.timeoutMs)) return await site.barrier();
    }
    throw new ApiError("unavailable", "The pending eventual writes did not reach the log in time. Retry.");
  }

  dismiss(incarnation: string, remove: () => Promise<void>): Promise<void> {
    return this.#isActive ? this.dismissals.dismiss(incarnation, remove) : remove();
  }

  stop(): void {
    this.#confirmations.stop();
    this.#canvass.stop();
  }

  get #isActive(): boolean {
    return this.#tables.modes.size > 0 || this.holdings.outbox.count > 0;
  }

  get #backlog(): Backlog {
    const { count, oldest } = this.holdings.outbox;
    return { pendingWrites: count, pendingAgeMs: oldest ? Math.max(0, this.site.time.now - oldest.write.time) : 0 };
  }

  readonly #freshAt = (): number | null => {
    const { staleMs, time } = this.site;
    return Number.isFinite(staleMs) ? Math.floor(time.now - staleMs) : (this.holdings.foundMark?.freshAt ?? null);
  };

  readonly #onFlushed = (arrival: number, markedBefore: number): void => {
    this.#unflushedMs = 0;
    for (const peer of this.#peers.all.values()) {
      peer.isOwed ||= peer.awaits > 0 || (peer.report?.wants ?? 0) > markedBefore;
      if (peer.awaits <= arrival) peer.awaits = 0;
    }
    this.#advanceVouch();
    this.#confirmations.advance();
    this.#sendReports();
  };

  #want(index: number): void {
    if (index <= this.#wants) return;
    this.#wants = index;
    this.#heed(index);
    this.#oweAll();
  }

  #oweAll(): void {
    for (const peer of this.#peers.all.values()) peer.isOwed = true;
  }

  #heed(wants: number): void {
    const { journal } = this.holdings;
    if (wants <= journal.marked || wants > this.#tables.store.applied.index) return;
    journal.want(wants);
    this.site.wake();
  }

  /** Only a closing, a move or a change of members waits for a vouch. The horizon can do with the next report. */
  #advanceVouch(): void {
    const { journal } = this.holdings;
    const wanted = Math.max(this.epoch, ...this.#peers.all.values().map(({ report }) => report?.wants ?? 0));
    const isAwaited = this.#tables.modes.draining.size > 0 || journal.vouch.index < wanted;
    if (journal.advanceVouch() && isAwaited) this.#oweAll();
  }

  #onReport(peer: Peer, report: Report): void {
    // It may have just started or come back, and cannot count on this node until it has heard from it.
    peer.isOwed ||= !this.#peers.isInReach(peer) && report.isServing;
    peer.hear(report);
    // Outboxes drop what has been folded, and a track cannot go on from a gap.
    this.site.catchUpWith(peer.incarnation, report.index);
    this.#heed(report.wants);
    this.#confirmations.advance();
    if (this.isServing && this.#peers.takesWrites(peer)) this.spreader.serve(peer);
  }

  #onDismissal(peer: Peer, id: number): void {
    this.dismissals.heed(id);
    peer.isOwed = true;
  }

  #onWrites(peer: Peer, { json, isAwaited }: Extract<Message, { type: "writes" }>): void {
    const { outbox, journal } = this.holdings;
    const known = outbox.lastArrival;
    this.site.announceWork(json.length);
    this.holdings.addForeign(parseWrites(json));
    // A few writes that nobody waits for can do with the next report that is due anyway.
    peer.isOwed ||= outbox.lastArrival === known || json.length > WINDOW_BYTES / 16;
    if (!isAwaited) return;
    peer.awaits = outbox.lastArrival;
    journal.hurry();
  }

  #onQuestion({ incarnation }: Peer, { id, index, question }: Extract<Message, { type: "question" }>): void {
    if (this.#answerBytes <= 0 || this.#tables.store.applied.index < index) return;
    const answer = this.quorum.answer(question);
    this.#answerBytes -= JSON.stringify(answer).length;
    this.site.send(incarnation, { type: "answer", id, epoch: this.epoch, answer } satisfies Message);
  }

  #sendReports(): void {
    let report: Report | undefined;
    for (const peer of this.#peers.all.values()) {
      if (!peer.isOwed || !this.site.isLinked(peer.incarnation)) continue;
      report ??= this.#report();
      [peer.isOwed, peer.unreportedMs] = [false, 0];
      this.site.send(peer.incarnation, report);
    }
  }

  #report(): Report {
    const { outbox, journal } = this.holdings;
    return {
      type: "report",
      index: this.#tables.store.applied.index,
      marked: journal.marked,
      epoch: this.epoch,
      vouch: journal.vouch,
      wants: this.#wants,
      dismissal: this.dismissals.heeded,
      isServing: this.isServing && this.#unflushedMs < this.site.timeoutMs,
      isFull: outbox.isFull,
      ...this.#backlog,
      tracks: Array.from(outbox.tracks.values(), ({ name, top, flushed }) => [name, top, flushed]),
    };
  }
}
