/**
 * The messages of all queues. Every change goes through here, which keeps its queue's counts in step.
 *
 * One index has each state's messages in the order in which they are next wanted, so nothing is ever passed over: a
 * receive costs the same however many are delayed or blocked. Dead messages have a table of their own, so that the oldest
 * live one is simply the first. So do large payloads, since SQLite writes all of a row again at each change.
 */
import { type Cargo, cargo, type Shift } from "../../fsm/cargo.ts";
import type { KvStore } from "../../storage/kv-store.ts";
import { type Stored, Table } from "../../storage/table.ts";
import type { Layout, TableShape } from "../../storage/table-sql.ts";
import type { Effort } from "../collections/effort.ts";
import type { Queue, State } from "./queue.ts";

const INLINE_CHARS = 1024;

export interface Message {
  owner: number;
  id: number;
  state: State;
  /** Orders it within its state: the steady time at which a delay or a delivery ends, or else minus its priority. */
  rank: number;
  priority: number;
  /** As JSON. */
  key: string | null;
  /** With a key: 0 for the one message of that key that may be delivered, and 1 for those behind it. */
  turn: number | null;
  attempts: number;
  redrives: number;
  /** What its last delivery's receipt ends with, while that can still be used. */
  nonce: string | null;
  /** Of the record that it was made of. */
  offset: number | null;
  /** The date, and the steady time. */
  sentAt: number;
  sentTime: number;
  /** Of its payload. */
  bytes: number;
  /** As JSON. */
  error: string | null;
  /** Empty if it is large. */
  payload: string;
}

export type StoredMessage = Stored<Message>;
export type Place = Pick<Message, "rank" | "id">;

type Body = Pick<Message, "owner" | "id" | "payload">;

const columns: TableShape<Message>["columns"] = {
  owner: "owner INTEGER NOT NULL",
  id: "id INTEGER NOT NULL",
  state: "state TEXT NOT NULL",
  rank: "rank INTEGER NOT NULL",
  priority: "priority INTEGER NOT NULL",
  key: "key TEXT",
  turn: "turn INTEGER",
  attempts: "attempts INTEGER NOT NULL",
  redrives: "redrives INTEGER NOT NULL",
  nonce: "nonce TEXT",
  offset: "record_offset INTEGER",
  sentAt: "sent_at INTEGER NOT NULL",
  sentTime: "sent_time INTEGER NOT NULL",
  bytes: "bytes INTEGER NOT NULL",
  error: "error TEXT",
  payload: "payload TEXT NOT NULL",
};

const LIVE: TableShape<Message> = {
  name: "queue_messages",
  columns,
  key: ["owner", "id"],
  indexes: {
    state: "(owner, state, rank, id)",
    line: "(owner, key, turn, id) WHERE turn IS NOT NULL",
    record: "(owner, id) WHERE record_offset IS NOT NULL",
  },
};
const DEAD: TableShape<Message> = { name: "queue_dead", columns, key: ["owner", "id"] };
const BODIES: TableShape<Body> = {
  name: "queue_bodies",
  columns: { owner: columns.owner, id: columns.id, payload: columns.payload },
  key: ["owner", "id"],
};

const IN_STATE = "WHERE owner = ? AND state = ? AND (rank, id) >= (?, ?) ORDER BY rank, id LIMIT ?";
const BY_ID = "WHERE owner = ? AND id >= ? ORDER BY id LIMIT ?";
export const FIRST_PLACE: Place = { rank: Number.MIN_SAFE_INTEGER, id: 0 };

export class Messages {
  readonly layouts: Layout[];
  readonly cargo: Cargo[];
  readonly #live: Table<Message>;
  readonly #dead: Table<Message>;
  readonly #bodies: Table<Body>;

