/** Reads what a replica holds of the traffic from its rows, with plain SQL, and holds its byte counts against them. */
import { extractTenantId, tenantBounds } from "../../src/namespace/grammar.ts";
import type { FinalQueue, FinalStream, Holdings, MessageState, Plan } from "../history/traffic/index.ts";
import { QUEUES, SERIES, STREAMS } from "../history/traffic/index.ts";
import type { State } from "../support/state.ts";
import { Violation } from "./scheduler.ts";
import { itemOf } from "./traffic-calls.ts";

type Line = { offset: number; payload: string };
type MessageRow = { id: number; state: MessageState | "blocked"; payload: string; error: string | null };

const MESSAGES = `SELECT id, state, coalesce(body.payload, message.payload) AS payload, error
  FROM (SELECT * FROM queue_messages UNION ALL SELECT * FROM queue_dead) AS message
  LEFT JOIN queue_bodies AS body USING (owner, id) WHERE owner = ? ORDER BY id`;

const bytesOf = (texts: (string | null)[]): number =>
  texts.reduce((sum, text) => sum + Buffer.byteLength(text ?? ""), 0);

class Rows {
  readonly #state: State;
  readonly #namespace: string;
  /** What the tenant should be charged for the collections that have been read. */
  readonly usage = { keys: 0, bytes: 0 };
  /** Each count that differs from its rows. */
  readonly differences: string[] = [];

  constructor(state: State, namespace: string) {
    this.#state = state;
    this.#namespace = namespace;
  }

  stream(name: string): FinalStream {
    const { floor, last, records, bytes } = this.#state.streams.catalog.require({ namespace: this.#namespace, name });
    const lines = this.#linesAfter(name, floor);
    this.charge(name, bytes, bytesOf(lines.map(({ payload }) => payload)));
    const counts = { firstOffset: floor + 1, lastOffset: last, records };
    return { counts, records: lines.map(({ offset, payload }) => ({ offset, ...itemOf(payload) })) };
  }

  queue(name: string): FinalQueue {
    const { queues, fsm } = this.#state;
    const queue = queues.catalog.require({ namespace: this.#namespace, name });
    const rows = [...fsm.store.iterate<MessageRow>(MESSAGES, queue.id)];
    this.charge(name, queue.bytes, bytesOf(rows.flatMap(({ payload, error }) => [payload, error])));
    const backlog = queue.source === null ? [] : this.#linesAfter(queue.source, queue.cursor);
    rows.push(
      ...backlog.map(
        ({ payload }, at): MessageRow => ({ id: queue.lastId + 1 + at, state: "ready", payload, error: null }),
      ),
    );
    const { ready, delayed, inFlight, dead } = queues.describe(queue, fsm.store.applied.time) as FinalQueue["counts"];
    return {
      counts: { ready, delayed, inFlight, dead },
      messages: rows.map(({ id, state, payload }) => ({
        id,
        state: state === "blocked" ? "ready" : state,
        ...itemOf(payload),
      })),
    };
  }

  charge(name: string, counted: number, bytes: number): void {
    if (counted !== bytes) this.differences.push(`${name} counts ${counted} bytes, and has ${bytes}`);
    this.usage.keys++;
    this.usage.bytes += Buffer.byteLength(name) + bytes;
  }

  #linesAfter(name: string, after: number): Line[] {
    const { id } = this.#state.streams.catalog.require({ namespace: this.#namespace, name });
    const sql = "SELECT first, lines FROM stream_blocks WHERE owner = ? ORDER BY first";
    return [...this.#state.fsm.store.iterate<{ first: number; lines: string }>(sql, id)]
      .flatMap(({ first, lines }) =>
        Array.from(lines.matchAll(/\t(.*)\n/g), ([, payload = ""], at) => ({ offset: first + at, payload })),
      )
      .filter(({ offset }) => offset > after);
  }
}

/** Call it after a commit, when no row waits in memory. `miscount` is set if some bytes are counted wrongly. */
export function readHoldings(node: string, state: State, plan: Plan): { holdings: Holdings; miscount?: Violation } {
  const { namespace, counter } = plan;
  const tenant = extractTenantId(namespace);
  const rows = new Rows(state, namespace);
  const series = state.series.catalog.find({ namespace, name: SERIES });
  const holdings = {
    node,
    seq: state.history.seq,
    counter: JSON.parse(state.keys.get(counter, 0)?.value ?? "null"),
    points: series?.points ?? 0,
    streams: Object.fromEntries(STREAMS.map((name) => [name, rows.stream(name)])),
    queues: Object.fromEntries(QUEUES.map((name) => [name, rows.queue(name)])),
  } as Holdings;
  if (series) rows.charge(SERIES, series.bytes, series.bytes);
  const { first, end } = tenantBounds(tenant);
  for (const { key, value } of state.keys.between({ namespace: first, key: "" }, end))
    rows.charge(key, value.length, Buffer.byteLength(value));
  const { usage } = state.tenants.get(tenant);
  if (!Bun.deepEquals(usage, rows.usage))
    rows.differences.push(`the tenant is charged ${JSON.stringify(usage)} for ${JSON.stringify(rows.usage)}`);
  const [difference] = rows.differences;
  return { holdings, miscount: difference ? new Violation("wrong-counts", `On ${node}, ${difference}`) : undefined };
}
