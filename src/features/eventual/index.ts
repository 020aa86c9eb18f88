/**
 * Eventual namespaces: any node takes a write by itself, and the last write wins.
 *
 *   call → Access → Intake → Outbox → Journal (this node's disk) and Spreader (its peers' outboxes) → Confirmations → answer
 *   the leader's Outbox → Upkeep → the log → Folds → state.db, which stays a projection of the log
 */
import type { Feature, Gauge } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { feature as tenantsFeature } from "../tenants/index.ts";
import { Access } from "./access.ts";
import { Folds } from "./folds.ts";
import { Member } from "./member.ts";
import { Modes } from "./modes.ts";
import { type EventualParts, operations } from "./operations.ts";

function gaugesOf(parts: EventualParts): Gauge[] {
  const { modes } = parts;
  const byMember = (measure: "pendingWrites" | "pendingAgeMs", unit: number) => (): Record<string, number> => {
    const samples = (parts.member?.site.members ?? []).flatMap(({ nodeId, incarnation }) => {
      const backlog = parts.member?.backlogOf(incarnation);
      return backlog ? [[nodeId, backlog[measure] / unit]] : [];
    });
    return Object.fromEntries(samples);
  };
  return [
    {
      name: "eventual_namespaces",
      help: "Namespaces that are not strong.",
      label: "mode",
      measure: () => ({ eventual: modes.size - modes.draining.size, draining: modes.draining.size }),
    },
    {
      name: "eventual_pending_writes",
      help: "Eventual writes that a member holds and the log has yet to order, as this node last heard.",
      label: "member",
      measure: byMember("pendingWrites", 1),
    },
    {
      name: "eventual_pending_age_seconds",
      help: "The age of the oldest of those.",
      label: "member",
      measure: byMember("pendingAgeMs", 1000),
    },
    {
      name: "eventual_outbox_bytes",
      help: "What this node's pending writes count for against its bound.",
      measure: () => parts.member?.holdings.outbox.shares.used ?? 0,
    },
    {
      name: "eventual_lost_writes",
      help: "Pending writes that this node has dropped since it started, because the cluster gave up on them.",
      measure: () => parts.member?.holdings.lost ?? 0,
    },
  ];
}

export const feature: Feature<EventualParts> = {
  build(engine, use) {
    const { store, history, calendar, requests } = engine;
    const keyParts = use(keysFeature);
    const { tenants, tokens, deletion } = use(tenantsFeature);
    const modes = new Modes(store, engine.dormancy, keyParts.keys);
    const folds = new Folds(engine, keyParts, modes, tenants);
    const tables = { store, history, calendar, requests, keyParts, modes, folds, tenants, tokens };
    const parts: EventualParts = { modes, tables, member: undefined };
    keyParts.keys.modes = modes.rule;
    keyParts.keys.rules.push(folds.rule);
    deletion.erasers.unshift(modes.erase);
    return {
      parts,
      families: [modes, folds],
      gauges: gaugesOf(parts),
      offers: {
        reside(site) {
          parts.member = new Member(site, tables);
          keyParts.unordered = new Access(parts.member, tables);
          return parts.member;
        },
        trustsTokens: (tenant) => modes.size > 0 && (parts.member?.trusts(modes.longestTrustOf(tenant)) ?? false),
      },
    };
  },
  operations,
};