  constructor(store: KvStore) {
    this.#live = new Table(store, LIVE);
    this.#dead = new Table(store, DEAD);
    this.#bodies = new Table(store, BODIES);
    this.layouts = [this.#live.layout, this.#dead.layout, this.#bodies.layout];
    const byId = { by: "owner", order: ["owner", "id"] satisfies (keyof Body)[] } as const;
    this.cargo = [
      ...[this.#live, this.#dead].map((table) => cargo({ table, ...byId, times: ["sentTime"], shifted })),
      cargo({ table: this.#bodies, ...byId }),
    ];
  }

  live(owner: number, id: number): StoredMessage | undefined {
    return this.#live.find(owner, id);
  }

  dead(owner: number, id: number): StoredMessage | undefined {
    return this.#dead.find(owner, id);
  }

  /** Up to `most` of them, in order. */
  inState(queue: Queue, state: State, most: number, from = FIRST_PLACE): StoredMessage[] {
    if (queue[state] === 0 || most <= 0) return [];
    const limit = Math.min(most, queue[state]);
    if (state === "dead") return [...this.#dead.search("key", BY_ID, [queue.id, from.id, limit])];
    const bindings = [queue.id, state, from.rank, from.id, limit];
    if (limit > 1) return [...this.#live.search("state", IN_STATE, bindings)];
    const first = this.#live.first("state", IN_STATE, bindings);
    return first ? [first] : [];
  }

  /** Those whose delay or delivery has ended by a steady time, in order. */
  due({ id }: Queue, state: "delayed" | "inFlight", time: number): Iterable<StoredMessage> {
    return this.#live.search("state", "WHERE owner = ? AND state = ? AND rank <= ? ORDER BY rank, id", [
      id,
      state,
      time,
    ]);
  }

  /** The one whose turn it is, if it has been given that, and otherwise the one that was sent first. */
  firstWithKey({ id }: Queue, key: string): StoredMessage | undefined {
    const line = "WHERE turn IS NOT NULL AND owner = ? AND key = ? ORDER BY turn, id LIMIT 1";
    return this.#live.first("line", line, [id, key]);
  }

  oldestLive({ id }: Queue): StoredMessage | undefined {
    return this.#live.first("key", BY_ID, [id, 0, 1]);
  }

  /** The oldest live one that was made of a record of the queue's present stream. */
  oldestRecord({ id, sourceId }: Queue): StoredMessage | undefined {
    const clause = "WHERE record_offset IS NOT NULL AND owner = ? AND id > ? ORDER BY id LIMIT 1";
    return this.#live.first("record", clause, [id, sourceId]);
  }

  payloadOf(message: Message): string {
    return message.payload || this.#bodyOf(message).payload;
  }

  add(queue: Queue, message: Message): void {
    const { owner, id, payload } = message;
    if (payload.length > INLINE_CHARS) {
      this.#bodies.insert({ owner, id, payload });
      message.payload = "";
    }
    this.#live.insert(message);
    count(queue, message, 1);
  }

  change(queue: Queue, message: StoredMessage, fields: Partial<Message>): void {
    const changed = { ...message, ...fields };
    const [from, to] = [this.#tableOf(message), this.#tableOf(changed)];
    if (from !== to) from.delete(message);
    to.put(from === to ? message : undefined, changed);
    count(queue, message, -1);
    count(queue, changed, 1);
  }

  remove(queue: Queue, message: StoredMessage): void {
    if (message.payload === "") this.#bodies.delete(this.#bodyOf(message));
    this.#tableOf(message).delete(message);
    queue.overdraft = Math.max(0, queue.overdraft - message.bytes);
    count(queue, message, -1);
  }

  /** For a queue that has been deleted. */
  clear(owner: number, effort: Effort): void {
    for (const table of [this.#live, this.#dead, this.#bodies] as Table<Body>[]) {
      const rows = effort.take(table.search("key", BY_ID, [owner, 0, -1]), ({ payload }) => payload.length);
      for (const row of rows) table.delete(row);
    }
  }

  #tableOf({ state }: Message): Table<Message> {
    return state === "dead" ? this.#dead : this.#live;
  }

  #bodyOf({ owner, id }: Message): Stored<Body> {
    const body = this.#bodies.find(owner, id);
    if (!body) throw this.#bodies.damaged("a message has lost its value");
    return body;
  }
}

function shifted({ state, rank }: Message, { ms }: Shift): Partial<Message> {
  return { rank: state === "delayed" || state === "inFlight" ? rank + ms : rank };
}

function count(queue: Queue, { state, rank, bytes, error }: Message, change: 1 | -1): void {
  queue[state] += change;
  queue.bytes += change * (bytes + (error === null ? 0 : Buffer.byteLength(error)));
  if (change === 1 && (state === "delayed" || state === "inFlight"))
    queue.timerAt = Math.min(queue.timerAt ?? rank, rank);
}
