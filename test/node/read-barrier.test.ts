/** Reads that a leader confirmed for an entry that never committed. */
import { expect, test } from "bun:test";
import type { Clock } from "../../src/node/ports.ts";
import { ReadBarrier } from "../../src/node/read-barrier.ts";
import { Cores, members } from "../raft/cores.ts";

test("a read that waits for a lost noop is served once the next leader has confirmed a round", () => {
  const cores = new Cores(members("abc"), { a: [1, 1, 1, 1], b: [1], c: [1] });
  const c = cores.at("c");
  const barrier = new ReadBarrier(c.raft, { monotonic: () => 0 } as Clock, 1);
  const turn = () => {
    barrier.probe();
    barrier.ask();
    cores.settle();
    for (const { id, index } of c.reads.splice(0)) barrier.confirm(id, index);
    barrier.release(c.raft.log.commitIndex);
  };
  cores.loses = ({ message }) => message.type === "append" && message.entries.length > 0;
  cores.timeOut("a");
  cores.run(50, "a");
  const read = barrier.wait();
  turn();
  expect(Bun.peek.status(read)).toBe("pending");
  cores.isolate("a");
  cores.timeOut("b");
  turn();
  expect([c.raft.log.commitIndex, Bun.peek.status(read)]).toEqual([2, "fulfilled"]);
});
