/** The parts that make tenants take turns, each on its own. */
import { expect, test } from "bun:test";
import { Outflow } from "../../src/api/fairness/outflow.ts";
import { Pacer } from "../../src/api/fairness/pacer.ts";
import { Shares } from "../../src/api/fairness/shares.ts";
import { WriteQueue } from "../../src/api/fairness/write-queue.ts";
import { LIMITS } from "../../src/limits.ts";

const SHARED = { isShared: () => true };

test("however many tenants take what they can, a newcomer finds room", () => {
  const shares = new Shares(1000);
  const taken = ["a", "b", "c"].map((tenant) => {
    let count = 0;
    for (; shares.hasRoom(tenant); count++) shares.add(tenant, 1);
    return count;
  });
  expect([taken, shares.hasRoom("d")]).toEqual([[750, 188, 47], true]);
});

test("a tenant's job does not wait for another's line", async () => {
  const pacer = new Pacer(SHARED);
  const order = [];
  for (let at = 0; at < 1000; at++) pacer.later("busy", () => order.push(at));
  pacer.later("quiet", () => order.push("quiet"));
  await pacer.run("busy", () => {});
  expect(order.indexOf("quiet")).toBe(1);
  expect(order.filter((at) => at !== "quiet")).toEqual(Array.from({ length: 1000 }, (_, at) => at));
});

test("a tenant has a window of proposed writes, and the rest follow in order", async () => {
  const queue = new WriteQueue(SHARED, 60_000);
  const proposed = [];
  const gate = Promise.withResolvers();
  const write = (tenant, name) => queue.add(tenant, 100, () => proposed.push(name) && gate.promise);
  const all = Array.from({ length: 500 }, (_, at) => write("busy", at));
  all.push(write("quiet", "quiet"));
  expect(proposed).toEqual([...Array.from({ length: 32 }, (_, at) => at), "quiet"]);
  gate.resolve();
  await Promise.all(all);
  expect(proposed.filter((at) => at !== "quiet")).toEqual(Array.from({ length: 500 }, (_, at) => at));
});

test("stalled sockets are closed only once their backlog keeps another waiting, and never another tenant's", () => {
  const dropped = [];
  const outflow = new Outflow(() => {});
  const socketOf = (tenant, name) => ({ tenant, stalledMs: 0, confirm() {}, drop: () => dropped.push(name) });
  const [stalled, reading, waiting, other] = [
    socketOf("a", "stalled"),
    socketOf("a", "reading"),
    socketOf("a"),
    socketOf("b", "other"),
  ];
  outflow.set(stalled, 0.3 * LIMITS.unsentBytes);
  outflow.set(other, 1000);
  outflow.sweep(60_000);
  expect(dropped).toEqual([]);
  outflow.set(reading, 2000);
  outflow.set(reading, 1000);
  expect([outflow.hasRoomOrWait(waiting), outflow.hasRoomOrWait(other)]).toEqual([false, true]);
  outflow.sweep(100);
  expect(dropped).toEqual(["stalled"]);
});
