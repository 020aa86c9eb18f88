/**
 * Makes the adapter's calls, and sees them through elections. A Redis client cannot ask whether its write was applied,
 * and sends it again if its socket closes. So the node retries for it, under a request id of its own.
 *
 * A write applies at most once because every attempt has the same id. Once an attempt is in doubt, only an answer from
 * the log settles it: a later refusal says nothing about the earlier attempt. The record of a settled write can go at
 * once, since no earlier attempt from this node can apply after a later one has (see `node/proposals/proposals.ts`).
 * That does not hold for attempts through other shards' nodes, so there the record of one that was in doubt stays.
 */
import { randomBytes } from "node:crypto";
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Dispatcher } from "../dispatcher.ts";
import type { NodeCall } from "../node-call.ts";
import type { Errand } from "../routing.ts";
import type { RedisErrands } from "./errands.ts";
import type { Lane } from "./lane.ts";
import type { Batch, Result } from "./service.ts";

/** What the calls are counted under. */
export const CALLS = { read: { name: "redis/read" }, write: { name: "redis/write" } };

const PAUSE_MS = { first: 10, longest: 200 };
/** The credentials whose settled ids are kept. An id that is dropped here is forgotten by age, like any other. */
const SETTLED_CREDENTIALS = 10_000;

/** What a call stands for, in metrics and in its tenant's window of writes. */
export interface Load {
  commands: number;
  bytes: number;
}

type Needs = Pick<Dispatcher, "newCall" | "perform" | "stopping" | "isSharded">;

export class Caller {
  readonly errands: RedisErrands;
  readonly #dispatcher: Needs;
  readonly #patienceMs: number;
  readonly #idPrefix = `resp-${randomBytes(12).toString("base64url")}-`;
  #requests = 0;
  /** By credential, the requests whose records the next write is to remove. */
  readonly #settled = new Map<string, string[]>();

  /** What has not been applied is retried for `patienceMs`. */
  constructor(dispatcher: Needs, errands: RedisErrands, patienceMs: number) {
    this.errands = errands;
    this.#dispatcher = dispatcher;
    this.#patienceMs = patienceMs;
  }

  async read<T, Params>(lane: Lane, commands: number, errand: Errand<Params>, params: Params): Promise<T> {
    return (await this.#persist(CALLS.read.name, lane, { commands, bytes: 0 }, errand, () => params)).result as T;
  }

  async write(lane: Lane, load: Load, batch: Batch): Promise<Result[]> {
    const { isSharded } = this.#dispatcher;
    const owner = `${lane.credential.type === "anonymous" ? "" : lane.credential.id} ${isSharded ? lane.tenant : ""}`;
    const requestId = `${this.#idPrefix}${this.#requests++}`;
    const settled = this.#settled.get(owner)?.splice(0, LIMITS.settledRequests) ?? [];
    let isLogged = false;
    try {
      const last = await this.#persist(CALLS.write.name, lane, load, this.errands.write, (isInDoubt) => {
        const options = { forward: true, requestId, settled, isFirstAttempt: !isInDoubt };
        return { namespace: batch.namespace, batch, options };
      });
      isLogged = last.call.hasProposed && !(last.isInDoubt && this.#dispatcher.isSharded);
      return last.result as Result[];
    } finally {
      this.#noteSettled(owner, isLogged ? [requestId] : settled);
    }
  }

  #noteSettled(owner: string, ids: string[]): void {
    if (this.#settled.size >= SETTLED_CREDENTIALS) this.#settled.clear();
    this.#settled.getOrInsert(owner, []).push(...ids);
  }

  async #persist<Params>(
    name: string,
    lane: Lane,
    load: Load,
    errand: Errand<Params>,
    paramsOf: (isInDoubt: boolean) => Params,
  ): Promise<{ result: unknown; call: NodeCall; isInDoubt: boolean }> {
    const startedAt = performance.now();
    let isInDoubt = false;
    for (let pauseMs = PAUSE_MS.first; ; pauseMs = Math.min(2 * pauseMs, PAUSE_MS.longest)) {
      const call = this.#dispatcher.newCall(lane.credential);
      [call.tenant, call.bytes] = [lane.tenant, load.bytes];
      const answer = await this.#dispatcher.perform(errand as Errand, paramsOf(isInDoubt), call, name, load.commands);
      if (!answer.error) return { result: answer.result, call, isInDoubt };
      const { code, details } = answer.error;
      isInDoubt ||= code === "outcome_unknown";
      const mayPass = code === "outcome_unknown" || code === "unavailable" || code === "overloaded";
      const patienceMs = isInDoubt ? LIMITS.respDoubtMs : details.quota ? 0 : this.#patienceMs;
      if (!mayPass || this.#dispatcher.stopping || performance.now() - startedAt >= patienceMs)
        throw isInDoubt ? stillInDoubt() : answer.error;
      await Bun.sleep(pauseMs);
    }
  }
}

function stillInDoubt(): ApiError {
  return new ApiError("outcome_unknown", "This node could not learn whether the command was applied. Read the key.");
}
