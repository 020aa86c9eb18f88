/** How the families use SQLite: what the state hash covers, and which plans their queries get. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { command } from "./commands.ts";
import { Machine, NAMESPACE, step } from "./machine.ts";

/** Leaves a row in each of their tables. */
function fillCollections(machine) {
  const named = (name) => ({ namespace: "tenant:c/n", name });
  const write = (type, name, args) => machine.run(type, { ...named(name), actor: "ed", ...args });
  const sets = Array.from({ length: 200 }, () => 0);
  for (const name of ["kept", "gone"]) {
    write("stream/append", name, { payloads: ["1"] });
    write("queue/send", name, { messages: [{ payload: "1" }, { payload: `"${"x".repeat(2000)}"` }] });
    write("series/record", name, { tagSets: "{}", sets, times: sets.map(() => null), values: sets });
  }
  for (const noun of ["stream", "queue", "series"]) machine.run(`${noun}/delete`, named("gone"));
  machine.run("queue/receive", { ...named("kept"), count: 1, nonce: "n" });
  machine.run("queue/nack", { ...named("kept"), receipts: ["1.n"], dead: true });
  const settings = { visibilityMs: 1000, maxAttempts: 1, backoffMs: 0, maxMessages: null };
  write("queue/put", "group", { ...settings, source: { stream: "kept", after: 1 } });
  machine.run("tenant/put", { id: "c", maxKeys: null, maxBytes: 1, maxWritesPerSecond: null });
  write("queue/put", "group", { ...settings, source: { stream: "kept", after: 0 } });
  machine.run("queue/receive", { ...named("group"), count: 1, nonce: "n" });
}

function filled() {
  const machine = new Machine();
  const request = { credential: "c", id: "r", fingerprint: "f" };
  machine.run("lease/grant", { id: "l", tenant: "a", ttlMs: 1000 }, { request });
  machine.run("token/create", { id: "t", hash: "h", tenant: "a", access: "read" });
  machine.run("kind/put", { name: "n", namespace: NAMESPACE, keyPrefix: "", schema: "true", skipUnchanged: false });
  machine.run("timestamp/next", { count: 1 });
  machine.run("tenant/put", { id: "a", maxKeys: null, maxBytes: 100_000, maxWritesPerSecond: null });
  machine.run("kv/write", step("patch", "large", { value: `{"a":"${"x".repeat(600)}","b":null}` }), {
    request: { ...request, id: "large" },
  });
  machine.write("set", "kept", { value: "1" });
  machine.write("set", "gone", { value: "1" });
  machine.write("delete", "gone");
  machine.run("tenant/delete", { id: "b", most: 1 });
  fillCollections(machine);
  const [namespace, track] = ["tenant:loose/x", "a".repeat(18)];
  machine.run("mode/put", { namespace, mode: "eventual", acks: "one", trustTokensMs: 0, force: false });
  const edits = [{ namespace, key: "gone", actor: "test" }];
  machine.run("eventual/fold", {
    writes: [{ track, n: 1, stamp: `${"1".repeat(16)}-${track}`, basis: 1000, time: 0, edits }],
  });
  machine.state.modes.onDeparture("n9", { index: 1 });
  return machine;
}

/** Makes it home, with one tenant that has arrived and one that is leaving. */
function fillShards(machine) {
  const run = (type, args, tags) => expect(machine.apply({ type, args, ...tags }).error, type).toBeUndefined();
  const set = (key) =>
    run("kv/write", step("set", key, { namespace: "tenant:d/x", value: "1", ttlMs: 1 }), { freezes: 0 });
  const { store } = machine;
  const shard = { name: "east", lineage: "e", clusterId: "e", nodes: [], isReady: true };
  store.applied = { ...store.applied, config: { ...store.applied.config, clusterId: "h" } };
  run("directory/note", { ...shard, realm: null, homeNodes: [] });
  run("directory/place", { tenants: ["d"], shard: "home" });
  run("directory/request", {
    moves: [
      { tenant: "new", shard: "east" },
      { tenant: "a", shard: "east" },
    ],
  });
  run("move/release", {
    tenant: "new",
    move: machine.state.shards.holdings.of("new").move,
    where: { shard: "east", epoch: 99 },
  });
  run("move/take", { tenant: "new", move: 100, from: "east", to: "home", seq: 5000, quietFrom: 0, counters: {} });
  const move = { tenant: "d", move: 102 };
  run("move/begin", { ...move, shiftMs: 0, shiftIndex: 0 });
  run("move/piece", { ...move, piece: 1, sliceRows: 400 });
  for (let at = 0; at < 201; at++) set(`k${at}`);
  run("move/freeze", move);
  machine.time += 10;
  machine.apply(machine.state.fsm.chores(machine.time).find(({ type }) => type === "kv/expire"));
}

