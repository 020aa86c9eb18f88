/** Finds the stored keys that do not fit a kind. It looks a slice at a time, and outside the log. */

import type { Address } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, justAfter, segmentsOf } from "../../namespace/grammar.ts";
import { newBudget, type Violation } from "../../schema/index.ts";
import type { Inventory } from "../keys/inventory.ts";
import type { Keyspace } from "../keys/keyspace.ts";
import type { Kind } from "./kind.ts";
import { KindRule, repeatedMember } from "./kind.ts";

const SLICE_MS = 5;

export interface StoredKeys {
  keys: Pick<Keyspace, "range" | "isLive">;
  inventory: Pick<Inventory, "namespaces">;
  /** Whether the tenant's rows are only a copy, and another shard answers for them. */
  isAway(tenant: string): boolean;
}

export class Audit {
  readonly violations: (Address & Violation)[] = [];
  violationCount = 0;
  readonly #rule: KindRule;
  readonly #prefix: string;
  #next: Address = { namespace: "", key: "" };

  constructor(audited: Kind) {
    this.#rule = new KindRule(audited);
    this.#prefix = audited.namespace.split("*")[0] ?? "";
  }

  /** Returns whether it has finished. */
  advance({ inventory, keys, isAway }: StoredKeys, time: number): boolean {
    const endsAt = performance.now() + SLICE_MS;
    while (performance.now() < endsAt) {
      const namespace = inventory.namespaces(this.#prefix, this.#next.namespace, 1)[0]?.namespace;
      if (namespace === undefined) return true;
      const range = {
        prefix: this.#rule.kind.keyPrefix,
        start: namespace === this.#next.namespace ? this.#next.key : "",
      };
      const isCovered = this.#rule.covers(segmentsOf(namespace)) && !isAway(extractTenantId(namespace));
      const stored = isCovered ? keys.range(namespace, range) : [];
      for (const entry of stored) {
        const { key, value } = entry;
        const violation = keys.isLive(entry, time)
          ? (this.#rule.schema?.check(value, newBudget()) ?? repeatedMember(value))
          : undefined;
        if (violation && this.violationCount++ < LIMITS.reportedViolations)
          this.violations.push({ namespace, key, ...violation });
        this.#next = { namespace, key: justAfter(key) };
        if (performance.now() >= endsAt) return false;
      }
      this.#next = { namespace: justAfter(namespace), key: "" };
    }
    return false;
  }
}
