/** The features of one replica: builds them in the order of the list, and registers their commands with its engine. */
import type { NodeControls } from "../api/node-controls.ts";
import type { Declaration, Operation } from "../api/operation.ts";
import { NO_ROUTING } from "../api/routing.ts";
import { NO_RESIDENT } from "../api/site.ts";
import { invariant } from "../errors.ts";
import type { Change } from "../fsm/changes.ts";
import type { Fsm } from "../fsm/fsm.ts";
import type { Feature, Gauge, Offers, Use } from "./feature.ts";

export class FeatureSet {
  /** Where no feature makes an offer, there is nothing of that kind. */
  readonly offers: Offers = {
    entries: { between: () => [] },
    usage: () => ({ keys: 0, bytes: 0 }),
    shardName: () => undefined,
    nearQuota: () => ({}),
    tokens: { revision: 0, byId: () => undefined, byHash: () => undefined },
    rates: { isLimited: () => false, refusal: () => undefined },
    quotas: { requireSubscription() {}, requireConnection() {} },
    redis: undefined,
    reside: () => NO_RESIDENT,
    trustsTokens: () => false,
    route: () => ({ ...NO_ROUTING, tick() {}, serve() {}, whyNotReady: () => undefined, stop() {} }),
  };
  readonly onChanges: ((changes: Change[]) => void)[] = [];
  readonly gauges: Gauge[] = [];
  readonly #parts = new Map<Feature, unknown>();

  constructor(features: readonly Feature[], fsm: Fsm) {
    for (const feature of features) {
      const { parts, families, offers, onChanges, gauges = [] } = feature.build(fsm, this.partsOf);
      this.#parts.set(feature, parts);
      for (const family of families) fsm.register(family);
      if (onChanges) this.onChanges.push(onChanges);
      Object.assign(this.offers, offers);
      this.gauges.push(...gauges);
    }
  }

  readonly partsOf: Use = <Parts>(feature: Feature<Parts>): Parts => {
    invariant(this.#parts.has(feature), "a feature is listed after those that it uses");
    return this.#parts.get(feature) as Parts;
  };

  /** Every operation, ready to run. */
  operations(controls: NodeControls): Operation[] {
    const features = [...this.#parts.keys()];
    return features.flatMap((feature) => [
      ...overParts(feature, features).map((operation) => bind(operation, this.partsOf(feature))),
      ...(feature.nodeOperations ?? []).map((operation) => bind(operation, controls)),
    ]);
  }
}

/** Every operation, for describing the API without a node. */
export function operationsOf(features: readonly Feature[]): Declaration[] {
  return features.flatMap((feature) => [...overParts(feature, features), ...(feature.nodeOperations ?? [])]);
}

function overParts({ operations = [], batchOf }: Feature, all: readonly Feature[]): Operation<unknown, unknown>[] {
  return batchOf ? [...operations, batchOf(all.flatMap(({ steps = [] }) => steps))] : operations;
}

function bind<Parts>(operation: Operation<unknown, Parts>, parts: Parts): Operation {
  const { onOthers } = operation;
  return {
    ...operation,
    run: (params, call) => operation.run(params, call, parts),
    onOthers: onOthers && { ...onOthers, run: (params, call) => onOthers.run(params, call, parts) },
  };
}
