/**
 * What the leader proposes: it folds the writes that it holds, closes drained namespaces, and moves the horizon.
 *
 * The last two give up on whatever has not been folded, so they wait until the members have vouched (`journal.ts`). A vouch
 * counts only if it was made under the present membership. A member that has left may have handed a write to another
 * after that one's earlier vouch, but cannot have after this one.
 */
import type { Site } from "../../api/site.ts";
import { ApiError } from "../../errors.ts";
import type { Command } from "../../fsm/command.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { FOLD, type Folds } from "./folds.ts";
import type { Journal } from "./journal.ts";
import type { ModeRow, Modes } from "./modes.ts";
import type { Outbox } from "./outbox.ts";
import type { Peers } from "./peers.ts";
import type { Write } from "./write.ts";

/** About as much as is still one JSON entry, which is quicker to read than a larger one. */
const FOLD_BYTES = 88 * 1024;
/** Strong writes wait behind these. */
const FOLDS_IN_FLIGHT = 8;
/** An entry costs as much as many writes. So after one fold, the next waits this long, or for this many. */
const [GATHER_MS, FULL_FOLD] = [25, FOLD.edits / 2];
const CLOSINGS_PER_ROUND = 64;

interface Needs {
  site: Pick<Site, "leads" | "clock" | "logger" | "timeoutMs" | "members" | "propose" | "guard">;
  store: Pick<KvStore, "applied">;
  modes: Modes;
  folds: Folds;
  outbox: Outbox;
  journal: Pick<Journal, "vouch">;
  peers: Peers;
}

export class Upkeep {
  readonly #needs: Needs;
  #folding = 0;
  #foldedAt = Number.NEGATIVE_INFINITY;
  /** The arrival of the last write that has been proposed. */
  #proposed = 0;
  #isTidying = false;
  /** A time that all have vouched for. It becomes the horizon only when every read that began before has ended. */
  #candidate = { time: 0, dueAt: 0 };

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /**
   * Two changes of the voters could leave a majority that has none of a write's copies. So the second waits until a
   * majority has vouched after the first.
   */
  get allowsMembershipChange(): boolean {
    return this.#needs.modes.size === 0 || this.#haveVouched("quorum", 0);
  }

  /** Whether the log has all the writes that any member took before it had applied this entry. */
  hasDrained(index: number): boolean {
    return this.#haveVouched("all", index);
  }

  tick(): void {
    if (!this.#needs.site.leads) return;
    this.#fold(this.#needs.site.clock.monotonic() - this.#foldedAt < GATHER_MS ? FULL_FOLD : 1);
    if (this.#isTidying) return;
    const commands = [...this.#closings(), ...this.#clearing()];
    if (commands.length === 0) return;
    this.#isTidying = true;
    void Promise.all(commands.map((command) => this.#propose(command))).then(() => {
      this.#isTidying = false;
    });
  }

  /** Proposes folds while at least `least` writes wait for one. */
  #fold(least: number): void {
    const { site, outbox, folds } = this.#needs;
    // Whatever is still pending then was not applied.
    if (this.#folding === 0) this.#proposed = 0;
    while (
      site.leads &&
      this.#folding < FOLDS_IN_FLIGHT &&
      Math.min(outbox.count, outbox.lastArrival - this.#proposed) >= least
    ) {
      const writes = this.#nextFold();
      if (writes.length === 0) return;
      this.#folding++;
      this.#foldedAt = site.clock.monotonic();
      void this.#propose({ type: folds.fold.type, args: { writes } }).then((isApplied) => {
        this.#folding--;
        if (isApplied) site.guard(() => this.#fold(FULL_FOLD));
      });
    }
  }

  #nextFold(): Write[] {
    const { outbox } = this.#needs;
    const writes: Write[] = [];
    let [edits, bytes] = [0, 0];
    for (let held = outbox.after(this.#proposed); held; held = outbox.after(this.#proposed)) {
      if (held.isPending) {
        edits += Math.max(1, held.write.edits.length);
        bytes += held.bytes;
        if (writes.length > 0 && (edits > FOLD.edits || bytes > FOLD_BYTES)) break;
        writes.push(held.write);
      }
      this.#proposed = held.arrival;
    }
    return writes;
  }

  #closings(): Command[] {
    const { modes } = this.#needs;
    if (modes.draining.size === 0) return [];
    const drained = modes.draining.values().filter((row) => !modes.isDormant(row) && this.#isDrained(row));
    return Array.from(drained.take(CLOSINGS_PER_ROUND), (row) => {
      this.#logWhoIsLeftOut(row);
      return { type: modes.close.type, args: { namespace: row.namespace, drainsFrom: row.drainsFrom } };
    });
  }

  /** Even force waits for a majority, which has every write that was made with one. */
  #isDrained({ drainsFrom, forced }: ModeRow): boolean {
    const index = drainsFrom ?? 0;
    if (!forced) return this.#haveVouched("all", index);
    return this.#haveVouched("quorum", index) && this.#haveVouched("all", index, true);
  }

  #logWhoIsLeftOut({ namespace, drainsFrom }: ModeRow): void {
    const { site, peers } = this.#needs;
    for (const { nodeId, incarnation } of site.members) {
      if ((peers.all.get(incarnation)?.vouch.index ?? Number.POSITIVE_INFINITY) >= (drainsFrom ?? 0)) continue;
      const message = "Gave up on a member that is away. Writes to this namespace that only it holds are lost.";
      site.logger.warn({ namespace, member: nodeId }, message);
    }
  }

  #clearing(): Command[] {
    const { site, folds, journal, peers } = this.#needs;
    const now = site.clock.monotonic();
    if (now < this.#candidate.dueAt) return [];
    const command = folds.clearing(this.#candidate.time);
    if (command) return [command];
    const times = [journal, ...peers.all.values()].map(({ vouch }) => vouch.time);
    this.#candidate = { time: this.#haveVouched("all", 0) ? Math.min(...times) : 0, dueAt: now + site.timeoutMs };
    return [];
  }

  #haveVouched(among: "quorum" | "all", index: number, excusesTheAway = false): boolean {
    const { store, journal, peers } = this.#needs;
    const least = Math.max(index, store.applied.config.index);
    return peers.agree(
      among,
      journal.vouch.index >= least,
      (peer) => peer.vouch.index >= least || (excusesTheAway && peer.isAway),
    );
  }

  /** What fails is still due the next time. */
  #propose(command: Command): Promise<boolean> {
    return this.#needs.site.propose(command).then(
      () => true,
      (error) => (error instanceof ApiError ? false : Promise.reject(error)),
    );
  }
}
