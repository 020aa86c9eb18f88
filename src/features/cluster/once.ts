/**
 * Gives a change of members or leader an idempotency key. Such a change is no command, so it cannot be remembered in the
 * step that makes it. Two notes go in the log instead: that it was begun, and then its answer. A repeat that finds the
 * answer is given it. One that finds only the beginning waits a while for the first attempt, which may still be under way.
 * Then it looks at whether the change has happened, and makes it if not.
 */
import { z } from "zod";
import type { Call, WriteOptions } from "../../api/call.ts";
import type { NodeControls } from "../../api/node-controls.ts";
import type { ErrorCode } from "../../errors.ts";
import { ApiError } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Outcome } from "../../fsm/command.ts";
import { handler, resultOf } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { FAIRNESS_VERSION } from "../../versions.ts";

/** Its result is its argument, so under a request id it gives back whatever was noted first. */
export const note = handler({
  type: "cluster/note",
  since: FAIRNESS_VERSION,
  args: z.object({ json: arg.json }),
  run: ({ json }) => json,
});

/** These say nothing final about the change, and so are not remembered. */
const PASSING: ErrorCode[] = ["not_leader", "unavailable", "outcome_unknown", "overloaded"];

/** How long a repeat waits for the first attempt's answer, and how often it looks. */
const FIRST_ATTEMPT = { waitMs: 2000, lookMs: 50 };

type Asked = Parameters<NodeControls["askLeader"]>[0];

/** What the cluster was like when a change was first asked for. */
interface Beginning {
  attempt: string;
  term: number;
  members: string[];
}

export async function changeOnce(
  change: Asked,
  options: WriteOptions,
  call: Call,
  node: NodeControls,
): Promise<unknown> {
  const { forward, requestId } = options;
  if (requestId === undefined || !node.knows(note)) return node.askLeader(change, forward);
  // Longer than any id that a client can give.
  const answerId = { forward: true, requestId: `${JSON.stringify(requestId)} answered`.padEnd(LIMITS.labelBytes + 1) };
  const noted = (under: WriteOptions, value: object): Promise<string> =>
    call.write(under, note, { json: JSON.stringify(value) }, change);
  const recalled = (): unknown => {
    const first = call.recall(answerId, note, change);
    return first && resultOf(JSON.parse(resultOf(first) as string));
  };
  const answered = await call.read({}, recalled);
  if (answered) return answered;

  const { term, members } = node.status();
  const own: Beginning = { attempt: crypto.randomUUID(), term, members: members.map(({ nodeId }) => nodeId) };
  const first: Beginning = JSON.parse(await noted(options, own));
  const isRepeat = first.attempt !== own.attempt;
  for (let waitedMs = 0; isRepeat && waitedMs < FIRST_ATTEMPT.waitMs; waitedMs += FIRST_ATTEMPT.lookMs) {
    await call.wait(FIRST_ATTEMPT.lookMs, () => () => {});
    const late = await call.read({}, recalled);
    if (late) return late;
  }
  const isDone = (): boolean => isRepeat && hasHappened(change, first, node.status());
  let outcome: Outcome;
  try {
    outcome = { result: await node.askLeader(isDone() ? { name: "status" } : change, forward) };
  } catch (error) {
    if (!(error instanceof ApiError) || PASSING.includes(error.code)) throw error;
    // What was in a repeat's way may be the first attempt itself, so its refusal must not become the answer.
    if (isRepeat && !isDone()) throw error;
    outcome = isDone() ? { result: node.status() } : { error: error.body };
  }
  // A node that has just removed itself can note nothing. A repeat elsewhere then goes by the beginning.
  const kept = await noted(answerId, outcome).catch((error) =>
    error instanceof ApiError ? undefined : Promise.reject(error),
  );
  return resultOf(kept === undefined ? outcome : JSON.parse(kept));
}

/** Joining twice does no harm, so it is simply asked for again. */
function hasHappened(
  change: Asked,
  before: Beginning,
  { term, leader, members }: ReturnType<NodeControls["status"]>,
): boolean {
  if (change.name === "transfer") return term > before.term && (change.nodeId ?? leader?.nodeId) === leader?.nodeId;
  if (change.name !== "remove") return false;
  return before.members.includes(change.nodeId) && !members.some(({ nodeId }) => nodeId === change.nodeId);
}
