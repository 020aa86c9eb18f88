/** Chooses the node to talk to. The client stays with one node until it fails, and then takes the next in the list. */

export class NodeRotation {
  readonly #urls: readonly string[];
  #current: string;

  constructor(urls: readonly string[]) {
    this.#urls = urls;
    this.#current = urls[0] as string;
  }

  /** The node that a new call or watch tries first. */
  get current(): string {
    return this.#current;
  }

  next(url: string): string {
    return this.#urls[(this.#urls.indexOf(url) + 1) % this.#urls.length] as string;
  }

  /** Gives the node after `failed`, and makes it the current one unless another call has already moved on. */
  leave(failed: string): string {
    const next = this.next(failed);
    if (failed === this.#current) this.#current = next;
    return next;
  }
}
