/** Redis's commands on strings, hashes and keys, over the same keys as every other protocol. It has no tables. */
import { actorOf } from "../../api/authorize.ts";
import type { RedisService } from "../../api/resp/service.ts";
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { RedisWrites } from "./commands.ts";
import { readingAt } from "./database.ts";
import { DEFINITIONS, Runner } from "./runner.ts";
import { Searches } from "./searches.ts";
import { allNamespacesOf, firstPartOf, partsOver, readingOver, writeUnordered } from "./unordered.ts";
import { watch } from "./watches.ts";

/** What history shows for a write that came by this protocol, unless it came with a user's token. */
const ACTOR = "redis";

export const feature: Feature<{ redisWrites: RedisWrites; redis: RedisService }> = {
  build({ store }, use) {
    const parts = use(keysFeature);
    const runner = new Runner(parts, store);
    const writes = new RedisWrites(runner, parts.keys);
    const searches = new Searches(parts);
    const redis: RedisService = {
      commands: DEFINITIONS,
      read: (batch, call, isWanted) =>
        parts.unordered?.read(allNamespacesOf(batch), call, (keys) =>
          isWanted() ? new Runner(partsOver(keys, parts), keys).run(batch, readingOver(keys, call)) : [],
        ) ?? call.read({}, (time) => (isWanted() ? runner.run(batch, readingAt(time, call)) : [])),
      write(batch, options, call) {
        const actor = actorOf(call, ACTOR);
        const { part, isEventual } = parts.unordered
          ? firstPartOf(batch, parts.unordered)
          : { part: batch, isEventual: false };
        // An attempt that is in doubt went through the log, and only the log can say what became of it.
        if (isEventual && options.isFirstAttempt) return writeUnordered(part, actor, call, parts);
        // The adapter's request ids are never used again, so there is no need to tell two writes with one id apart.
        const written = call.write(options, writes.batch, { ...part, actor }, null);
        if (!isEventual) return written;
        return written.catch((error) =>
          error?.details?.mode ? writeUnordered(part, actor, call, parts) : Promise.reject(error),
        );
      },
      search: (namespace, argv, call) => searches.run(namespace, argv, call),
      watch: (address, time, now) => watch(parts, address, time, now),
      countKeys: (namespace) => (parts.unordered ?? parts.inventory).keysIn(namespace),
    };
    return { parts: { redisWrites: writes, redis }, families: [writes], offers: { redis } };
  },
};
