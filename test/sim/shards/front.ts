/** The production dispatcher and router on a simulated node. Only the parts that go by real time are stood in for. */
import type { Connection } from "../../../src/api/client-link.ts";
import { Authenticator, Dispatcher, RateGate } from "../../../src/api/index.ts";
import { ApiError } from "../../../src/errors.ts";
import { toJson } from "../../../src/json/text.ts";
import { NamespaceResolver } from "../../../src/namespace/resolver.ts";
import { parseRequest } from "../../json/parse.ts";
import type { Random } from "../../support/random.ts";
import type { Running } from "../machine.ts";
import { inOrder } from "./in-order.ts";

export const KEY = "dev";
/** Each node makes its own schema for batches, and compiling it takes as long as a tenth of a run. */
const SCHEMAS = new Map();

export class Front {
  readonly #dispatcher: Dispatcher;
  readonly #operations;

  /** A write is held for up to `holdMs()` between its admission and the log, as in a tenant's line. */
  constructor({ process, replica }: Running, random: Random, holdMs: () => number) {
    const { node, features, watches, routing } = replica;
    const authenticator = new Authenticator({ apiKeys: [KEY], agentKeys: [] }, features.offers, node, routing);
    const [queued, paced] = [inOrder(), inOrder()];
    let freeAt = 0;
    const add = (_tenant, _bytes, propose) => {
      freeAt = Math.max(freeAt + 0.001, process.monotonic() + holdMs());
      return new Promise((resolve) =>
        process.after(
          freeAt - process.monotonic(),
          "writes",
          queued(() => resolve(Promise.try(propose))),
        ),
      );
    };
    const hex = (): string =>
      random
        .int(0, 2 ** 24 - 1)
        .toString(16)
        .padStart(6, "0");
    this.#dispatcher = new Dispatcher({
      ...{ node, watches, routing, authenticator, namespaces: new NamespaceResolver() },
      ...{ activity: { note() {} }, writes: { add }, gate: new RateGate(features.offers.rates) },
      pacer: { run: (_tenant, work) => work(), later: (_tenant, job) => process.defer(paced(job)), refused() {} },
      ...{ quotas: features.offers.quotas, connections: { countOf: () => 0 }, forwardWrites: true },
      ...{ stopping: new AbortController().signal, observe() {}, randomId: () => hex() + hex() + hex() + hex() },
    });
    const errands = features.operations(undefined);
    for (const errand of errands) errand.params = SCHEMAS.getOrInsert(errand.name, errand.params);
    this.#operations = new Map(errands.map((operation) => [operation.name, operation]));
    routing.serve({ dispatcher: this.#dispatcher, authenticator, errands });
  }

  /** Gives the result as a client would parse it, or throws the refusal. */
  async call(name: string, params: object, secret = KEY, connection?: Connection) {
    const dispatcher = this.#dispatcher;
    const known = dispatcher.authenticate(secret, false);
    const credential =
      known instanceof Promise ? await known.catch((error) => Promise.reject(dispatcher.explain(error))) : known;
    const call = dispatcher.newCall(credential, connection);
    const { result, error } = await dispatcher.dispatch(
      this.#operations.get(name),
      parseRequest(JSON.stringify(params)),
      call,
    );
    if (error) throw error.code === "internal" ? new ApiError("outcome_unknown", error.message) : error;
    return { result: JSON.parse(toJson(result)), afterReply: call.afterReply };
  }
}
