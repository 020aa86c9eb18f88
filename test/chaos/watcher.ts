/** Follows one topic from node to node, as a client would, and records what each subscription was sent. */
import { type Change, type Entry, toChange, toEntry, type Watch } from "../history/index.ts";
import type { Random } from "../support/random.ts";
import type { Testbed } from "./testbed.ts";
import { RpcSocket } from "./transports.ts";

const SUBSCRIBE_TIMEOUT_MS = 3000;
const STAY_MS = { min: 200, max: 15_000 };
const SNAPSHOT_CHANCE = 0.25;
const POLL_MS = 25;
const EXCUSED: readonly string[] = ["unavailable", "overloaded"];

type Notification = [method: string, params: unknown];

export class Watcher {
  readonly topic: string;
  readonly watches: Watch[] = [];
  /** It has been given everything up to this seq. */
  cursor: number;
  readonly #testbed: Testbed;
  readonly #random: Random;
  readonly #following: Promise<void>;
  #stopped = false;

  constructor(testbed: Testbed, random: Random, topic: string, after: number) {
    this.#testbed = testbed;
    this.#random = random;
    this.topic = topic;
    this.cursor = after;
    this.#following = this.#follow().catch((error) => testbed.fail(error));
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#following;
  }

  async #follow(): Promise<void> {
    while (!this.#stopped) {
      if (this.#testbed.running.length > 0) await this.#subscribe();
      await Bun.sleep(this.#random.int(POLL_MS, 4 * POLL_MS));
    }
  }

  /** Runs one subscription until it ends, or it is time to move on. */
  async #subscribe(): Promise<void> {
    const node = this.#random.pick(this.#testbed.running);
    const inbox: Notification[] = [];
    const socket = new RpcSocket(node, (method, params) => inbox.push([method, params]));
    const from = this.#random.chance(SNAPSHOT_CHANCE) ? { snapshot: true } : { after: this.cursor };
    const asked = `A watch of ${this.topic} on ${node.id} with ${JSON.stringify(from)}`;
    try {
      const reply = await socket.call("watch/subscribe", { namespace: this.topic, ...from }, SUBSCRIBE_TIMEOUT_MS);
      if ("lost" in reply || ("failure" in reply && EXCUSED.includes(reply.failure.code))) return;
      const after = "result" in reply ? (reply.result as { seq: number }).seq : undefined;
      // The cursor is always within the history kept, and a snapshot is never older than what a client has seen.
      if (after === undefined || after < this.cursor || after !== (from.after ?? after)) {
        throw new Error(`${asked}, having seen seq ${this.cursor}, was answered ${JSON.stringify(reply)}`);
      }
      const watch: Watch = { name: asked, namespace: this.topic, after, events: [] };
      this.watches.push(watch);
      await this.#listen(socket, inbox, watch);
    } finally {
      socket.close();
    }
  }

  async #listen(socket: RpcSocket, inbox: Notification[], watch: Watch): Promise<void> {
    const leaveAt = performance.now() + this.#random.int(STAY_MS.min, STAY_MS.max);
    const pages: Entry[] = [];
    do {
      await Bun.sleep(POLL_MS);
      for (const [method, params] of inbox.splice(0)) {
        if (method === "watch/reset") return;
        this.cursor = record(watch, pages, [method, params]) ?? this.cursor;
      }
    } while (!this.#stopped && !socket.closed && performance.now() < leaveAt);
  }
}

/** Adds a notification to the watch, and gives the seq that it brings the watcher to. */
function record(watch: Watch, pages: Entry[], [method, params]: Notification): number | undefined {
  const { seq, items, done } = params as { seq: number; items: Entry[]; done: boolean };
  if (method === "watch/change") watch.events.push(toChange(params as Change));
  else if (method === "watch/progress") watch.events.push({ progress: seq });
  else if (method !== "watch/snapshot" || watch.events.length > 0 || seq !== watch.after) {
    throw new Error(`${watch.name} was sent an unexpected ${method}: ${JSON.stringify(params)}`);
  } else {
    pages.push(...items.map(toEntry));
    if (!done) return undefined;
    watch.snapshot = pages;
  }
  return seq;
}
