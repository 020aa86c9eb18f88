/** A suite whose tests each have a Redis connection to their own tenant's settings. */
import { API_KEY } from "../../support/local-cluster.ts";
import { RESP_FLAGS, RespConnection } from "../../support/resp.ts";
import { suite } from "../../support/suite.ts";

export function redisSuite({ size = 1, flags = [] } = {}) {
  const { once } = suite({ size, flags: [...RESP_FLAGS, ...flags] });
  return (name, body) =>
    once(name, async (fixture) => {
      using held = new DisposableStack();
      const open = async (login = [fixture.namespace, API_KEY], node = fixture.node) =>
        held.use(await RespConnection.open(node, login));
      const get = (key, namespace = fixture.namespace) => fixture.api.call("kv/get", { namespace, key });
      await body({ ...fixture, redis: await open(), open, get });
    });
}

export const names = (count, prefix = "k") => Array.from({ length: count }, (_, at) => `${prefix}${at}`);
/** A command that sets each of the keys. */
export const mset = (keys) => ["MSET", ...keys.flatMap((key) => [key, "v"])];
/** The first word or two of each error, and every other reply as it is. */
export const brief = (replies) =>
  replies.map((reply) => (Array.isArray(reply) ? brief(reply) : (reply?.message?.split(":")[0] ?? reply)));
