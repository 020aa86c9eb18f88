/** What each command should do, on plain arrays. Usage is counted afresh each time, and a refusal restores a copy. */
import { merged } from "../json/reference.ts";
import { PATTERNS, SCHEMAS } from "./commands.ts";

class Refusal extends Error {}
function refuse(code, details = {}) {
  throw Object.assign(new Refusal(), { body: { code, ...details } });
}

const tenantOf = ({ namespace }) => namespace.split("/")[0].slice("tenant:".length);
const at = (address) => (other) => other.namespace === address.namespace && other.key === address.key;
const place = ({ namespace, key }) => Buffer.from(`${namespace}\0${key}`);
const byAddress = (left, right) => Buffer.compare(place(left), place(right));
const byDeadline = (left, right) => left.expiresAt - right.expiresAt || left.id.localeCompare(right.id);
const sizeOf = (entry) => (entry ? Buffer.byteLength(entry.key + entry.value + (entry.sources ?? "")) : 0);
const drop = (list, item) => list.includes(item) && list.splice(list.indexOf(item), 1).length > 0;

export class Model {
  time = 0;
  index = 0;
  data = {
    ...{ seq: 0, floor: 0, timestamp: 0n, offsetMs: 0, quotas: {} },
    ...{ entries: [], tombstones: [], changes: [], leases: [], kinds: [], tokens: [], requests: [] },
  };

  apply(command, time) {
    this.payers = [];
    const outcome = this.#apply(command, time);
    for (const tenant of command.billed ? this.payers : []) {
      const quotas = this.data.quotas[tenant];
      const isSettled = outcome.error ? outcome.error.code === "overloaded" : this.admitted.has(tenant);
      if (quotas?.maxWritesPerSecond && !isSettled)
        quotas.spentUntil = Math.max(quotas.spentUntil, this.time) + 1000 / quotas.maxWritesPerSecond;
    }
    return outcome;
  }

