/**
 * Turns changes to keys into records.
 *
 * A capturing stream must miss no change. Its records are made by the very command that changes the keys, so neither
 * exists without the other: a write whose records do not fit is refused, and a removal or an eventual write is
 * recorded whatever the quota.
 *
 * A large snapshot takes many entries, and keys change meanwhile. Those changes are recorded as they are made, and the
 * snapshot passes over a key that has had one. So each key's records are in order, and end with its present state.
 */
import { invalid, tooLarge } from "../../errors.ts";
import type { Address, Change, Entry } from "../../fsm/changes.ts";
import type { Context } from "../../fsm/command.ts";
import type { History } from "../../fsm/history/history.ts";
import { JsonText } from "../../json/text.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, isBareTenant, justAfter, tenantBounds } from "../../namespace/grammar.ts";
import { changeMembers } from "../../watch/notifications.ts";
import type { Catalog } from "../collections/catalog.ts";
import type { Effort } from "../collections/effort.ts";
import { Lookups } from "../collections/lookups.ts";
import type { Named } from "../collections/names.ts";
import { toPayload } from "../collections/payload.ts";
import type { Engine } from "../feature.ts";
import type { Keyspace } from "../keys/keyspace.ts";
import type { Capture, Stream } from "./stream.ts";

export const CAPTURES_INDEX = "(namespace, name) WHERE capture IS NOT NULL";

type Capturing = { stream: Named; capture: Capture };

export class Captures {
  readonly #catalog: Pick<Catalog<Stream>, "rows">;
  readonly #keys: Keyspace;
  readonly #history: History;
  readonly #byTenant: Lookups<Capturing>;

  constructor({ store, history }: Engine, catalog: Pick<Catalog<Stream>, "rows">, keys: Keyspace) {
    this.#catalog = catalog;
    this.#keys = keys;
    this.#history = history;
    this.#byTenant = new Lookups(store);
  }

  reload(): void {
    this.#byTenant.clear();
  }

  onChange(before: Stream | undefined, after: Stream | undefined): void {
    if ((before?.capture ?? null) === (after?.capture ?? null)) return;
    this.#byTenant.forget(extractTenantId(((after ?? before) as Stream).namespace));
  }

  /** Setting the capture that it already has takes no second snapshot. */
  set(stream: Stream, capture: Capture | null, time: number): void {
    const { namespace = "", prefix = "", snapshot = false } = capture ?? {};
    const old: Capture | null = JSON.parse(stream.capture ?? "null");
    const tenant = extractTenantId(stream.namespace);
    if (capture && extractTenantId(namespace) !== tenant)
      throw invalid("capture.namespace must be in the stream's own tenant.");
    if (capture && !old && this.#of(tenant).length >= LIMITS.capturesPerTenant)
      throw tooLarge("This tenant", LIMITS.capturesPerTenant, "streams with a capture");
    stream.capture = capture && JSON.stringify(capture);
    if (snapshot && old?.snapshot && old.namespace === namespace && (old.prefix ?? "") === prefix) return;
    const first = { namespace: isBareTenant(namespace) ? tenantBounds(tenant).first : namespace, key: prefix };
    stream.snapshotFrom = snapshot ? JSON.stringify(first) : null;
    stream.snapshotAt = snapshot ? time : null;
    stream.captureSeq = this.#history.seq;
  }

  /** The records that a command's changes make, for each stream that captures some. */
  of({ changes, isAcknowledged }: Context): { stream: Named; payloads: string[]; mayRefuse: boolean }[] {
    const payloads = new Map<Change, string>();
    const found = new Map<Named, { stream: Named; payloads: string[]; mayRefuse: boolean }>();
    let chars = 0;
    for (const change of changes) {
      for (const { stream, capture } of this.#of(change.tenant)) {
        if (!covers(capture, change)) continue;
        const records = found.getOrInsertComputed(stream, () => ({ stream, payloads: [], mayRefuse: false }));
        const payload = payloads.getOrInsertComputed(change, payloadOf);
        records.payloads.push(payload);
        if (change.op !== "set" || isAcknowledged) continue;
        records.mayRefuse = true;
        chars += payload.length;
        if (chars > LIMITS.capturedBytes) throw tooLarge("What streams capture of this write", LIMITS.capturedBytes);
      }
    }
    return [...found.values()];
  }

  /** The next records of a snapshot that is under way, and what `snapshotFrom` is after them. */
  snapshotSlice(stream: Stream, effort: Effort, time: number): { payloads: string[]; from: string | null } {
    const capture: Capture = JSON.parse(stream.capture as string);
    const isWhole = isBareTenant(capture.namespace);
    const end = isWhole ? tenantBounds(extractTenantId(capture.namespace)).end : justAfter(capture.namespace);
    const payloads: string[] = [];
    for (const entry of this.#keys.between(JSON.parse(stream.snapshotFrom as string), end)) {
      if (!isWhole && !covers(capture, entry)) break;
      if (effort.isSpent) return { payloads, from: JSON.stringify({ namespace: entry.namespace, key: entry.key }) };
      effort.spend(entry.value.length);
      if (covers(capture, entry) && entry.seq <= stream.captureSeq && this.#keys.isLive(entry, time))
        payloads.push(payloadOf(changeThatMade(entry)));
    }
    return { payloads, from: null };
  }

  #of(tenant: string): Capturing[] {
    return this.#byTenant.get(tenant, () => {
      const { first, end } = tenantBounds(tenant);
      const own = "WHERE capture IS NOT NULL AND namespace >= ? AND namespace < ? ORDER BY namespace, name";
      return Array.from(this.#catalog.rows.search("capture", own, [first, end]), ({ namespace, name, capture }) => ({
        stream: { namespace, name },
        capture: JSON.parse(capture as string),
      }));
    });
  }
}

/** For a key of the capture's own tenant. */
function covers({ namespace, prefix = "" }: Capture, address: Address): boolean {
  return (address.namespace === namespace || isBareTenant(namespace)) && address.key.startsWith(prefix);
}

type Shown = Parameters<typeof changeMembers>[0];

function payloadOf(change: Shown): string {
  return toPayload({ value: new JsonText(`{${changeMembers(change)}}`), key: change.key });
}

function changeThatMade(entry: Entry): Shown {
  return { ...entry, op: "set", actor: entry.updatedBy, timestamp: entry.updatedAt };
}
