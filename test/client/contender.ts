/**
 * One contender, in a process of its own so that it can be paused. It adds 1 to a counter under the lock until its
 * input closes. The read and the write are separate and carry no `cas`, so only the lock and its guard protect them.
 */
import { ConcordanceClient } from "../../src/client/index.ts";

const [urls, token, ttlMs] = process.argv.slice(2);
const client = new ConcordanceClient({ urls, token, timeoutMs: 60_000 });
const DATA = "tenant:acme/data";
const report = (event, lock) => console.log(JSON.stringify({ event, token: lock.token }));
let stopAt = "never";
void (async () => {
  for await (const line of console) if (line) stopAt = line;
  stopAt = "end";
})();

while (stopAt !== "end") {
  await using lock = await client.lock("tenant:acme/locks", "counter", { ttlMs: Number(ttlMs) });
  const count = (await client.get(DATA, "counter"))?.value.count ?? 0;
  if (stopAt === "read") {
    stopAt = "never";
    report("paused", lock);
    process.kill(process.pid, "SIGSTOP");
    if (!lock.held) report("noticed", lock);
  }
  // It writes whatever `held` says, as a holder that is paused just after asking would.
  const write = { op: "set", namespace: DATA, key: "counter", value: { count: count + 1, token: lock.token } };
  const event = await client.batch([lock.guard, write]).then(
    () => "added",
    (error) => error.code,
  );
  report(event, lock);
}
