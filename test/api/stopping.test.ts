import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { ANONYMOUS } from "../../src/api/credentials.ts";
import { Dispatcher } from "../../src/api/dispatcher.ts";
import { Activity } from "../../src/api/fairness/activity.ts";
import { Pacer } from "../../src/api/fairness/pacer.ts";
import { NO_ROUTING } from "../../src/api/routing.ts";
import { DamageError } from "../../src/errors.ts";
import { KvStore } from "../../src/storage/kv-store.ts";

/** The code of a call that waits, with or without a write behind it, while `meanwhile` befalls its node. */
async function codeAfter(meanwhile, { writes }) {
  const store = new KvStore({ open: () => new Database(":memory:") });
  store.open();
  const node = { running: true, fsm: { store, payersOf: () => [] }, fail() {}, ports: { logger: { error() {} } } };
  const activity = new Activity();
  const dispatcher = new Dispatcher({
    ...{ node, activity, pacer: new Pacer(activity), stopping: new AbortController().signal, observe() {} },
    ...{ gate: { limited: () => [] }, writes: { add: async () => ({}) }, routing: NO_ROUTING },
  });
  const call = dispatcher.newCall(ANONYMOUS);
  const run = async () => {
    await (writes && call.write({}, { type: "test" }, {}));
    meanwhile(node);
    return call.inTurn(() => store.get("SELECT 1"));
  };
  const answer = await dispatcher.perform({ name: "test", run }, {}, call, "test", 1);
  return answer.error?.code;
}

function stop(node) {
  node.running = false;
  node.fsm.store.close();
}

function damage() {
  throw new DamageError("state", "A page is torn.");
}

test.each([
  ["stops", stop],
  ["meets damage", damage],
])("a call whose node %s under it says whether its write may have been applied", async (_, meanwhile) => {
  expect(await codeAfter(meanwhile, { writes: false })).toBe("unavailable");
  expect(await codeAfter(meanwhile, { writes: true })).toBe("outcome_unknown");
});

test("a state that is closed under a running node is a fault of the node's", async () => {
  expect(await codeAfter((node) => node.fsm.store.close(), { writes: false })).toBe("internal");
  expect(await codeAfter(() => {}, { writes: true })).toBeUndefined();
});
