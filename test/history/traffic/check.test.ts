/** The checker of streams and queues passes a correct history, and names each way of spoiling it. */
import { expect, test } from "bun:test";
import { checkTraffic, type TrafficHistory } from "./index.ts";

const counter = { namespace: "tenant:t/traffic", key: "finished" };
const item = (value, key = "k") => ({ value, key });
const record = (offset, value) => ({ offset, ...item(value) });
const given = (id, value, receipt, attempts = 1) => ({ id, ...item(value), receipt, attempts });
const settled = { done: 1, stale: [] };
const LOST = { lost: "timeout" };
const CONFLICT = { failure: { code: "conflict" } };
const finish = (id, receipt) => ({
  operations: [
    { op: "ack", name: "jobs", receipts: [receipt] },
    { op: "increment", ...counter },
    { op: "append", name: "done", records: [{ value: id }] },
  ],
});

/** One call after the other. Of the jobs a, b and c, with one key, a is finished at its second attempt and b is dead. */
function story() {
  const script = {
    append1: ["stream/append", { name: "events", records: [item("x"), item("y")] }, { first: 1, last: 2 }],
    append2: ["stream/append", { name: "events", records: [item("z")], ifLast: 2 }, { first: 3, last: 3 }],
    read: ["stream/read", { name: "events", after: 1 }, { records: [record(2, "y"), record(3, "z")], lastOffset: 3 }],
    takeX: ["queue/receive", { name: "group" }, { messages: [given(1, "x", "x1")] }],
    ackX: ["queue/ack", { name: "group", receipts: ["x1"] }, settled],
    trim: ["stream/trim", { name: "events", through: 3 }, { firstOffset: 2 }],
    takeY: ["queue/receive", { name: "group" }, { messages: [given(2, "y", "y1")] }],
    send: ["queue/send", { name: "jobs", messages: [item("a"), item("b"), item("c")] }, { ids: [1, 2, 3] }],
    takeA: ["queue/receive", { name: "jobs" }, { messages: [given(1, "a", "a1")] }],
    retakeA: ["queue/receive", { name: "jobs" }, { messages: [given(1, "a", "a2", 2)] }],
    lateNack: ["queue/nack", { name: "jobs", receipts: ["a1"] }, { done: 0, stale: ["a1"] }],
    finishA: ["kv/batch", finish("finishA", "a2"), { results: [settled, {}, { first: 1, last: 1 }] }],
    ackAgain: ["queue/ack", { name: "jobs", receipts: ["a2"] }, { done: 0, stale: ["a2"] }],
    takeB: ["queue/receive", { name: "jobs" }, { messages: [given(2, "b", "b1")] }],
    buryB: ["queue/nack", { name: "jobs", receipts: ["b1"], dead: true }, settled],
    takeC: ["queue/receive", { name: "jobs" }, { messages: [given(3, "c", "c1")] }],
  };
  const calls = Object.fromEntries(
    Object.entries(script).map(([id, [method, params, result]], at) => [
      id,
      { id, method, params, attempts: [{ start: 10 * at, end: 10 * at + 1, reply: { result } }] },
    ]),
  );
  const increment = { ...counter, op: "set", value: 1, version: 2, seq: 2, actor: "finishA" };
  const stream = (firstOffset, records) => ({
    counts: { firstOffset, lastOffset: firstOffset + records.length - 1, records: records.length },
    records,
  });
  const streams = {
    events: stream(2, [record(2, "y"), record(3, "z")]),
    ticks: stream(1, []),
    done: stream(1, [{ offset: 1, value: "finishA" }]),
    changes: stream(1, [{ offset: 1, key: counter.key, value: { ...increment } }]),
  };
  const held = (id, value, state) => ({ id, ...item(value), state });
  const jobs = {
    counts: { ready: 0, delayed: 0, inFlight: 1, dead: 1 },
    messages: [held(2, "b", "dead"), held(3, "c", "inFlight")],
  };
  const group = {
    counts: { ready: 1, delayed: 0, inFlight: 1, dead: 0 },
    messages: [held(2, "y", "inFlight"), held(3, "z", "ready")],
  };
  const node = { node: "n1", seq: 2, counter: 1, points: 1, streams, queues: { jobs, group } };
  return {
    ...{ calls, node, nodes: [node], log: [increment], ...streams, jobs, group, held, stream },
    answer: (id, reply) => Object.assign(calls[id].attempts[0], { reply }),
    resultOf: (id) => calls[id].attempts[0].reply.result,
    /** Makes a call happen just after another. */
    move(id, after) {
      const { end } = calls[after].attempts[0];
      Object.assign(calls[id].attempts[0], { start: end + 1, end: end + 2 });
    },
  };
}

type Edit = (told: ReturnType<typeof story>) => unknown;

function kindsAfter(edit: Edit): string[] {
  const told = story();
  edit(told);
  const plan = { namespace: "tenant:t/flow", counter, retention: {}, maxAttempts: 3 };
  const history = { plan, calls: Object.values(told.calls), startSeq: 1, log: told.log, holdings: told.nodes };
  return checkTraffic(history as TrafficHistory).map(({ kind }) => kind);
}

