/**
 * Consumer groups: queues that get the records of a stream.
 *
 * A group must get each record once and in order. Its cursor moves in the command that makes the messages, and the stream
 * drops nothing beyond the oldest record that a group has yet to finish. Records are made messages only a few hundred ahead
 * of the receivers, so a group that is far behind stores little.
 */
import { ApiError, tooLarge } from "../../errors.ts";
import { afterwards, type Context, tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, tenantBounds } from "../../namespace/grammar.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import type { Catalog } from "../collections/catalog.ts";
import { Effort, SLICE_ROWS } from "../collections/effort.ts";
import { Lookups } from "../collections/lookups.ts";
import { type Named, pathOf } from "../collections/names.ts";
import type { Streams } from "../streams/commands.ts";
import { requireKept } from "../streams/cursor.ts";
import type { StreamRecord } from "../streams/records.ts";
import type { Groups } from "../streams/retention.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { Messages } from "./messages.ts";
import type { Overdrafts } from "./overdrafts.ts";
import type { Queue, Settings } from "./queue.ts";

export const SOURCES_INDEX = "(namespace, source, name) WHERE source IS NOT NULL";

/** How far ahead records are made messages. */
const WINDOW = { messages: 400, bytes: 4 * 1024 * 1024 };
/** Ids are skipped only up to here, which leaves more than can ever be used one by one. */
const LAST_SKIPPED_ID = 1e14;

interface Needs {
  store: KvStore;
  catalog: Catalog<Queue>;
  streams: Streams;
  messages: Messages;
  lifecycle: Lifecycle;
  overdrafts: Overdrafts;
  /** Saves a draft that has only taken records. */
  save(queue: Queue, time: number): void;
}

