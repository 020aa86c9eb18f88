/** Redis's writes as the state machine applies them, at moments that a real cluster does not let a test choose. */
import { expect, test } from "bun:test";
import { LIMITS } from "../../../src/limits.ts";
import { COMMAND_VERSION } from "../../../src/versions.ts";
import { Machine, NAMESPACE } from "../../fsm/machine.ts";
import { freshSeed, Random } from "../../support/random.ts";
import { RandomCommands } from "./random-commands.ts";

const batchOf = (units) => ({ namespace: NAMESPACE, protocol: 2, actor: "test", units });
const run = (machine, ...units) => machine.run("redis/batch", batchOf(units));
const watch = (machine, key) => machine.state.redis.watch({ namespace: NAMESPACE, key }, machine.time, machine.time);
const holds = (machine, watched) => run(machine, { watches: [watched], steps: [] })[0] !== null;

test("a key that had expired when it was watched has not changed by being cleared away", () => {
  using machine = new Machine();
  run(machine, ["set", "k", "v", "px", "10"]);
  machine.time += 10;
  const watched = watch(machine, "k");
  expect(holds(machine, watched)).toBe(true);
  machine.settle();
  expect(holds(machine, watched)).toBe(true);
  run(machine, ["set", "k", "v"], ["del", "k"]);
  expect(holds(machine, watched)).toBe(false);
});

test.each([
  [
    "its tombstone has been purged",
    (machine) => Object.assign(machine, { time: machine.time + 2 * LIMITS.tombstoneMs }).settle(),
  ],
  ["its tenant has been deleted", (machine) => machine.run("tenant/delete", { id: "a", most: 1000 })],
])("a missing key that was made and deleted aborts a watch after %s", (_, forget) => {
  using machine = new Machine();
  const watched = watch(machine, "k");
  run(machine, ["set", "k", "v"], ["del", "k"]);
  forget(machine);
  expect(machine.state.keys.tombstone({ namespace: NAMESPACE, key: "k" })).toBeUndefined();
  expect(holds(machine, watched)).toBe(false);
});

test("a retried batch applies once, and its answer goes when a later one says that it is settled", () => {
  using machine = new Machine();
  const tag = (id, settled, credential = "c") => ({ credential, id, fingerprint: "f", settled });
  const increment = (request) => machine.run("redis/batch", batchOf([["incr", "n"]]), { request });
  const isRemembered = (id) => machine.state.fsm.requests.recall(tag(id)) !== undefined;
  expect([increment(tag("1")), increment(tag("1"))]).toEqual([[":1\r\n"], [":1\r\n"]]);
  increment(tag("2", ["1"], "another"));
  expect(isRemembered("1")).toBe(true);
  increment(tag("2", ["1", "2", "never"]));
  expect([isRemembered("1"), isRemembered("2")]).toEqual([false, true]);
});

test("a leader keeps out of the log a batch that could not be applied", () => {
  using machine = new Machine();
  const vet = (units, version = COMMAND_VERSION) =>
    machine.state.fsm.vet({ type: "redis/batch", args: batchOf(units) }, version)?.code;
  for (const unit of [[], ["lpush", "k"], ["set", "k", 1], { flushFrom: "" }, { steps: [] }, null])
    expect(vet([unit])).toBe("invalid_request");
  expect([vet([["set"]]), vet([["set", "k", "v"]], 1)]).toEqual([undefined, "conflict"]);
  expect(run(machine, ["set"])).toEqual([expect.stringContaining("wrong number of arguments")]);
});

test.each([1, Number(process.env.FUZZ_SEED ?? freshSeed())])(
  "a replica that keeps restarting gives the same replies and state (FUZZ_SEED=%d)",
  async (seed) => {
    const random = new Random(seed);
    const source = new RandomCommands(random);
    using steady = new Machine();
    using restarting = new Machine({ budgets: { recentBytes: 500, commitBytes: 1, sliceBytes: 1 } });
    const commands = () =>
      Array.from({ length: 8 }, () => source.next())
        .flat()
        .map(([name, ...rest]) => [name.toLowerCase(), ...rest])
        .filter(([name]) => steady.state.redis.commands.has(name));
    for (let round = 0; round < 150; round++) {
      const steps = commands().map((argv) => ({ namespace: NAMESPACE, argv }));
      const args = batchOf([...commands(), { watches: [watch(steady, "n")], steps }]);
      steady.time = restarting.time += random.pick([0, 1, 2_000_000]);
      expect(steady.state.fsm.vet({ type: "redis/batch", args }, COMMAND_VERSION)).toBeUndefined();
      expect(restarting.run("redis/batch", args)).toEqual(steady.run("redis/batch", args));
      if (round % 10 === 0) await restarting.install(restarting.image());
    }
    expect(steady.state.history.seq).toBeGreaterThan(200);
    expect(restarting.hash()).toBe(steady.hash());
  },
);
