/**
 * Makes the adapter's calls, and sees them through elections. A Redis client cannot ask whether its write was applied,
 * and sends it again if its socket closes. So the node retries for it, under a request id of its own.
 *
 * A write applies at most once because every attempt has the same id. Once an attempt is in doubt, only an answer from
 * the log settles it: a later refusal says nothing about the earlier attempt. The record of a settled write can go at
 * once, since no earlier attempt from this node can apply after a later one has (see `node/proposals/proposals.ts`).
 */
import { randomBytes } from "node:crypto";
import { ApiError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Call, WriteOptions } from "../call.ts";
import type { Dispatcher } from "../dispatcher.ts";
import type { NodeCall } from "../node-call.ts";
import type { Lane } from "./lane.ts";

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

export class Caller {
  readonly #dispatcher: Pick<Dispatcher, "newCall" | "perform" | "stopping">;
  readonly #patienceMs: number;
  readonly #idPrefix = `resp-${randomBytes(12).toString("base64url")}-`;
  #requests = 0;
  /** By credential, the requests whose records the next write is to remove. */
  readonly #settled = new Map<string, string[]>();

  /** What has not been applied is retried for `patienceMs`. */
  constructor(dispatcher: Pick<Dispatcher, "newCall" | "perform" | "stopping">, patienceMs: number) {
    this.#dispatcher = dispatcher;
    this.#patienceMs = patienceMs;
  }

  read<T>(lane: Lane, commands: number, work: (call: Call) => T | Promise<T>): Promise<T> {
    return this.#persist(CALLS.read.name, lane, { commands, bytes: 0 }, work);
  }

  async write<T>(lane: Lane, load: Load, work: (call: Call, options: WriteOptions) => Promise<T>): Promise<T> {
    const owner = lane.credential.type === "anonymous" ? "" : lane.credential.id;
    const requestId = `${this.#idPrefix}${this.#requests++}`;
    const settled = this.#settled.get(owner)?.splice(0, LIMITS.settledRequests) ?? [];
    let isLogged = false;
    try {
      return await this.#persist(CALLS.write.name, lane, load, async (call, isInDoubt) => {
        const result = await work(call, { forward: true, requestId, settled, isFirstAttempt: !isInDoubt });
        isLogged = call.hasProposed;
        return result;
      });
    } finally {
      this.#noteSettled(owner, isLogged ? [requestId] : settled);
    }
  }

  #noteSettled(owner: string, ids: string[]): void {
    if (this.#settled.size >= SETTLED_CREDENTIALS) this.#settled.clear();
    this.#settled.getOrInsert(owner, []).push(...ids);
  }

  async #persist<T>(
    name: string,
    lane: Lane,
    load: Load,
    work: (call: NodeCall, isInDoubt: boolean) => T | Promise<T>,
  ): Promise<T> {
    const startedAt = performance.now();
    let isInDoubt = false;
    for (let pauseMs = PAUSE_MS.first; ; pauseMs = Math.min(2 * pauseMs, PAUSE_MS.longest)) {
      const call = this.#dispatcher.newCall(lane.credential);
      [call.tenant, call.bytes] = [lane.tenant, load.bytes];
      const answer = await this.#dispatcher.perform(name, load.commands, call, () => work(call, isInDoubt));
      if (!answer.error) return answer.result as T;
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