test("every column of every table, and every counter, changes the state hash", () => {
  using machine = filled();
  fillShards(machine);
  const { db, store } = machine;
  const hash = machine.hash();
  const columns = db.query(
    "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'",
  );
  expect(columns.values().length).toBeGreaterThan(60);
  for (const [table, column] of columns.values()) {
    db.run("BEGIN");
    db.run(`UPDATE ${table} SET "${column}" = coalesce("${column}", 0) || '77'`);
    expect(machine.hash(), `${table}.${column}`).not.toBe(hash);
    db.run("ROLLBACK");
  }
  expect(Object.keys(store.counters)).toEqual(expect.arrayContaining(["seq", "timestampCount"]));
  for (const counter of Object.keys(store.counters)) {
    for (const by of [1, -1]) {
      store.begin();
      store.counters[counter] += by;
      expect(machine.hash() === hash, counter).toBe(by < 0);
    }
  }
});

test("a table that a newer release adds leaves the hash alone while it is empty", () => {
  using machine = filled();
  const hash = machine.hash();
  machine.db.run("CREATE TABLE later (name TEXT)");
  expect(machine.hash()).toBe(hash);
});

test("no command, chore or read scans a table or sorts its rows", () => {
  using machine = filled();
  const { store, state, time } = machine;
  const queries = new Set();
  for (const method of ["get", "iterate", "run"]) {
    const original = store[method].bind(store);
    store[method] = (sql, ...bindings) => queries.add(sql) && original(sql, ...bindings);
  }
  for (const one of fc.sample(command, { seed: 1, numRuns: 1500 })) {
    machine.time += 10;
    machine.apply(one);
  }
  machine.settle();
  fillShards(machine);
  const address = { namespace: NAMESPACE, key: "" };
  for (const keysOnly of [true, false]) Array.from(state.keys.range(NAMESPACE, { prefix: "k", end: "z" }, keysOnly));
  Array.from(state.keys.between(address, "u"));
  for (const tenant of [undefined, "a"]) {
    state.history.scan(state.history.floor, { tenant });
    state.tokens.list(tenant, "", 10, time);
  }
  Array.from(state.keys.line(address));
  state.keys.countBehind(address, 0, 10);
  state.leases.list("a", "", 10, time);
  state.history.chains.firstChangeAfter(address, 0, undefined);
  Array.from(state.history.chains.markedKeys(NAMESPACE, "", 0));
  state.tokens.byHash("h", time);
  state.tenants.list("", 10);
  state.inventory.namespaces("tenant:a/", "", 10);

  const planOf = (sql) => {
    using statement = machine.db.prepare(`EXPLAIN QUERY PLAN ${sql}`);
    return statement.all(...Array(statement.paramsCount).fill(1)).map((row) => row.detail);
  };
  expect(queries.size).toBeGreaterThan(45);
  const slow = [...queries].filter((sql) => planOf(sql).some((line) => /^SCAN [a-z]|TEMP B-TREE|AUTOMATIC/.test(line)));
  // The first is bounded by the limit on kinds, and the others have no filter and stop at their LIMIT.
  const bounded =
    /FROM kinds INDEXED BY \w+ ORDER BY name|FROM requests ORDER BY entry_index LIMIT \?|_remains (INDEXED BY \w+ ORDER BY tenant_id, id )?LIMIT 1$/;
  expect(slow.filter((sql) => !bounded.test(sql))).toEqual([]);
  const planFor = (part) => planOf([...queries].find((sql) => sql.includes(part))).join();
  expect(planFor("history_marks_by_place WHERE namespace = ? AND key = ?")).toContain(
    "(namespace=? AND key=? AND seq>?)",
  );
  expect(planFor("WHERE tenant_id = ? AND id >=")).toContain("(tenant_id=? AND id>?)");
  expect(planFor("key >= max(")).toContain("(namespace=? AND key>? AND key<?)");
  expect(planFor("(namespace, key) >")).toContain("(namespace,key)>(?,?)");
  expect(planFor("kv_by_line WHERE")).toContain("(namespace=? AND <expr>=? AND seq>?)");
  expect(planFor("tombstones_by_age WHERE")).toContain("(deleted_at<?)");
  expect(planFor("DELETE FROM tombstones")).toContain("(rowid=?)");
});