export class Sources implements Groups {
  readonly #needs: Needs;
  /** The names of each stream's groups. */
  readonly #groups: Lookups<string>;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#groups = new Lookups(needs.store);
  }

  reload(): void {
    this.#groups.clear();
  }

  onChange(before: Queue | undefined, after: Queue | undefined): void {
    if ((before?.source ?? null) === (after?.source ?? null)) return;
    for (const stream of [sourceOf(before), sourceOf(after)]) if (stream) this.#groups.forget(pathOf(stream));
  }

  slowest(stream: Named): ReturnType<Groups["slowest"]> {
    let slowest: ReturnType<Groups["slowest"]>;
    for (const name of this.#groupsOf(stream)) {
      const queue = this.#needs.catalog.require({ namespace: stream.namespace, name });
      const finished = (this.#needs.messages.oldestRecord(queue)?.offset ?? queue.cursor + 1) - 1;
      if (!slowest || finished < slowest.finished) slowest = { name, finished };
    }
    return slowest;
  }

  /** All the groups of one command share one slice of work, and upkeep does the rest. */
  onAppend(stream: Named, context: Context): void {
    if (this.#groupsOf(stream).length === 0) return;
    afterwards(context, `groups ${pathOf(stream)}`, () => {
      const { catalog, streams, save } = this.#needs;
      const { floor, last } = streams.catalog.require(stream);
      for (const name of this.#groupsOf(stream)) {
        const queue = { ...catalog.require({ namespace: stream.namespace, name }) };
        // A stream that was deleted and made again may begin further on.
        queue.cursor = Math.max(queue.cursor, floor);
        queue.backlog = last - queue.cursor;
        const effort = new Effort(SLICE_ROWS - tally(context, "pulledRows", 0));
        const { rows } = effort;
        this.pull(queue, 0, effort);
        tally(context, "pulledRows", rows - effort.rows);
        save(queue, context.time);
      }
    });
  }

  /** A queue keeps its place in its stream unless it is given another stream, or another `after`. */
  set(queue: Queue, source: Settings["source"], actor: string, context: Context): void {
    const { stream: name = null, after = null } = source ?? {};
    if (name === queue.source && (after === null || after === queue.sourceAfter)) return;
    const { namespace } = queue;
    if (name !== queue.source && queue.backlog > 0)
      throw behind(queue, "which it would lose. Give the same source again, or purge the queue first.");
    if (name !== null && name !== queue.source) this.#requireRoom(queue, { namespace, name });
    const stream = name === null ? undefined : this.#needs.streams.ensure({ namespace, name, actor }, context);
    const cursor = after ?? stream?.floor ?? 0;
    if (stream) requireKept(cursor, stream);
    this.release(queue, context.time);
    skipIds(queue);
    const backlog = (stream?.last ?? 0) - cursor;
    Object.assign(queue, { source: name, sourceAfter: after, sourceId: queue.lastId, cursor, backlog });
    this.pull(queue, 0, new Effort());
  }

  /** Call before messages are sent to a queue directly. They go ahead of its backlog, which one with a key must not. */
  makeWay(queue: Queue, hasKeys: () => boolean): void {
    if (queue.backlog === 0) return;
    if (hasKeys()) throw behind(queue, "which a message with a key might overtake. Append it to the stream instead.");
    skipIds(queue);
  }

  /** For a purge. */
  dropBacklog(queue: Queue): void {
    const { lastId, cursor, backlog } = queue;
    Object.assign(queue, { lastId: lastId + backlog, cursor: cursor + backlog, backlog: 0 });
  }

  /** Whether `pull` would take a record, for receivers that want this many. */
  mayPull(queue: Queue, wanted: number, window = WINDOW.messages): boolean {
    if (queue.backlog === 0) return false;
    const { overdrafts } = this.#needs;
    if (!overdrafts.hasRoom(queue)) return queue.ready < wanted && overdrafts.hasCredit(queue);
    return queue.ready < Math.max(wanted, queue.bytes < WINDOW.bytes ? window : 1);
  }

  /** Whether it has records to take, but no room for them and nothing that a worker could finish to make some. */
  isStuck(queue: Queue): boolean {
    return queue.backlog > 0 && queue.ready + queue.delayed + queue.inFlight === 0 && !this.mayPull(queue, 1);
  }

  /** Whether it is worth a log entry of its own. */
  isPullDue(queue: Queue): boolean {
    return this.mayPull(queue, 0, WINDOW.messages / 2);
  }

  pull(queue: Queue, wanted: number, effort: Effort): void {
    if (effort.isSpent || !this.mayPull(queue, wanted)) return;
    for (const { offset, payload, timestamp, time } of this.backlogOf(queue)) {
      if (!this.#needs.overdrafts.hasRoom(queue)) queue.overdraft += Buffer.byteLength(payload);
      this.#needs.lifecycle.arrive(queue, { payload, priority: 0, offset, sentAt: timestamp, sentTime: time });
      queue.cursor = offset;
      queue.backlog--;
      effort.spend(payload.length);
      if (effort.isSpent || !this.mayPull(queue, wanted)) return;
    }
  }

  /** The records that have yet to be made messages, without the first `skipped`. */
  backlogOf(queue: Queue, skipped = 0): Iterable<StreamRecord> {
    const named = queue.backlog > skipped && sourceOf(queue);
    const { catalog, records } = this.#needs.streams;
    return named ? records.after(catalog.require(named), queue.cursor + skipped) : [];
  }

  /** Call when a group has finished records, or no longer wants them. */
  release(queue: Queue, time: number): void {
    const stream = sourceOf(queue);
    if (stream) this.#needs.streams.release(stream, time);
  }

  #requireRoom(queue: Queue, stream: Named): void {
    if (this.#groupsOf(stream).length >= LIMITS.groupsPerStream)
      throw tooLarge("This stream", LIMITS.groupsPerStream, "queues that have it as their source");
    const { first, end } = tenantBounds(extractTenantId(queue.namespace));
    const own = "WHERE source IS NOT NULL AND namespace >= ? AND namespace < ?";
    const most = LIMITS.groupsPerTenant;
    if (queue.source === null && this.#needs.catalog.rows.count("source", own, [first, end], most) >= most)
      throw tooLarge("This tenant", most, "queues with a source");
  }

  #groupsOf(stream: Named): string[] {
    const { catalog } = this.#needs;
    if (catalog.size === 0) return [];
    return this.#groups.get(pathOf(stream), () => {
      const clause = "WHERE source IS NOT NULL AND namespace = ? AND source = ? ORDER BY name";
      return Array.from(catalog.rows.search("source", clause, [stream.namespace, stream.name]), ({ name }) => name);
    });
  }
}

/** A peek shows the backlog with the ids that it would get. No other message may then be given one of those. */
function skipIds(queue: Queue): void {
  if (queue.backlog > 0 && queue.lastId + queue.backlog > LAST_SKIPPED_ID)
    throw tooLarge("This queue", LAST_SKIPPED_ID, "ids");
  queue.lastId += queue.backlog;
}

function behind({ source, backlog }: Queue, consequence: string): ApiError {
  const cause = `This queue has yet to take ${backlog} records of the stream ${JSON.stringify(source)}`;
  return new ApiError("conflict", `${cause}, ${consequence}`, { stream: source });
}

function sourceOf(queue: Queue | undefined): Named | undefined {
  return queue?.source ? { namespace: queue.namespace, name: queue.source } : undefined;
}
