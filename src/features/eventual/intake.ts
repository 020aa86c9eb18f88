/**
 * Takes this node's own writes. Everything that could refuse one is checked here, against this node's state and its
 * pending writes, because the log must later apply it whatever has changed.
 */
import type { Site } from "../../api/site.ts";
import { ApiError, tooLarge } from "../../errors.ts";
import { type Caller, type RequestTag, resultOf } from "../../fsm/command.ts";
import { reusedId } from "../../fsm/requests.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId } from "../../namespace/grammar.ts";
import { EVENTUAL_VERSION } from "../../versions.ts";
import { growthOf, type Usage } from "../keys/inventory.ts";
import type { Acks } from "../keys/unordered.ts";
import type { Confirmations } from "./acks.ts";
import type { Dismissals } from "./dismissals.ts";
import { WriteDraft } from "./draft.ts";
import type { Holdings } from "./holdings.ts";
import { type Held, tenantOf } from "./outbox.ts";
import type { Tables } from "./parts.ts";
import type { Spreader } from "./spreader.ts";
import type { View } from "./view.ts";
import { draftOf, type Edit, type Write, weightOf } from "./write.ts";

/** What a fold's entry needs besides its write. */
const FOLD_OVERHEAD_BYTES = 64 * 1024;

export interface Order {
  /** Unless given, the most that any of the write's namespaces asks for. */
  acks?: Acks;
  request?: RequestTag;
}

interface Needs {
  readonly site: Pick<Site, "time" | "wake">;
  readonly holdings: Holdings;
  readonly view: View;
  readonly spreader: Pick<Spreader, "hurry">;
  readonly dismissals: Pick<Dismissals, "heeded">;
  readonly isServing: boolean;
  readonly epoch: number;
}

export class Intake {
  readonly #member: Needs;
  readonly #tables: Tables;
  readonly #confirmations: Confirmations;
  /** For each tenant with a rate, what this node has counted of it, and when. */
  readonly #spentUntil = new Map<string, { until: number; time: number }>();

  constructor(member: Needs, tables: Tables, confirmations: Confirmations) {
    this.#member = member;
    this.#tables = tables;
    this.#confirmations = confirmations;
  }

  draft(caller?: Caller): WriteDraft {
    const { store, keyParts } = this.#tables;
    const { site, view } = this.#member;
    const context = {
      index: store.applied.index,
      time: site.time.now,
      version: EVENTUAL_VERSION,
      caller,
      changes: [],
      tallies: {},
    };
    return new WriteDraft(view, keyParts, context, (draft) => this.take(draft, {}, () => undefined));
  }

