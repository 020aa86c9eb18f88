/** Random commands for streams, queues, series, Redis clients and eventual namespaces, mixed with the others. Their models are with their features' tests. */
import fc from "fast-check";
import { command, commandOf, NAMESPACES, scriptOf, step } from "./commands.ts";
import { START } from "./machine.ts";

const { constantFrom: oneOf, record, constant } = fc;
const some = (item) => fc.array(item, { minLength: 1, maxLength: 3 });

const named = { namespace: oneOf(NAMESPACES[0], NAMESPACES[0], NAMESPACES[2]), name: oneOf("m", "m", "n") };
const signed = { ...named, actor: constant("ed") };
const payload = oneOf("1", '2\t"k"', '3\t"k"\t{"a":"b"}', `"${"é".repeat(20_000)}"`);
const maxAgeMs = oneOf(null, 100, 5000);
const receipts = some(oneOf("1.a", "1.b", "2.a", "2.b", "3.a", "junk"));
const rows = record({ rows: oneOf(1, 20, 400) });
const redisCommand = oneOf(
  "set k 1 px 100",
  "incr k",
  "hset k/1 a b",
  "rename k k/1",
  "persist k",
  "getdel k",
  "flushdb",
).map((line) => line.split(" "));
const redisStep = record({ namespace: named.namespace, argv: redisCommand });
const capture = record({
  namespace: oneOf("tenant:a", NAMESPACES[0]),
  prefix: oneOf("", "k/"),
  snapshot: fc.boolean(),
});

const eventualWrite = fc
  .tuple(
    oneOf("a", "b", "c", "d"),
    oneOf(1, 1, 2, 3),
    fc.nat(3),
    oneOf(undefined, "1", '"v"'),
    oneOf(undefined, 100),
    oneOf("k", "k/1"),
  )
  .map(([digit, n, afterMs, value, ttlMs, key]) => ({
    track: digit.repeat(18),
    n,
    stamp: `${(START + afterMs).toString(16).padStart(12, "0")}000${n}-${digit.repeat(18)}`,
    basis: 1000,
    time: START,
    edits: [{ namespace: NAMESPACES[1], key, actor: "ed", value, ttlMs }],
    request: afterMs === 0 ? { credential: "c", id: `r${n}`, fingerprint: "f", answer: "null" } : undefined,
  }));

const GUESTS = {
  append: record({ ...signed, payloads: some(payload), ifLast: oneOf(undefined, undefined, 0, 2) }),
  send: record({ ...signed, messages: some(record({ payload, delayMs: oneOf(0, 100), priority: oneOf(0, 1) })) }),
  ack: record({ ...named, receipts }),
  record: record({
    ...signed,
    tagSets: constant('{}\n{"a":"b"}'),
    sets: constant([0, 1]),
    times: fc.tuple(oneOf(null, START), oneOf(START - 50, START + 4000)),
    values: fc.tuple(oneOf(0.1, -1e300), oneOf(1, 2)),
  }),
};
const guestStep = fc.oneof(
  ...Object.entries(GUESTS).map(([op, args]) => args.map((args) => ({ op, namespace: args.namespace, args }))),
);

const ARGUMENTS = {
  "kv/batchWithGuests": [6, some(fc.oneof(step, guestStep))],
  "stream/put": [
    4,
    record({ ...signed, maxAgeMs, maxRecords: oneOf(null, 2), maxBytes: oneOf(null, 50), capture: fc.option(capture) }),
  ],
  "stream/append": [8, GUESTS.append],
  "stream/trim": [2, record({ ...named, through: fc.nat(9) })],
  "queue/put": [
    4,
    record({
      ...signed,
      ...{ visibilityMs: oneOf(100, 5000), maxAttempts: oneOf(1, 2), backoffMs: oneOf(0, 100) },
      maxMessages: oneOf(null, 4),
      source: fc.option(record({ stream: named.name, after: oneOf(undefined, undefined, 1) })),
    }),
  ],
  "queue/send": [6, GUESTS.send],
  "queue/receive": [8, record({ ...named, count: oneOf(1, 5), nonce: oneOf("a", "b") })],
  "queue/ack": [3, GUESTS.ack],
  "queue/nack": [3, record({ ...named, receipts, error: oneOf(undefined, "e"), dead: fc.boolean() })],
  "queue/extend": [2, record({ ...named, receipts, visibilityMs: oneOf(0, 1000) })],
  "queue/redrive": [2, record({ ...named, ids: oneOf(undefined, [1, 2]) })],
  "queue/purge": [1, record({ ...named, state: oneOf(undefined, "ready", "inFlight", "dead") })],
  "series/put": [2, record({ ...signed, maxAgeMs, maxTagSets: oneOf(1, 10) })],
  "series/record": [4, GUESTS.record],
  "redis/batch": [
    5,
    record({
      namespace: named.namespace,
      protocol: oneOf(2, 3),
      actor: constant("ed"),
      units: some(fc.oneof(redisCommand, record({ watches: constant([]), steps: some(redisStep) }))),
    }),
  ],
  "mode/put": [
    2,
    record({
      namespace: constant(NAMESPACES[1]),
      mode: oneOf("eventual", "strong"),
      acks: constant("one"),
      trustTokensMs: constant(0),
      force: fc.boolean(),
    }),
  ],
  "mode/close": [1, record({ namespace: constant(NAMESPACES[1]), drainsFrom: fc.nat(170) })],
  "eventual/fold": [5, record({ writes: some(eventualWrite) })],
  "eventual/clear": [1, record({ horizon: oneOf(0, START + 1), maxRows: oneOf(1, 100) })],
  "series/reschedule": [1, rows],
  ...Object.fromEntries(
    ["stream", "queue", "series"].flatMap((noun) => [
      [`${noun}/delete`, [1, record(named)]],
      [`${noun}/upkeep`, [2, rows]],
    ]),
  ),
};

export const COLLECTION_TYPES = Object.keys(ARGUMENTS);
export const anyCommand = fc.oneof(command, commandOf(ARGUMENTS));
export const anyScript = scriptOf(anyCommand, 170);
