/** The Redis adapter's calls, each under a name, so that a node of another shard can be asked to make one. */
import { LIMITS } from "../../limits.ts";
import { tenantOfRow } from "../../namespace/grammar.ts";
import type { WriteOptions } from "../call.ts";
import type { Errand } from "../routing.ts";
import type { Argv, Batch, RedisService } from "./service.ts";

type Errands = {
  /** `isWanted` does not cross to another node. */
  read: Errand<Batch & { isWanted?: () => boolean }>;
  write: Errand<{ namespace: string; batch: Batch; options: WriteOptions }>;
  search: Errand<{ namespace: string; argv: Argv }>;
  watch: Errand<{ namespace: string; keys: string[] }>;
  count: Errand<{ namespace: string; namespaces: string[] }>;
};

export function errandsOf(service: RedisService): Errands {
  const servedBy = tenantOfRow;
  return {
    read: {
      name: "redis/read",
      servedBy,
      run: (batch, call) => service.read(batch, call, batch.isWanted ?? (() => true)),
    },
    write: {
      name: "redis/write",
      access: "write",
      servedBy,
      run: ({ batch, options }, call) => service.write(batch, options, call),
    },
    search: {
      name: "redis/search",
      servedBy,
      run: ({ namespace, argv }, call) => service.search(namespace, argv, call),
    },
    watch: {
      name: "redis/watch",
      servedBy,
      run: ({ namespace, keys }, call) =>
        call.read({}, (time) => {
          if (keys.length > LIMITS.mgetKeys) call.warnOfDelay();
          return keys.map((key) => service.watch({ namespace, key }, time, call.now));
        }),
    },
    count: {
      name: "redis/count",
      servedBy,
      run: ({ namespaces }) => namespaces.map((namespace) => service.countKeys(namespace)),
    },
  };
}

export type RedisErrands = ReturnType<typeof errandsOf>;
