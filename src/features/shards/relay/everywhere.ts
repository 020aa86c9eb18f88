/**
 * Asks every shard the same question.
 *
 * A tenant that moves meanwhile might be in no answer, or in two. So each shard also says for how long it has neither taken
 * nor let go of one, and a round counts only if all have been quiet since before it began. Home names the shards, so
 * that none is left out.
 */
import type { Outpost } from "../../../api/site.ts";
import { ApiError } from "../../../errors.ts";
import type { ShardState } from "../state/parts.ts";
import { HOME } from "../state/self.ts";
import type { Alarms } from "./alarms.ts";
import type { Links } from "./links.ts";

const RETRY_MS = 20;
/** Steady time is in whole milliseconds, and two clocks do not keep quite the same pace. */
const SLACK_MS = 2;

export interface Said<Value> {
  value: Value;
  quietMs: number;
  /** From home: the addresses of each shard. */
  shards?: Record<string, string[]>;
}

interface Needs {
  outpost: Outpost;
  alarms: Alarms;
  links: Links;
  state: ShardState;
}

export class Everywhere {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** For the answering side, once it has caught up and has worked out its value. */
  say<Value>(value: Value): Said<Value> {
    const { state, outpost, links } = this.#needs;
    const { self, holdings, transitions, directory, engine } = state;
    if (!self.isSure || self.name !== links.own)
      throw new ApiError(
        "unavailable",
        `The shard ${JSON.stringify(links.own)} has yet to make sure of its tenants. Retry.`,
      );
    const isHanding = holdings.busy
      .values()
      .some(({ state, tenant }) => state === "handing" && transitions.deedOf(tenant).copy);
    const quietMs = isHanding ? 0 : outpost.time - (engine.store.counters.handedOverAt ?? 0);
    const shards = Object.fromEntries(directory.shards.map(({ name }) => [name, links.addressesOf(name)]));
    return { value, quietMs, shards: self.isHome ? shards : undefined };
  }

  /** The values of all shards, or only the first that `settles` the matter. It fails if a shard that is needed does. */
  async ask<Value>(name: string, args: unknown, settles?: (value: Value) => boolean): Promise<Value[]> {
    const { alarms, links, state, outpost } = this.#needs;
    const deadline = alarms.now + outpost.settings.proposalTimeoutMs;
    let shards = [...new Set([HOME, links.own, ...state.directory.shards.map((shard) => shard.name)])];
    while (alarms.now < deadline) {
      const startedAt = alarms.now;
      const asking = shards.map((shard) => links.ask<Said<Value>>(shard, name, args, deadline - startedAt));
      const settled = await firstOrAll(asking, ({ value }) => settles?.(value) ?? false);
      if (!Array.isArray(settled)) return [settled.value];
      const [home] = settled;
      if (home?.status === "rejected") throw home.reason;
      links.learn(home?.value.shards ?? {});
      const named = [...new Set([HOME, ...Object.keys(home?.value.shards ?? {})])];
      const needed = named.flatMap((shard) => settled[shards.indexOf(shard)] ?? []);
      const said = needed.map((each) => (each.status === "fulfilled" ? each.value : raise(each.reason)));
      const isQuiet = said.every(({ quietMs }) => quietMs > alarms.now - startedAt + SLACK_MS);
      if (isQuiet && needed.length === named.length) return said.map(({ value }) => value);
      shards = named;
      if (!isQuiet) await alarms.wait(RETRY_MS);
    }
    throw new ApiError(
      "unavailable",
      "Tenants kept moving between the shards, so one might have been left out. Retry.",
    );
  }
}

function raise(error: unknown): never {
  throw error;
}

function firstOrAll<T>(promises: Promise<T>[], settles: (value: T) => boolean): Promise<T | PromiseSettledResult<T>[]> {
  return new Promise((resolve) => {
    for (const promise of promises) promise.then((value) => settles(value) && resolve(value)).catch(() => {});
    void Promise.allSettled(promises).then(resolve);
  });
}
