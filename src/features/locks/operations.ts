/** Taking, waiting for, releasing and showing locks. */
import { z } from "zod";
import { actorOf, inTenant, reading, writing } from "../../api/authorize.ts";
import type { Call } from "../../api/call.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { pageOf } from "../../api/results.ts";
import { isMoved } from "../../api/routing.ts";
import { ApiError, invalid } from "../../errors.ts";
import type { History } from "../../fsm/history/history.ts";
import { LIMITS } from "../../limits.ts";
import { keyProblem, textProblem } from "../../namespace/grammar.ts";
import type { Claim, Locks } from "./commands.ts";
import { placeOf } from "./commands.ts";
import { BY_LOCK, listLocks } from "./listing.ts";
import type { LockWaiters } from "./waiters.ts";

export interface LockParts {
  locks: Locks;
  waiters: LockWaiters;
  history: Pick<History, "seq">;
  /** Throws if this node knows the namespace to be eventual, so that it need not find a leader to say so. */
  requireOrder(namespace: string): void;
}

const operation = operationsOver<LockParts>();

const lock = { namespace: field.namespace, key: field.key };
const claim = { ...lock, lease: field.label.describe("The contender. Its place ends when this lease does.") };
const wait = field.wait("its turn");
const turn = z
  .object({
    held: z.boolean(),
    token: z.int().describe("The seq of its place. Once it is held, it is higher than that of every earlier holder."),
  })
  .meta({ title: "Turn" });

const contender = z.object({ lease: z.string(), value: z.unknown(), token: z.int() }).meta({ title: "Contender" });
const place = contender
  .extend({ expiresAt: z.int().describe("When its lease ends, unless that is renewed.") })
  .meta({ title: "Place" });
/** A namespace and a key as JSON, in which a character may take twice its bytes. */
const CURSOR_BYTES = 2 * (LIMITS.namespaceBytes + LIMITS.keyBytes) + '["",""]'.length;

/** Every look is linearizable. By a node's own guess at the time, a holder whose renewal is on its way might seem gone. */
async function awaitTurn(
  given: Claim,
  deadline: number,
  call: Call,
  { locks, waiters, history }: LockParts,
): Promise<z.infer<typeof turn>> {
  for (;;) {
    const { held, token, seq } = await call.read({}, (time) => {
      const own = locks.place(given, time);
      if (!own)
        throw new ApiError(
          "not_found",
          "This lease has no place in that line: it has ended, or the place was released.",
        );
      return { held: locks.first(given, time)?.seq === own.seq, token: own.seq, seq: history.seq };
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
      parts.requireOrder(namespace);
      await call.write(params, parts.locks.take, {
        ...given,
        value: params.value?.text,
        actor: actorOf(call, params.actor),
      });
      return await awaitTurn(given, deadline, call, parts).catch((error) => {
        if (isMoved(error)) throw error;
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
    params: z.strictObject({
      ...lock,
      line: z
        .int()
        .min(1)
        .max(LIMITS.shownPlaces)
        .optional()
        .describe("Also gives this many places, from the holder on."),
      ...field.readOptions,
    }),
    result: z.object({ holder: contender.nullable(), waiting: z.int(), line: z.array(place).optional() }),
    touches: reading,
    run: (params, call, { locks }) =>
      call.read(params, (time) => ({
        ...locks.describe(params, time),
        line: params.line && locks.line(params, params.line, time),
      })),
  }),
  operation({
    name: "lock/list",
    summary: "Lists the locks that are held, a page at a time. A token sees those in the namespaces that it reaches.",
    access: "read",
    routes: [{ method: "GET", path: "/locks" }],
    params: z.strictObject({
      tenant: field.id.optional(),
      start: field
        .text((text) => textProblem(text, CURSOR_BYTES))
        .optional()
        .describe("The last page's nextKey."),
      limit: field.limit,
      ...field.readOptions,
    }),
    result: pageOf(z.object({ namespace: z.string(), key: z.string(), holder: place, waiting: z.int() })),
    touches: inTenant,
    merged: BY_LOCK,
    run: (params, call, { locks }) => listLocks(params, call, locks),
  }),
];
