/** One command does a bounded amount of work, and one that meets a bound changes nothing. */
import { expect, test } from "bun:test";
import { LIMITS } from "../../src/limits.ts";
import { COMMAND_VERSION } from "../../src/versions.ts";
import { Machine, NAMESPACE, step } from "./machine.ts";

const MIB_VALUE = JSON.stringify("x".repeat(LIMITS.valueBytes - 2));
const many = (count, make) => Array.from({ length: count }, (_, at) => make(String(at), at));
const objectOf = (names) => `{${names.map((name) => `"${name}":1`)}}`;

function expectRefusal(machine, type, args, error) {
  const before = [machine.state.history.seq, machine.state.tenants.get("a")];
  expect(machine.run(type, args)).toMatchObject(error);
  expect([machine.state.history.seq, machine.state.tenants.get("a")]).toEqual(before);
}

test("a batch may meet only so many stored bytes, whether they are live or expired", () => {
  using machine = new Machine();
  const checks = many(33, (key) => step("check", key));
  for (const { key } of checks) machine.write("set", key, { value: MIB_VALUE, ttlMs: 10 });
  expectRefusal(machine, "kv/batch", checks, { code: "too_large", index: 32 });
  machine.time += 10;
  expectRefusal(machine, "kv/batch", checks, { code: "overloaded", index: 32 });
  machine.settle();
  expect(machine.run("kv/batch", checks).results).toHaveLength(33);
});

test("a lease holds a bounded number of keys, and a batch ends a bounded number of leases", () => {
  using machine = new Machine();
  const leases = many(5, (id) => id);
  for (const lease of leases) {
    machine.run("lease/grant", { id: lease, tenant: "a", ttlMs: 10 });
    machine.run(
      "kv/batch",
      many(LIMITS.keysPerLease, (key) => step("set", `${lease}/${key}`, { value: "1", lease })),
    );
  }
  expectRefusal(machine, "kv/write", step("set", "extra", { value: "1", lease: "0" }), { code: "too_large" });
  machine.time += 10;
  expectRefusal(
    machine,
    "kv/batch",
    leases.map((lease) => step("delete", `${lease}/0`)),
    { code: "overloaded" },
  );
  const sizes = [];
  machine.state.fsm.onChanges.push((changes) => sizes.push(changes.length));
  machine.settle();
  expect(sizes).toEqual(leases.map(() => LIMITS.keysPerLease));
});

test("deleting by prefix gets through expired keys a slice at a time", () => {
  using machine = new Machine();
  machine.run(
    "kv/batch",
    many(15, (key) => step("set", key, { value: "1", ttlMs: 1 })),
  );
  machine.write("set", "live", { value: "1" });
  machine.time += 1;
  const args = { namespace: NAMESPACE, prefix: "", actor: "test", maxKeys: 10, maxBytes: 1_000_000 };
  expect(machine.run("kv/deletePrefix", args)).toMatchObject({ deleted: 0, hasMore: true });
  expect(machine.run("kv/deletePrefix", args)).toMatchObject({ deleted: 1, hasMore: false });
});

test("patches are bounded in members and in what they produce", () => {
  using machine = new Machine();
  const half = step("patch", "k", { value: objectOf(many(LIMITS.patchMembers / 2, (name) => name)) });
  expect(machine.run("kv/batch", [half, half]).results).toHaveLength(2);
  expectRefusal(machine, "kv/batch", [half, half, half], { code: "too_large", limit: LIMITS.patchMembers, index: 2 });
  const large = step("patch", "k", { value: `{"text":"${"x".repeat(LIMITS.valueBytes - 100)}"}` });
  expectRefusal(machine, "kv/write", large, { code: "too_large", limit: LIMITS.valueBytes });
});

test("a large value counts as unchanged only with its members in the same order", () => {
  using machine = new Machine();
  const versions = (count) => {
    const names = many(count, (name) => name);
    const assert = (order) => machine.write("assert", `k${count}`, { value: objectOf(order), source: "s" }).version;
    return [names, names, names.toReversed()].map(assert);
  };
  expect(versions(1000)).toEqual([1, 1, 1]);
  expect(versions(20_000)).toEqual([1, 1, 2]);
});

test("sources and kinds are bounded in number", () => {
  using machine = new Machine();
  const assert = (source) => step("assert", "k", { value: "1", source });
  machine.run("kv/batch", many(LIMITS.sourcesPerKey, assert));
  expectRefusal(machine, "kv/write", assert("extra"), { code: "too_large" });
  const kind = (name) => ({ name, namespace: NAMESPACE, keyPrefix: "", schema: null, skipUnchanged: false });
  for (const one of many(LIMITS.kinds, kind)) machine.run("kind/put", one);
  expectRefusal(machine, "kind/put", kind("extra"), { code: "too_large" });
  expect(machine.run("kind/put", { ...kind("0"), skipUnchanged: true }).version).toBe(2);
});

test("a batch runs out of schema budget at the same operation on a replica that has just started", () => {
  using warm = new Machine();
  const schema = '{"items":{"pattern":"^(a|b)*$","not":{"enum":[1,{"a":1}]}}}';
  warm.run("kind/put", { name: "n", namespace: NAMESPACE, keyPrefix: "", schema, skipUnchanged: false });
  const batch = many(1000, (key) => step("set", key, { value: JSON.stringify(["ab".repeat(500), { a: 2 }]) }));
  const refusal = warm.run("kv/batch", batch);
  expect(refusal).toMatchObject({ code: "schema_violation", message: expect.stringContaining("more work") });
  using cold = new Machine({ image: warm.image() });
  expect([cold.run("kv/batch", batch), warm.run("kv/batch", batch)]).toEqual([refusal, refusal]);
});

test.each([
  ["a value that is not JSON", "kv/write", step("patch", "k", { value: '{"\\x":1}' })],
  [
    "a value nested too deeply",
    "kv/write",
    step("patch", "k", { value: `${'{"a":'.repeat(50_000)}1${"}".repeat(50_000)}` }),
  ],
  ["a key that no route reaches", "kv/write", step("set", "..", { value: "1" })],
  ["a batch over the limit", "kv/batch", many(LIMITS.batchOperations + 1, (key) => step("check", key))],
  ["a deadline past the safe range", "lease/grant", { id: "l", tenant: "a", ttlMs: Number.MAX_SAFE_INTEGER }],
  ["a slice without a bound", "kv/purge", { before: 1, maxKeys: -1 }],
  ["timestamps for years to come", "timestamp/next", { count: Number.MAX_SAFE_INTEGER }],
])("a leader keeps %s out of the log", (_, type, args) => {
  using machine = new Machine();
  expect(machine.state.fsm.vet({ type, args }, COMMAND_VERSION)?.code).toBe("invalid_request");
});

test("a command from a newer release is refused by the leader, and stops a node that meets it", () => {
  using machine = new Machine();
  const command = { type: "future/thing", args: {} };
  expect(machine.state.fsm.vet(command, COMMAND_VERSION)?.code).toBe("conflict");
  expect(() => machine.apply(command)).toThrow("Run a newer release");
});
