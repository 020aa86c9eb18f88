/** A process that is one tenant doing every nuisance at once, again and again, until it is killed. */
import * as nuisance from "./nuisances.ts";

const access: nuisance.Access = JSON.parse(await Bun.stdin.text());
const { batchToWatchers, valueToWatchers, manyMembers, longPolls, expiredList, lockWaiters, emptyWrites } = nuisance;
const all = { batchToWatchers, valueToWatchers, manyMembers, longPolls, expiredList, lockWaiters, emptyWrites };
const cleanup = new DisposableStack();

const rounds = [];
for (const [name, prepare] of Object.entries({ ...all, stalled: nuisance.stalledSubscribers(40) })) {
  rounds.push({ name, disturb: await prepare(access, cleanup) });
}
console.log("ready");
await Promise.all(
  rounds.map(async ({ name, disturb }) => {
    for (;;)
      console.log(
        await disturb().then(
          () => `done ${name}`,
          () => `refused ${name}`,
        ),
      );
  }),
);
