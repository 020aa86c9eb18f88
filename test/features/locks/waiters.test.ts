/** What a turn costs: whom it wakes, and how much of the line it reads. */
import { expect, test } from "bun:test";
import { Machine, NAMESPACE } from "../../fsm/machine.ts";

function turnWith(contenders) {
  using machine = new Machine();
  const { store, state } = machine;
  const claimOf = (at) => ({ namespace: NAMESPACE, key: "job", lease: `l${at}`, actor: "test" });
  const woken = [];
  state.fsm.onChanges.push(state.waiters.onChanges);
  for (let at = 0; at < contenders; at++) {
    machine.run("lease/grant", { id: `l${at}`, tenant: "a", ttlMs: 1000 });
    machine.run("lock/take", claimOf(at));
    if (at > 0) state.waiters.listen(claimOf(at), () => woken.push(at));
  }
  let rows = 0;
  const iterate = store.iterate.bind(store);
  store.iterate = function* (...query) {
    for (const row of iterate(...query)) {
      rows++;
      yield row;
    }
  };
  machine.run("lock/release", claimOf(0));
  return { woken, rows };
}

test("a release wakes one waiter, and reads as many rows with 2,000 waiters as with 10", () => {
  const few = turnWith(10);
  expect(few).toEqual({ woken: [1], rows: 2 });
  expect(turnWith(2000)).toEqual(few);
});