test.each<[string, Edit]>([
  ["as it is", () => {}],
  ["with the answer to an append lost", (s) => s.answer("append1", LOST)],
  ["with the answer to a send lost", (s) => s.answer("send", LOST)],
  ["with the answer to an ack lost", (s) => s.answer("ackX", LOST)],
  ["with the answer to a batch lost", (s) => s.answer("finishA", LOST)],
  ["with the answer to a nack lost", (s) => s.answer("buryB", LOST)],
  ["with an ack answered after the next receive", (s) => (s.calls.finishA.attempts[0].end = 1000)],
])("a correct history passes %s", (_how, edit) => {
  expect(kindsAfter(edit)).toEqual([]);
});

test.each<[string, string, Edit]>([
  ["a reader that misses a record", "offset-skipped", (s) => s.resultOf("read").records.shift()],
  ["a reader that is moved past one", "offset-skipped", (s) => s.resultOf("read").lastOffset++],
  ["an offset of no append", "offset-skipped", (s) => (s.node.streams.ticks = s.stream(2, []))],
  ["records that go without a trim", "offset-skipped", (s) => delete s.calls.trim],
  ["a reader that gets one again", "offset-repeated", (s) => s.resultOf("read").records.unshift(record(1, "x"))],
  ["two appends at one offset", "offset-repeated", (s) => s.answer("append2", { result: { first: 2, last: 2 } })],
  [
    "a node with another record",
    "offset-repeated",
    (s) => {
      s.nodes.push(structuredClone(s.node));
      s.nodes[1].streams.events.records[0].value = "w";
    },
  ],
  ["a stream that has lost its end", "lost-write", (s) => (s.node.streams.events = s.stream(2, [record(2, "y")]))],
  ["a refused append that applied", "phantom-write", (s) => s.answer("append2", { failure: { code: "not_leader" } })],
  ["an ifLast that is passed over", "wrong-effect", (s) => (s.calls.append2.params.ifLast = 1)],
  ["appends against the order of time", "write-out-of-order", (s) => s.move("append1", "append2")],
  ["a read that ends too soon", "stale-read", (s) => s.answer("read", { result: { records: [], lastOffset: 1 } })],
  [
    "a gap that is not there",
    "wrong-answer",
    (s) => s.answer("read", { failure: { code: "history_gone", oldestOffset: 2 } }),
  ],
  [
    "a retry with other offsets",
    "retry-answered-differently",
    (s) => s.calls.append2.attempts.push({ start: 12, end: 13, reply: { result: { first: 4, last: 4 } } }),
  ],
  ["a change that is not captured", "broken-capture", (s) => (s.node.streams.changes = s.stream(1, []))],
  ["a change that is captured wrongly", "broken-capture", (s) => s.changes.records[0].value.version++],
  ["a trim of what a group has not finished", "unfinished-record-dropped", (s) => s.move("trim", "takeX")],
  ["a dead message that is gone", "message-lost", (s) => s.jobs.messages.shift()],
  ["a record that its group never gets", "message-lost", (s) => s.group.messages.pop()],
  ["a group with another record", "message-lost", (s) => (s.group.messages[1].value = "y")],
  ["a message that dies with attempts left", "message-lost", (s) => delete s.calls.buryB.params.dead],
  ["a message that is there twice", "phantom-write", (s) => s.jobs.messages.push(s.held(4, "c", "ready"))],
  ["a second ack", "acked-twice", (s) => s.answer("ackAgain", { result: settled })],
  [
    "a second ack, beside a batch without an answer",
    "acked-twice",
    (s) => {
      s.answer("ackAgain", { result: settled });
      s.answer("finishA", LOST);
    },
  ],
  [
    "a batch that applies with a stale receipt",
    "acked-twice",
    (s) => {
      s.answer("ackAgain", { result: settled });
      s.resultOf("finishA").results[0] = { done: 0, stale: ["a2"] };
    },
  ],
  ["an acked message that is still there", "acked-twice", (s) => s.jobs.messages.push(s.held(1, "a", "dead"))],
  ["an acked message that is given out", "acked-twice", (s) => s.move("takeA", "finishA")],
  ["a receipt that outlives its delivery", "stale-receipt-taken", (s) => s.answer("lateNack", { result: settled })],
  ["a batch that increments twice", "applied-twice", (s) => s.log.push({ ...s.log[0], seq: ++s.node.seq })],
  ["a refused batch that increments", "refused-write-applied", (s) => s.answer("finishA", CONFLICT)],
  ["a batch that does not increment", "lost-write", (s) => s.log.pop()],
  ["a batch that records no point", "wrong-effect", (s) => s.node.points--],
  ["a message that overtakes one in flight", "key-order", (s) => s.move("takeB", "takeA")],
  ["a message that overtakes one that waits", "key-order", (s) => s.move("takeC", "finishA")],
  [
    "two of a key at once, after a redrive",
    "key-order",
    (s) => {
      const call = (id, method, params, start, result) => {
        s.calls[id] = {
          id,
          method,
          params: { name: "jobs", ...params },
          attempts: [{ start, end: start + 1, reply: { result } }],
        };
      };
      call("redrive", "queue/redrive", { ids: [2] }, 200, { count: 1 });
      call("retakeB", "queue/receive", {}, 210, { messages: [given(2, "b", "b2")] });
      call("extendC", "queue/extend", { receipts: ["c1"] }, 220, settled);
    },
  ],
  ["a dead message that keeps its key", "message-stuck", (s) => (s.jobs.messages[1].state = "ready")],
  ["a queue's wrong count", "wrong-counts", (s) => s.jobs.counts.ready++],
  ["a stream's wrong count", "wrong-counts", (s) => s.events.counts.records++],
])("%s is reported as %s", (_what, kind, edit) => {
  expect(kindsAfter(edit)).toContain(kind);
});
