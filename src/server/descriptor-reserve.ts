/**
 * File descriptors kept back from connections. Bun accepts for as long as the system lets it, and tells nobody of a
 * connection that sends nothing, so the only way to keep descriptors from them is to hold them.
 */
import { hasDescriptors, releaseDescriptors, takeDescriptors } from "../storage/descriptors.ts";

const MOST_RESERVED = 64;
/** What a node has open with no client: its threads, databases and peers. */
const OWN_DESCRIPTORS = 48;
/** Fewer free than this is a shortage. */
const MARGIN = 4;
/** Sockets must leave this many free for requests. Long requests must leave as many for health checks and peers. */
const MOST_HEADROOM = 50;

export class DescriptorReserve {
  /** As `ulimit -n` gives it. */
  readonly limit = descriptorLimit();
  readonly #size = Math.min(MOST_RESERVED, Math.floor(this.limit / 8));
  #held: number[] = [];

  /** How many connections may be held open at once: by sockets alone, and by sockets and requests together. */
  readonly capacity = capacityOf(this.limit - this.#size - OWN_DESCRIPTORS);

  get isShort(): boolean {
    return !hasDescriptors(MARGIN);
  }

  /** Takes the reserve back, and says whether there was room for it with some to spare. */
  refill(): boolean {
    this.release();
    this.#held = takeDescriptors(this.#size) ?? [];
    if (this.#held.length === this.#size && hasDescriptors(2 * MARGIN)) return true;
    this.release();
    return false;
  }

  release(): void {
    releaseDescriptors(this.#held);
  }
}

function capacityOf(room: number): { sockets: number; held: number } {
  const headroom = Math.min(MOST_HEADROOM, room / 8);
  return { sockets: Math.max(1, Math.floor(room - 2 * headroom)), held: Math.max(8, Math.floor(room - headroom)) };
}

function descriptorLimit(): number {
  const report = process.report.getReport() as { userLimits?: { open_files?: { soft?: number | string } } };
  return Number(report.userLimits?.open_files?.soft) || Number.POSITIVE_INFINITY;
}
