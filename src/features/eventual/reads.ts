/** Reads that show pending writes: from this node alone, or from a majority. */
import type { Call, ReadOptions } from "../../api/call.ts";
import { tokenEnded, tokenOf } from "../../api/credentials.ts";
import { type Address, type Entry, sizeOf } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import { compareText } from "../../namespace/grammar.ts";
import { Listing } from "../keys/listing.ts";
import type { KeyReadOptions, ListQuery } from "../keys/unordered.ts";
import type { Member } from "./member.ts";
import type { Tables } from "./parts.ts";

export class Reads {
  readonly #member: Member;
  readonly #tables: Tables;

  constructor(member: Member, tables: Tables) {
    this.#member = member;
    this.#tables = tables;
  }

  /** The past, and a linearizable read, are the log's alone. */
  covers(places: Pick<Address, "namespace">[], { at, consistency }: KeyReadOptions): boolean {
    const { modes } = this.#tables;
    if (modes.size === 0 || at !== undefined || consistency === "linearizable") return false;
    return places.some(({ namespace }) => modes.get(namespace));
  }

  trustsTokens(namespaces: string[]): boolean {
    return namespaces.every((namespace) => this.#member.trusts(this.#tables.modes.get(namespace)?.trustTokensMs ?? 0));
  }

  /** Runs `look` at once if this node may answer for all of the namespaces, and otherwise as a strong read would. */
  async look<T>(namespaces: string[], options: ReadOptions, call: Call, look: (time: number) => T): Promise<T> {
    const { site, isServing } = this.#member;
    const { modes, tokens } = this.#tables;
    const token = tokenOf(call.credential);
    const isLocal = isServing && namespaces.every((namespace) => modes.get(namespace)?.mode === "eventual");
    const isTrusted = isLocal && (!token || this.trustsTokens(namespaces));
    const consistency = isLocal ? "local" : options.consistency;
    return await call.read({ consistency, minSeq: options.minSeq, isTrusted }, (time) => {
      if (token && !tokens.byId(token.id, site.time.now)) throw tokenEnded();
      return look(time);
    });
  }

  async get(
    addresses: Address[],
    options: ReadOptions,
    call: Call,
  ): Promise<{ entries: (Entry | undefined)[]; seq: number }> {
    const { site, view, quorum, intake } = this.#member;
    const { modes, history } = this.#tables;
    const namespaces = addresses.map(({ namespace }) => namespace);
    const asked: (Address & { at: number })[] = [];
    const { entries, seq } = await this.look(namespaces, options, call, (orderedTime) => {
      const [found, { now }] = [[] as (Entry | undefined)[], site.time];
      let bytes = 0;
      for (const { namespace, key } of addresses) {
        if (bytes > LIMITS.mgetBytes) break;
        const entry = view.get({ namespace, key }, modes.get(namespace) ? now : orderedTime);
        bytes += entry ? sizeOf(entry) : 0;
        if (options.consistency === "quorum" && modes.get(namespace)) asked.push({ namespace, key, at: found.length });
        found.push(entry);
      }
      return { entries: found, seq: history.seq };
    });
    if (asked.length === 0 || entries.length < addresses.length) return { entries, seq };
    intake.requireServing();
    for (const [place, entry] of (await quorum.get(asked)).entries()) entries[asked[place]?.at as number] = entry;
    return { entries, seq };
  }

  async list(query: ListQuery, options: ReadOptions, call: Call): Promise<object> {
    const { site, view } = this.#member;
    const { modes, history } = this.#tables;
    const { namespace } = query;
    const listing = new Listing({ keys: view, history }, query);
    let asksMajority = false;
    const first = (orderedTime: number): boolean => {
      asksMajority = options.consistency === "quorum" && modes.get(namespace) !== undefined;
      if (asksMajority) listing.begin(site.time.now);
      return asksMajority || listing.advance(modes.get(namespace) ? site.time.now : orderedTime);
    };
    let isComplete = await this.look([namespace], options, call, first);
    while (!isComplete)
      isComplete = await this.look([namespace], { consistency: "local" }, call, () => listing.advance(site.time.now));
    if (asksMajority) await this.#gather(listing, query);
    return { ...listing.page(), eventual: modes.get(namespace) ? true : undefined };
  }

  async #gather(listing: Listing, { namespace, prefix, start = "", end, limit }: ListQuery): Promise<void> {
    const { quorum, intake } = this.#member;
    intake.requireServing();
    for (let from: string | undefined = start; from !== undefined; ) {
      const { keys, next } = await quorum.names(namespace, { prefix, start: from, end });
      const addresses = keys.slice(0, limit + 1).map((key) => ({ namespace, key }));
      const entries = addresses.length > 0 ? await quorum.getSome(addresses) : [];
      from = keys[entries.length] ?? next;
      for (const entry of entries) {
        const after = entry && listing.append(entry);
        if (entry && after === undefined) return;
        if (after !== undefined && from !== undefined && compareText(after, from) > 0) from = after;
      }
    }
  }
}
