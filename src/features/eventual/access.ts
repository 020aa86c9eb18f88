/**
 * Serves the calls on keys that are about eventual namespaces.
 *
 * Only a namespace that this node knows as eventual is served without the leader. One that is draining may already be strong,
 * so its writes go to the log, which refuses them until it is, and its reads ask the leader first.
 */
import type { Call } from "../../api/call.ts";
import { tokenEnded, tokenInDoubt, tokenOf } from "../../api/credentials.ts";
import { ApiError, tooLarge } from "../../errors.ts";
import { type Address, type Entry, sizeOf, takePage } from "../../fsm/changes.ts";
import { tally } from "../../fsm/command.ts";
import { LIMITS } from "../../limits.ts";
import { eachStep } from "../keys/commands.ts";
import { type GuestStep, orderNeededBy, type Step, type StepResult } from "../keys/steps.ts";
import type {
  KeyDraft,
  KeyReadOptions,
  KeyWriteOptions,
  ListQuery,
  PrefixDeletion,
  Unordered,
} from "../keys/unordered.ts";
import type { WriteDraft } from "./draft.ts";
import type { Member } from "./member.ts";
import { type ModeRow, needsOrder } from "./modes.ts";
import type { Tables } from "./parts.ts";
import { Reads } from "./reads.ts";

type Answering<Result> = (stamp: string | undefined) => Result;

export class Access implements Unordered {
  readonly #member: Member;
  readonly #tables: Tables;
  readonly #reads: Reads;

  constructor(member: Member, tables: Tables) {
    this.#member = member;
    this.#tables = tables;
    this.#reads = new Reads(member, tables);
  }

  isEventual(namespace: string): boolean {
    return this.#tables.modes.get(namespace)?.mode === "eventual";
  }

  requireOrder(namespace: string, what: string): void {
    if (this.isEventual(namespace)) throw needsOrder(this.#tables.modes.get(namespace) as ModeRow, what);
  }

  keysIn(namespace: string): number {
    return this.#member.view.keysIn(namespace);
  }

  get(addresses: Address[], options: KeyReadOptions, call: Call): ReturnType<Unordered["get"]> {
    return this.#reads.covers(addresses, options) ? this.#reads.get(addresses, options, call) : undefined;
  }

  list(query: ListQuery, options: KeyReadOptions, call: Call): Promise<object> | undefined {
    return this.#reads.covers([query], options) ? this.#reads.list(query, options, call) : undefined;
  }

  read<T>(namespaces: string[], call: Call, look: (keys: KeyDraft) => T): Promise<T> | undefined {
    const places = namespaces.map((namespace) => ({ namespace }));
    if (!this.#reads.covers(places, {})) return undefined;
    return this.#reads.look(namespaces, {}, call, () => look(this.#member.intake.draft()));
  }

  writeOne(step: Step, options: KeyWriteOptions, call: Call): Promise<StepResult> | undefined {
    if (!this.isEventual(step.namespace)) return undefined;
    const { type } = this.#tables.keyParts.writes.one;
    return this.#take([step.namespace], [type, step], options, call, (draft) => this.#edit(step, draft));
  }

  writeBatch(
    type: string,
    steps: (Step | GuestStep)[],
    options: KeyWriteOptions,
    call: Call,
  ): ReturnType<Unordered["writeBatch"]> {
    const first =
      this.#tables.modes.size > 0 && steps.find((step) => !("args" in step) && this.isEventual(step.namespace));
    if (!first) return undefined;
    eachStep(steps, (step) => {
      if ("args" in step) this.requireOrder(first.namespace, `A batch that also has ${step.op}`);
      if (!this.isEventual(step.namespace))
        this.requireOrder(
          first.namespace,
          `A batch that also names ${JSON.stringify(step.namespace)}, which is not eventual,`,
        );
    });
    const namespaces = steps.map(({ namespace }) => namespace);
    return this.#take(namespaces, [type, steps], options, call, (draft) => {
      const answers = eachStep(steps as Step[], (step) => this.#edit(step, draft));
      const { seq } = this.#tables.history;
      return (stamp) => ({ results: answers.map((answer) => answer(stamp)), seq: stamp === undefined ? seq : null });
    });
  }

  deletePrefix(deletion: PrefixDeletion, options: KeyWriteOptions, call: Call): Promise<unknown> | undefined {
    const { namespace, prefix, actor, maxKeys, maxBytes } = deletion;
    if (!this.isEventual(namespace)) return undefined;
    const { history, keyParts } = this.#tables;
    return this.#take([namespace], [keyParts.writes.deletePrefix.type, deletion], options, call, (draft) => {
      const live = Iterator.from(draft.range(namespace, { prefix })).filter((entry, passed) => {
        if (passed === LIMITS.pageItemsMax) call.warnOfDelay();
        return draft.isLive(entry, draft.context.time);
      });
      const { items, next } = takePage(live, maxKeys, maxBytes);
      for (const entry of items) draft.remove(entry, "delete", actor);
      const counted = { deleted: items.length, hasMore: next !== undefined };
      return (stamp) => (stamp ? { ...counted, seq: null, stamp, pending: true } : { ...counted, seq: history.seq });
    });
  }

  async write<T>(namespaces: string[], call: Call, work: (newDraft: () => WriteDraft) => Promise<T>): Promise<T> {
    const { site, intake } = this.#member;
    const token = tokenOf(call.credential);
    if (token && !this.#reads.trustsTokens(namespaces)) {
      await site.barrier().catch(tokenInDoubt);
      if (!namespaces.every((namespace) => this.isEventual(namespace)))
        throw new ApiError("unavailable", "The namespace's mode has just changed. Nothing was applied; retry.");
    }
    intake.requireServing();
    call.requireTenants();
    if (token && !this.#tables.tokens.byId(token.id, site.time.now)) throw tokenEnded();
    return await work(() => intake.draft(token));
  }

  /** A retry is recognised by `identity`, as it would be in the log. */
  #take<Result>(
    namespaces: string[],
    [type, identity]: [string, unknown],
    options: KeyWriteOptions,
    call: Call,
    plan: (draft: WriteDraft) => Answering<Result>,
  ): Promise<Result> {
    const { intake } = this.#member;
    const order = { acks: options.acks, request: call.requestOf(options, type, identity) };
    return this.write(namespaces, call, (newDraft) => {
      const first = intake.repeat(namespaces, order);
      if (first !== undefined) return first as Promise<Result>;
      const draft = newDraft();
      return intake.take(draft, order, plan(draft));
    });
  }

  #edit(step: Step, draft: WriteDraft): Answering<StepResult> {
    const { context } = draft;
    const needed = orderNeededBy(step);
    if (needed !== undefined) this.requireOrder(step.namespace, needed);
    if (step.op === "delete") {
      const deleted = draft.current(step) !== undefined;
      draft.remove(step, "delete", step.actor);
      return (stamp) => ({ deleted, seq: null, stamp: stamp as string, pending: true });
    }
    if (step.op === "set") draft.put(undefined, this.#tables.keyParts.writes.draftOfSet(step, context), context);
    const entry: Entry | undefined = draft.current(step);
    if (step.op === "get" && entry && tally(context, "readBytes", sizeOf(entry)) > LIMITS.batchReadBytes)
      throw tooLarge("What this batch gets", LIMITS.batchReadBytes);
    const value = step.op === "get" ? entry?.value : undefined;
    return (stamp) => (entry ? { ...entry, value, stamp: entry.stamp ?? stamp } : null);
  }
}
