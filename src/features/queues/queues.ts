/** The state of all queues, put together: their catalog, their messages, their streams, and their upkeep. */
import type { Context, Family } from "../../fsm/command.ts";
import { Catalog } from "../collections/catalog.ts";
import type { Effort } from "../collections/effort.ts";
import type { Named } from "../collections/names.ts";
import { shownOf } from "../collections/operations.ts";
import type { Engine } from "../feature.ts";
import type { Streams } from "../streams/commands.ts";
import type { Tenants } from "../tenants/commands.ts";
import { Lifecycle } from "./lifecycle.ts";
import { Messages } from "./messages.ts";
import { Overdrafts } from "./overdrafts.ts";
import { blankQueue, COLUMNS, type Queue, readyIn } from "./queue.ts";
import { SOURCES_INDEX, Sources } from "./sources.ts";

export class Queues implements Family {
  readonly tables: Family["tables"];
  readonly cargo: Family["cargo"];
  readonly handlers = [];
  readonly catalog: Catalog<Queue>;
  readonly messages: Messages;
  readonly lifecycle: Lifecycle;
  readonly sources: Sources;
  /** Told of a queue that may have something to give out. It may yet be undone. */
  onOffer: (queue: Named) => void = () => {};

  constructor(engine: Engine, streams: Streams, tenants: Tenants) {
    const { store } = engine;
    const messages = new Messages(store);
    const lifecycle = new Lifecycle(messages);
    const catalog = new Catalog<Queue>(engine, tenants, {
      noun: "queue",
      table: "queues",
      columns: COLUMNS,
      indexes: { source: SOURCES_INDEX },
      indexed: ["source"],
      summed: ["ready", "blocked", "backlog", "delayed", "inFlight", "dead", "bytes"],
      times: ["timerAt"],
      onMove: (before, after) => this.sources.onChange(before, after),
      blank: blankQueue,
      describe: (queue, time) => this.describe(queue, time),
      tend: (queue, effort, context) => this.#tend(queue, effort, context),
      clear: (id, effort) => messages.clear(id, effort),
      lastNumber: ({ lastId, backlog }) => lastId + backlog,
      onRemoved: (queue, { time }) => this.sources.release(queue, time),
      onChange: (before, after) => {
        overdrafts.onChange(before, after);
        this.sources.onChange(before, after);
        if (after && after.ready + after.backlog > 0) this.onOffer(after);
      },
    });
    const overdrafts: Overdrafts = new Overdrafts(store, catalog);
    const save = (queue: Queue, time: number): void => this.save(queue, time);
    this.sources = new Sources({ store, catalog, streams, messages, lifecycle, overdrafts, save });
    [this.catalog, this.messages, this.lifecycle] = [catalog, messages, lifecycle];
    this.tables = [...messages.layouts, overdrafts.layout];
    this.cargo = [...messages.cargo, overdrafts.cargo];
  }

  reload(): void {
    this.sources.reload();
  }

  /** How many messages a receive might be given now. If that is not 0, a receive has an effect. */
  offered(named: Named): number {
    const queue = this.catalog.find(named);
    return queue ? queue.ready + (this.sources.mayPull(queue, 1) ? queue.backlog : 0) : 0;
  }

  describe(queue: Queue, time: number): object {
    const { visibilityMs, maxAttempts, backoffMs, maxMessages, delayed, inFlight, dead, bytes } = queue;
    const source = queue.source === null ? null : { stream: queue.source, after: queue.sourceAfter ?? undefined };
    const [record] = this.sources.backlogOf(queue);
    const oldest = Math.min(time, this.messages.oldestLive(queue)?.sentTime ?? time, record?.time ?? time);
    return {
      ...shownOf(queue),
      ...{ visibilityMs, maxAttempts, backoffMs, maxMessages, source },
      ...{ ready: readyIn(queue), delayed, inFlight, dead, oldestAgeMs: Math.floor(time - oldest), bytes },
    };
  }

  /** For a change that no quota may refuse. */
  save(queue: Queue, time: number): void {
    this.catalog.saveAnyway(this.scheduled(queue, time));
  }

  /** Sets when a draft next needs upkeep. A queue with nothing to wait for needs none, and so costs no log entry. */
  scheduled(queue: Queue, time: number): Queue {
    if (queue.delayed + queue.inFlight === 0) queue.timerAt = null;
    queue.dueAt = this.sources.isPullDue(queue) ? Math.min(queue.dueAt ?? time, time) : queue.timerAt;
    return queue;
  }

  /** Brings a draft up to date with the time, and with its stream for receivers that want this many. */
  catchUp(queue: Queue, wanted: number, effort: Effort, time: number): void {
    const { dead } = queue;
    this.lifecycle.advance(queue, effort, time);
    if (queue.dead > dead) this.sources.release(queue, time);
    if (wanted === 0 || queue.ready < wanted) this.sources.pull(queue, wanted, effort);
  }

  #tend(queue: Queue, effort: Effort, { time }: Context): void {
    this.catchUp(queue, 0, effort, time);
    this.scheduled(queue, time);
  }
}