  #payersOf(type, args) {
    if (this.caller) return [this.caller.tenant];
    if (type === "lease/grant") return [args.tenant];
    if (/^lease/.test(type)) return this.data.leases.filter(({ id }) => id === args.id).map(({ tenant }) => tenant);
    const steps = /^(kv|lock)/.test(type) ? [args].flat().filter((step) => step.namespace) : [];
    const storing = steps.filter(({ op }) => !["delete", "retract", "check"].includes(op));
    return [...new Set((storing.length > 0 ? storing : steps).map(tenantOf))];
  }

  #apply({ type, args, token, request }, time) {
    this.time = Math.max(this.time, time);
    this.index++;
    this.admitted = new Set();
    this.caller = this.tokens.find(({ id }) => id === token);
    if (token && !this.caller) return { error: { code: "unauthorized" } };
    this.payers = this.#payersOf(type, args);
    const first = this.data.requests.find(
      ({ credential, id }) => credential === request?.credential && id === request.id,
    );
    if (first) return first.fingerprint === request.fingerprint ? first.outcome : { error: { code: "conflict" } };
    const before = structuredClone(this.data);
    let outcome = {};
    try {
      outcome.result = structuredClone(this[type](args)) ?? null;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      [this.data, outcome] = [before, { error: error.body }];
    }
    if (request && outcome.error?.code !== "overloaded")
      this.data.requests.push({ ...request, outcome, time: this.time });
    return outcome;
  }

  /** The model keeps every deadline as a date, and moves those that are durations when the date is corrected. */
  get date() {
    return this.time + this.data.offsetMs;
  }

  get tokens() {
    return this.data.tokens.filter(({ expiresAt }) => (expiresAt ?? Infinity) > this.date);
  }

  get visible() {
    return this.data.entries.filter((entry) => this.#isLive(entry)).sort(byAddress);
  }

  tenant(id) {
    const own = this.data.entries.filter((entry) => tenantOf(entry) === id);
    const { maxKeys = null, maxBytes = null, maxWritesPerSecond = null, maxLeases } = this.data.quotas[id] ?? {};
    const usage = { keys: own.length, bytes: own.reduce((sum, entry) => sum + sizeOf(entry), 0) };
    return { id, maxKeys, maxBytes, maxWritesPerSecond, maxLeases: maxLeases ?? undefined, usage };
  }

  "kv/write"(step) {
    let current = this.data.entries.find(at(step));
    if (current && !this.#isLive(current)) {
      if (current.lease) this.#endLease(current.lease);
      else this.#remove(current, "expire", "system");
      current = undefined;
    }
    const { version = 0, seq = 0 } = current ?? {};
    const { cas = version, ifSeq = seq, ifMatch, ifNoneMatch = [] } = step;
    const named = (tags) => current && (tags === "*" || tags.includes(seq));
    if (cas !== version || ifSeq !== seq || (ifMatch && !named(ifMatch)) || named(ifNoneMatch)) {
      refuse("cas_conflict", { currentVersion: version, currentSeq: seq });
    }
    return this[step.op](step, current, JSON.parse(current?.sources ?? "[]"));
  }

  set(step, current) {
    const { value, lease = null } = step;
    const expiresAt = step.ttlMs ? this.date + step.ttlMs : (step.expiresAt ?? null);
    if (expiresAt !== null && expiresAt <= this.date) refuse("invalid_request");
    if (lease) this.#lease(lease, tenantOf(step));
    return this.#put(step, current, { value, expiresAt, lease, dated: step.expiresAt ? true : undefined });
  }

  delete(step, current) {
    if (current) this.#remove(current, "delete", step.actor);
    return { deleted: current !== undefined, seq: this.data.seq };
  }

  check() {
    return { ok: true };
  }

  get(_step, current) {
    return current ? { ...current } : null;
  }

  patch(step, current) {
    const value = JSON.stringify(merged(JSON.parse(current?.value ?? "null"), JSON.parse(step.value)));
    return this.#put(step, current, { value });
  }

  increment(step, current) {
    const stored = JSON.parse(current?.value ?? "0");
    const sum = stored + (step.by ?? 1);
    if (!Number.isSafeInteger(stored) || !Number.isSafeInteger(sum)) refuse("conflict");
    return this.#put(step, current, { value: String(sum) });
  }

  assert(step, current, sources) {
    return this.#put(step, current, {
      value: step.value,
      sources: JSON.stringify([...new Set([...sources, step.source])]),
    });
  }

  retract(step, current, sources) {
    if (drop(sources, step.source)) {
      if (sources.length === 0) return this.delete(step, current);
      current.sources = JSON.stringify(sources);
    }
    return { deleted: false, seq: this.data.seq };
  }

  "kv/batchWithGets"(steps) {
    return this["kv/batch"](steps);
  }

  "kv/batch"(steps) {
    const results = steps.map((step, index) => {
      try {
        return this["kv/write"](step);
      } catch (error) {
        if (error instanceof Refusal) error.body.index = index;
        throw error;
      }
    });
    return { results, seq: this.data.seq };
  }

  "kv/deletePrefix"({ namespace, prefix, actor, maxKeys }) {
    const all = this.data.entries.filter((entry) => entry.namespace === namespace && entry.key.startsWith(prefix));
    const slice = all.sort(byAddress).slice(0, maxKeys);
    const live = slice.filter((entry) => this.#isLive(entry));
    for (const entry of slice) {
      if (live.includes(entry)) this.#remove(entry, "delete", actor);
      else if (!entry.lease) this.#remove(entry, "expire", "system");
    }
    return { deleted: live.length, hasMore: all.length > maxKeys, seq: this.data.seq };
  }

  "kv/expire"({ maxKeys }) {
    const due = this.data.entries.filter((entry) => !entry.lease && !this.#isLive(entry));
    due.sort((left, right) => !!left.dated - !!right.dated || left.expiresAt - right.expiresAt || left.seq - right.seq);
    for (const entry of due.slice(0, maxKeys)) this.#remove(entry, "expire", "system");
  }

  "kv/purge"({ before, maxKeys }) {
    this.data.tombstones = this.data.tombstones.filter(({ time }, position) => position >= maxKeys || time >= before);
  }

  "history/trim"({ through, maxChanges }) {
    this.data.changes = this.data.changes.filter(({ seq }, position) => position >= maxChanges || seq > through);
    this.data.floor = this.data.seq - this.data.changes.length;
  }

  "requests/forget"({ before, maxRequests }) {
    this.data.requests = this.data.requests.filter(({ time }, position) => position >= maxRequests || time >= before);
  }

  "lease/grant"({ id, tenant, ttlMs }) {
    const held = this.data.leases.filter((lease) => lease.tenant === tenant).length;
    if (held >= (this.tenant(tenant).maxLeases ?? Infinity)) refuse("quota_exceeded", { quota: "maxLeases" });
    this.#charge(tenant);
    if (this.data.leases.some((lease) => lease.id === id)) refuse("conflict");
    const lease = { id, tenant, ttlMs, expiresAt: this.date + ttlMs };
    this.data.leases.push({ ...lease, user: this.caller?.user });
    return lease;
  }

  "lease/renew"({ id }) {
    const lease = this.#lease(id, this.caller?.tenant);
    lease.expiresAt = this.date + lease.ttlMs;
    return { ...lease, user: undefined };
  }

  "lease/revoke"({ id }) {
    this.#endLease(this.#lease(id, this.caller?.tenant).id);
    return { revoked: true, seq: this.data.seq };
  }

  "lease/expire"({ maxLeases, maxKeys }) {
    const due = this.data.leases.filter(({ expiresAt }) => expiresAt <= this.date).sort(byDeadline);
    const lastSeq = this.data.seq + maxKeys;
    for (const { id } of due.slice(0, maxLeases)) if (this.data.seq < lastSeq) this.#endLease(id);
  }

  "timestamp/next"({ count }) {
    const now = BigInt(this.date) * 65_536n;
    const first = now > this.data.timestamp ? now : this.data.timestamp;
    this.data.timestamp = first + BigInt(count);
    return { first: String(first), count };
  }

  "kind/putExtended"(definition) {
    return this["kind/put"](definition);
  }

  "kind/put"(definition) {
    const old = this.data.kinds.find(({ name }) => name === definition.name);
    if (old && Object.keys(definition).every((field) => old[field] === definition[field]))
      return { ...old, changed: false };
    const kind = { ...definition, version: (old?.version ?? 0) + 1 };
    drop(this.data.kinds, old);
    this.data.kinds.push(kind);
    this.data.kinds.sort((left, right) => left.name.localeCompare(right.name));
    return { ...kind, changed: true };
  }

  "kind/delete"({ name }) {
    return {
      deleted: drop(
        this.data.kinds,
        this.data.kinds.find((kind) => kind.name === name),
      ),
    };
  }

  "token/create"({ id, tenant, user = null, access, ttlMs }) {
    if (this.data.tokens.some((token) => token.id === id)) refuse("conflict");
    const expiresAt = ttlMs ? this.date + ttlMs : null;
    this.data.tokens.push({ id, tenant, user, access, label: null, createdAt: this.date, expiresAt });
    return this.data.tokens.at(-1);
  }

  "token/revoke"({ id }) {
    return {
      revoked: drop(
        this.data.tokens,
        this.data.tokens.find((token) => token.id === id),
      ),
    };
  }

  "token/purge"({ maxTokens }) {
    const ended = this.data.tokens.filter((token) => !this.tokens.includes(token)).sort(byDeadline);
    for (const token of ended.slice(0, maxTokens)) drop(this.data.tokens, token);
  }

  "tenant/put"(quotas) {
    const { maxLeases = this.tenant(quotas.id).maxLeases } = quotas;
    this.data.quotas[quotas.id] = { ...quotas, maxLeases, spentUntil: 0 };
    return this.tenant(quotas.id);
  }

  "tenant/putAll"(quotas) {
    return this["tenant/put"](quotas);
  }

  "tenant/delete"({ id, most }) {
    const { tokens, entries, leases } = this.data;
    const own = (list) =>
      list.filter(({ tenant }) => tenant === id).sort((left, right) => left.id.localeCompare(right.id));
    const keys = entries.filter((entry) => tenantOf(entry) === id).sort(byAddress);
    const all = [
      ...own(tokens).map((token) => () => drop(tokens, token)),
      ...keys.map((entry) => () => this.#remove(entry, "delete", "system")),
      ...own(leases).map((lease) => () => drop(leases, lease)),
    ];
    const count = Math.min(most, all.length);
    for (const remove of all.slice(0, count)) remove();
    if (!tokens.some(({ tenant }) => tenant === id))
      this.data.tombstones = this.data.tombstones.filter((tombstone) => tenantOf(tombstone) !== id);
    if (count === all.length) delete this.data.quotas[id];
    return { deleted: count, hasMore: count < all.length };
  }

  "lock/take"({ namespace, key, lease, value, actor }) {
    this.#lease(lease, tenantOf({ namespace }));
    const [place, published] = this.#keysOfPlace({ namespace, key, lease });
    const write = (name) => this["kv/write"]({ op: "set", namespace, key: name, value: value ?? "null", lease, actor });
    if (!place) write(`${key}/${lease}`);
    else if (value !== undefined && value !== (published ?? place).value) write(`${key}/${lease}/value`);
  }

  "lock/release"(claim) {
    const entries = this.#keysOfPlace(claim);
    if (entries.length > 0) this.#lease(claim.lease, tenantOf(claim));
    for (const entry of entries) this.#remove(entry, "delete", claim.actor);
    return { released: entries.length > 0 };
  }

  #keysOfPlace({ namespace, key, lease }) {
    const find = (name) => this.visible.find((entry) => at({ namespace, key: name })(entry) && entry.lease === lease);
    const [place, published] = [find(`${key}/${lease}`), find(`${key}/${lease}/value`)];
    return place ? [place, ...(published?.seq > place.seq ? [published] : [])] : [];
  }

  "date/correct"({ offsetMs }) {
    const { entries, leases, tokens } = this.data;
    const byMs = offsetMs - this.data.offsetMs;
    for (const each of [...entries, ...leases, ...tokens]) if (each.expiresAt && !each.dated) each.expiresAt += byMs;
    this.data.offsetMs = offsetMs;
    return { byMs };
  }

  "cluster/verify"() {
    return this.index;
  }

  #isLive({ lease, expiresAt }) {
    return (lease ? this.data.leases.find(({ id }) => id === lease).expiresAt : (expiresAt ?? Infinity)) > this.date;
  }

  #lease(id, tenant) {
    const lease = this.data.leases.find((one) => one.id === id && one.expiresAt > this.date);
    const foreign = (tenant && lease?.tenant !== tenant) || (this.caller?.user && lease?.user !== this.caller.user);
    return lease && !foreign ? lease : refuse("not_found");
  }

  #endLease(id) {
    const attached = this.data.entries.filter(({ lease }) => lease === id);
    for (const entry of attached.sort(byAddress)) this.#remove(entry, "expire", "system");
    this.data.leases = this.data.leases.filter((lease) => lease.id !== id);
  }

  #put(step, current, fields) {
    const { namespace, key } = step;
    const next = { expiresAt: null, lease: null, sources: null, ...current, ...fields, namespace, key };
    const kinds = this.data.kinds.filter(
      (kind) => PATTERNS.get(kind.namespace).includes(namespace) && key.startsWith(kind.keyPrefix),
    );
    const unchanged =
      current?.expiresAt === next.expiresAt &&
      current.dated === next.dated &&
      current.lease === next.lease &&
      Bun.deepEquals(JSON.parse(current.value), JSON.parse(next.value), true);
    const answer = (entry) => ({ ...entry, value: entry.value === step.value ? undefined : entry.value });
    if (unchanged && (step.op === "assert" || kinds.some((kind) => kind.skipUnchanged))) {
      if (next.sources !== current.sources) this.#admit(current, { ...current, sources: next.sources });
      return answer(Object.assign(current, { sources: next.sources }));
    }
    const broken = kinds.find(({ schema }) => schema && !SCHEMAS.get(schema)(JSON.parse(next.value)));
    if (broken) refuse("schema_violation", { kind: broken.name });
    this.#admit(current, next);
    const tombstone = this.data.tombstones.find(at(step));
    drop(this.data.tombstones, tombstone);
    drop(this.data.entries, current);
    const version = ((current ?? tombstone)?.version ?? 0) + 1;
    const entry = { ...next, version, seq: this.data.seq + 1, updatedBy: step.actor, updatedAt: this.date };
    this.data.entries.push(entry);
    this.#record("set", entry, step.actor);
    return answer(entry);
  }

  #admit(current, next) {
    const { id, maxKeys, maxBytes, usage } = this.tenant(tenantOf(next));
    const growth = sizeOf(next) - sizeOf(current);
    if (!current && usage.keys >= (maxKeys ?? Infinity)) refuse("quota_exceeded", { quota: "maxKeys" });
    if (growth > 0 && usage.bytes + growth > (maxBytes ?? Infinity)) refuse("quota_exceeded", { quota: "maxBytes" });
    this.#charge(id);
  }

  #charge(tenant) {
    const quotas = this.data.quotas[tenant];
    if (!quotas?.maxWritesPerSecond) return;
    quotas.spentUntil = Math.max(quotas.spentUntil, this.time) + 1000 / quotas.maxWritesPerSecond;
    if (!this.admitted.has(tenant) && quotas.spentUntil > this.time + 1000) refuse("overloaded");
    this.admitted.add(tenant);
  }

  #remove(entry, op, actor) {
    const { namespace, key } = entry;
    const version = entry.version + 1;
    drop(this.data.entries, entry);
    this.data.tombstones.push({ namespace, key, version, time: this.time });
    this.#record(op, { namespace, key, version, value: "null", expiresAt: null }, actor);
  }

  #record(op, { namespace, key, value, version, expiresAt }, actor) {
    const when = { seq: ++this.data.seq, index: this.index, timestamp: this.date, time: this.time };
    this.data.changes.push({
      ...when,
      op,
      tenant: tenantOf({ namespace }),
      namespace,
      key,
      value,
      version,
      actor,
      expiresAt,
    });
  }
}
