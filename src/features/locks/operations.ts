/** Taking, waiting for, releasing and showing locks. */
import { z } from "zod";
import { actorOf, reading, writing } from "../../api/authorize.ts";
import type { Call } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { ApiError, invalid } from "../../errors.ts";
import type { History } from "../../fsm/history/history.ts";
import { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { keyProblem } from "../../namespace/grammar.ts";
import type { Claim, Locks } from "./commands.ts";
import { placeOf } from "./commands.ts";
import type { LockWaiters } from "./waiters.ts";

export interface LockParts {
  locks: Locks;
  waiters: LockWaiters;
  history: Pick<History, "seq">;
}

const operation = operationsOver<LockParts>();

const lock = { namespace: field.namespace, key: field.key };
const claim = { ...lock, lease: field.label.describe("The contender. Its place ends when this lease does.") };
const wait = field.wait("its turn");
const turn = z.object({
  held: z.boolean(),
  token: z.int().describe("The seq of its place. Once it is held, it is higher than that of every earlier holder."),
});

/** Every look is linearizable. By a node's own guess at the time, a holder whose renewal is on its way might seem gone. */
async function awaitTurn(
  given: Claim,
  deadline: number,
  call: Call,
  { locks, waiters, history }: LockParts,
): Promise<z.infer<typeof turn>> {
  for (;;) {
    const { held, token, seq } = await call.read({}, (time) => {
      const place = locks.place(given, time);
      if (!place)
        throw new ApiError(
          "not_found",
          "This lease has no place in that line: it has ended, or the place was released.",
        );
      return { held: locks.first(given, time)?.seq === place.seq, token: place.seq, seq: history.seq };
    });
    const leftMs = deadline - performance.now();
    if (held || leftMs <= 0 || call.stopping || call.abandoned) return { held, token };
    // Something was applied between the look and here, and may have been the turn.
    if (seq !== history.seq) continue;
    await call.wait(leftMs, (wake) => waiters.listen(given, wake));
  }
}

export const operations = [
  operation({
    name: "lock/acquire",
    summary: "Takes a place in a lock's line, or keeps the one that the lease has, and can wait for its turn.",
    access: "write",
    slow: true,
    perSocket: LIMITS.lockWaitsPerSocket,
    routes: [{ method: "POST", path: "/lock" }],
    params: z.strictObject({
      ...claim,
      value: field.value.optional().describe("Tells others who the contender is. A new one keeps its place."),
      wait,
      actor: field.actor,
      ...field.writeOptions,
    }),
    result: turn,
    touches: writing,
    async run(params, call, parts) {
      const { namespace, key, lease } = params;
      const given = { namespace, key, lease };
      const deadline = performance.now() + field.waitMsOf(params.wait);
      const problem = keyProblem(placeOf(given).key);
      if (problem) throw invalid(`key, with the lease after it, ${problem}.`);
      await call.write(params, parts.locks.take, {
        ...given,
        value: params.value?.text,
        actor: actorOf(call, params.actor),
      });
      return await awaitTurn(given, deadline, call, parts).catch((error) => {
        if (!(error instanceof ApiError) || (error.code !== "unavailable" && error.code !== "overloaded")) throw error;
        throw new ApiError(
          "outcome_unknown",
          `The place was taken, but its turn is not known. Ask again. ${error.message}`,
        );
      });
    },
  }),
  operation({
    name: "lock/wait",
    summary: "Says whether the place that a lease has is first, and can wait for that. It writes nothing.",
    access: "read",
    slow: true,
    perSocket: LIMITS.lockWaitsPerSocket,
    routes: [{ method: "GET", path: "/lock" }],
    params: z.strictObject({ ...claim, wait }),
    result: turn,
    touches: reading,
    run: (params, call, parts) => awaitTurn(params, performance.now() + field.waitMsOf(params.wait), call, parts),
  }),
  operation({
    name: "lock/release",
    summary: "Gives up a lease's place in a lock's line, whether it holds the lock or waits. The lease stays.",
    access: "write",
    routes: [{ method: "POST", path: "/unlock" }],
    params: z.strictObject({ ...claim, actor: field.actor, ...field.writeOptions }),
    result: z.object({ released: z.boolean() }),
    touches: writing,
    run({ namespace, key, lease, actor, ...options }, call, { locks }) {
      return call.write(options, locks.release, { namespace, key, lease, actor: actorOf(call, actor) });
    },
  }),
  operation({
    name: "lock/get",
    summary: "Shows who holds a lock or leads an election, and how many wait.",
    access: "read",
    routes: [{ method: "GET", path: "/locks/{namespace}/{key}" }],
    params: z.strictObject({ ...lock, ...field.readOptions }),
    result: z.object({
      holder: z.object({ lease: z.string(), value: z.unknown(), token: z.int() }).nullable(),
      waiting: z.int(),
    }),
    touches: reading,
    run: (params, call, { locks }) =>
      call.read(params, (time) => {
        const { holder, waiting } = locks.describe(params, time);
        return { holder: holder && { ...holder, value: new JsonText(holder.value) }, waiting };
      }),
  }),
];