  /** The first answer to the request, if this node knows of one, once that write has the `acks` that are asked for now. */
  repeat(namespaces: string[], { request, acks = this.#acksOf(namespaces) }: Order): Promise<unknown> | undefined {
    if (!request) return undefined;
    const { store, requests } = this.#tables;
    const held = this.#member.holdings.outbox.withRequest(request);
    const first = requests.recall(request);
    const tag = held?.write.request;
    if (!first && !tag) return undefined;
    if (!first && tag?.fingerprint !== request.fingerprint) throw reusedId();
    const result = first ? resultOf(first) : JSON.parse(tag?.answer ?? "null");
    if (!first) return this.#confirm(held as Held, acks).then(() => result);
    const ordered = { folded: { index: store.applied.index, at: 0 }, isDoubtful: false };
    return this.#confirmations.wait(ordered, acks, this.#member.epoch).then(() => result);
  }

  /** Throws if it is refused. Otherwise resolves, once it has its acks, to what `answerOf` makes of its stamp. */
  take<Result>(draft: WriteDraft, order: Order, answerOf: (stamp: string | undefined) => Result): Promise<Result> {
    const { site, holdings, dismissals } = this.#member;
    const { edits, context } = draft;
    if (edits.length === 0) return Promise.resolve(answerOf(undefined));
    const acks = order.acks ?? this.#acksOf(edits.map(({ namespace }) => namespace));
    if (dismissals.heeded)
      throw new ApiError("unavailable", "This node is being removed. Nothing was written; try another.");
    this.#requireRoom(edits);
    this.#confirmations.requireReach(acks);
    const stamp = holdings.stamp(draft.seen);
    const result = answerOf(stamp);
    const request = order.request && { ...order.request, settled: undefined, answer: JSON.stringify(result) };
    const write = {
      stamp,
      basis: context.index,
      time: context.time,
      edits,
      request,
      isUndated: site.time.isSetBack || undefined,
    };
    requireFoldable(write);
    this.#requireQuotas(write);
    return this.#confirm(holdings.addOwn(write), acks).then(() => result);
  }

  requireServing(): void {
    if (this.#member.isServing) return;
    const cause = "This node is not a member that has caught up, and so cannot serve an eventual namespace.";
    throw new ApiError("unavailable", `${cause} Nothing was applied; try another.`);
  }

  /** By how much a write that is about to enter the outbox changes what its tenants store, for those with quotas. */
  growthOf({ edits, stamp, time }: Pick<Write, "edits" | "stamp" | "time">): Held["growth"] {
    const { tenants, calendar } = this.#tables;
    let all: Map<string, Usage> | undefined;
    for (const edit of edits) {
      const tenant = extractTenantId(edit.namespace);
      const seen = tenants.isBounded(tenant) ? this.#member.view.look(edit) : undefined;
      if (!seen || seen.stamp >= stamp) continue;
      const { keys, bytes } = growthOf(
        seen.entry,
        edit.value === undefined ? undefined : draftOf(edit, stamp, time, calendar),
      );
      all ??= new Map();
      const sum = all.getOrInsert(tenant, { keys: 0, bytes: 0 });
      sum.keys += keys;
      sum.bytes += bytes;
    }
    return all;
  }

  #confirm(held: Held, acks: Acks): Promise<void> {
    const { site, holdings, spreader, epoch } = this.#member;
    holdings.journal.hurry();
    if (acks !== "one") spreader.hurry(held);
    site.wake();
    return this.#confirmations.wait(held, acks, epoch);
  }

  #acksOf(namespaces: string[]): Acks {
    const levels = namespaces.map((namespace) => this.#tables.modes.get(namespace)?.acks);
    return levels.includes("all") ? "all" : levels.includes("quorum") ? "quorum" : "one";
  }

  #requireRoom(edits: Edit[]): void {
    if (edits.length > LIMITS.eventualKeys) throw tooLarge("An eventual write", LIMITS.eventualKeys, "keys");
    const { outbox } = this.#member.holdings;
    if (outbox.shares.hasRoom(tenantOf({ edits }))) return;
    const cause = `This node holds ${outbox.count} pending writes, and has no room for more of this tenant's until the log has ordered some.`;
    const details = { pendingWrites: outbox.count, limit: LIMITS.outboxBytes };
    throw new ApiError("overloaded", `${cause} Nothing was written; retry, or try another.`, details);
  }

  /** As everywhere, deleting what exists is free. */
  #requireQuotas(write: Omit<Write, "track" | "n">): void {
    const { tenants } = this.#tables;
    const { holdings, view } = this.#member;
    const { time } = write;
    for (const [tenant, { keys, bytes }] of this.growthOf(write) ?? []) {
      const pending = holdings.outbox.growthOf(tenant);
      const total = { keys: keys > 0 ? keys + pending.keys : 0, bytes: bytes > 0 ? bytes + pending.bytes : 0 };
      tenants.requireGrowth(tenant, total, time);
    }
    const isCharged = (edit: Edit): boolean =>
      tenants.rates.isLimited(extractTenantId(edit.namespace)) && (edit.value !== undefined || !view.get(edit, time));
    const charged = write.edits.filter(isCharged);
    if (charged.length === 0) return;
    const spent = Array.from(
      Map.groupBy(charged, ({ namespace }) => extractTenantId(namespace)),
      ([tenant, { length }]) =>
        [tenant, tenants.chargeAhead(tenant, length, this.#spentAt(tenant, time), time)] as const,
    );
    for (const [tenant, until] of spent) this.#spentUntil.set(tenant, { until, time });
  }

  /** A count from a time that has turned out to be a wrong guess is dropped. */
  #spentAt(tenant: string, time: number): number {
    const spent = this.#spentUntil.get(tenant);
    return spent && spent.time - time < LIMITS.stalenessMs ? spent.until : 0;
  }
}

function requireFoldable(write: Omit<Write, "track" | "n">): void {
  const room = LIMITS.entryBytes - FOLD_OVERHEAD_BYTES;
  if (3 * weightOf(write) <= room) return;
  const texts = write.edits.flatMap(({ namespace, key, actor, value = "" }) => [namespace, key, actor, value]);
  const bytes = [...texts, write.request?.answer ?? ""].reduce((sum, text) => sum + Buffer.byteLength(text) + 25, 0);
  if (bytes > room) throw tooLarge("This write, with its answer,", room);
}
