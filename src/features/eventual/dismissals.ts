/**
 * Removing a member gives up on what only it holds. So the leader first tells one that is in reach to take no more
 * writes, and waits until the log has those that it has taken.
 */
import type { Site } from "../../api/site.ts";
import { ApiError } from "../../errors.ts";
import type { Folds } from "./folds.ts";
import type { Message } from "./messages.ts";
import type { Outbox } from "./outbox.ts";
import { type Peers, REPORT_MS } from "./peers.ts";

/** A member takes writes again this long after it was last told not to. By then it has heard of its removal, if there was one. */
const DISMISSED_MS = 3000;

type Needs = Pick<Site, "self" | "clock" | "timeoutMs" | "random" | "isSound" | "send" | "until">;

export class Dismissals {
  readonly #site: Needs;
  readonly #peers: Peers;
  readonly #outbox: Outbox;
  readonly #folds: Pick<Folds, "foldedOf">;
  #heard = { id: 0, until: Number.NEGATIVE_INFINITY };

  constructor(site: Needs, peers: Peers, outbox: Outbox, folds: Pick<Folds, "foldedOf">) {
    this.#site = site;
    this.#peers = peers;
    this.#outbox = outbox;
    this.#folds = folds;
  }

  /** The dismissal that this node is heeding, or 0. */
  get heeded(): number {
    return this.#site.clock.monotonic() < this.#heard.until ? this.#heard.id : 0;
  }

  heed(id: number): void {
    this.#heard = { id, until: this.#site.clock.monotonic() + DISMISSED_MS };
  }

  /** Calls `remove` once the member has handed over its writes, or is away. */
  async dismiss(incarnation: string, remove: () => Promise<void>): Promise<void> {
    const site = this.#site;
    const id = 1 + Math.floor(site.random() * 2 ** 24);
    const tell = (): void =>
      incarnation === site.self ? this.heed(id) : site.send(incarnation, { type: "dismissal", id } satisfies Message);
    const stopTelling = site.clock.every(REPORT_MS, tell);
    try {
      tell();
      if (!(await site.until(this.#handover(incarnation, id), site.timeoutMs / 2)))
        throw new ApiError(
          "unavailable",
          "That member is still handing over its eventual writes. Nothing was applied; retry.",
        );
      await remove();
    } finally {
      stopTelling();
    }
  }

  #handover(incarnation: string, id: number): () => boolean {
    const peer = this.#peers.all.get(incarnation);
    const own = Array.from(this.#outbox.tracks.values(), ({ name, top }): [string, number] => [name, top]);
    let tracks: [string, number, ...unknown[]][] | undefined = incarnation === this.#site.self ? own : undefined;
    return () => {
      if (incarnation !== this.#site.self && !(peer && this.#peers.isInReach(peer))) return true;
      if (peer?.report?.dismissal === id) tracks ??= peer.report.tracks;
      return this.#site.isSound && tracks?.every(([track, top]) => this.#folds.foldedOf(track) >= top) === true;
    };
  }
}
