/** Random commands of every family, over so few names that they keep meeting each other. */
import fc from "fast-check";
import { START } from "./machine.ts";

const { constantFrom: oneOf, record, constant } = fc;
const rarely = (arbitrary) => fc.oneof({ arbitrary: constant(undefined), weight: 9 }, { arbitrary, weight: 1 });
const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

export const NAMESPACES = ["tenant:a/x", "tenant:a/user:u/y", "tenant:ab/x"];
/** UTF-8 and UTF-16 order the last two differently. */
const KEYS = ["k", "k/1", "\uffff", "😀"];
const VALUES = [
  1,
  7,
  1.5,
  2 ** 53 - 1,
  "é",
  null,
  [1],
  { a: 1, b: { c: 2 } },
  { b: { c: 2 }, a: 1 },
  { b: { c: null } },
];

/** Each schema, and the values that it accepts. */
export const SCHEMAS = new Map([
  ['{"type":"number"}', (value) => typeof value === "number"],
  ['{"required":["a"]}', (value) => value?.constructor !== Object || "a" in value],
]);
/** Each pattern, and the namespaces that it covers. */
export const PATTERNS = new Map([
  ["tenant:*/x", ["tenant:a/x", "tenant:ab/x"]],
  ["tenant:a*b/**", ["tenant:ab/x"]],
  ["tenant:a/*", ["tenant:a/x"]],
  ["tenant:*/user:*/y", ["tenant:a/user:u/y"]],
]);

const namespace = oneOf(NAMESPACES[0], ...NAMESPACES);
const tenant = oneOf("a", "a", "ab");
const value = oneOf(...VALUES.map((one) => JSON.stringify(one)));
const source = oneOf("s1", "s2");
const lease = oneOf("l1", "l2");
const token = oneOf("t1", "t2");
const ttlMs = oneOf(1, 100, 2000, 100_000);
const slice = oneOf(1, 2, 1000);
const maxBytes = constant(1_000_000);
const tags = rarely(fc.oneof(constant("*"), fc.array(fc.nat(20), { maxLength: 8 })));
const quota = (...limits) => oneOf(null, null, ...limits);

const stepOf = (op, fields) =>
  record({
    op: constant(op),
    namespace,
    key: oneOf(KEYS[0], ...KEYS),
    actor: oneOf("ann", "bob"),
    cas: rarely(fc.nat(3)),
    ...fields,
  });
export const step = weighted(
  [4, stepOf("set", { value })],
  [2, stepOf("set", { value, ttlMs })],
  [1, stepOf("set", { value, expiresAt: oneOf(START, START + 3000, START + 4_000_000) })],
  [3, stepOf("set", { value, lease })],
  [1, stepOf("set", { value, ifSeq: rarely(fc.nat(9)), ifMatch: tags, ifNoneMatch: tags })],
  [2, stepOf("delete")],
  [1, stepOf("check")],
  [2, stepOf("patch", { value })],
  [2, stepOf("increment", { by: oneOf(undefined, -3, 0) })],
  [4, stepOf("assert", { value, source })],
  [3, stepOf("retract", { source })],
);

const claim = { namespace, key: oneOf("k", "k/l1"), lease, actor: constant("di") };

const kind = record({
  name: oneOf("m", "n"),
  namespace: oneOf(...PATTERNS.keys()),
  keyPrefix: oneOf("", "", "k/"),
  schema: oneOf(null, ...SCHEMAS.keys()),
  skipUnchanged: fc.boolean(),
});

const ARGUMENTS = {
  "kv/write": [30, step],
  "kv/batch": [8, fc.array(step, { maxLength: 4 })],
  "kv/batchWithGets": [3, fc.array(fc.oneof(step, stepOf("get")), { maxLength: 4 })],
  "kv/deletePrefix": [
    2,
    record({ namespace, prefix: oneOf("", "k"), actor: constant("cy"), maxKeys: slice, maxBytes }),
  ],
  "kv/expire": [2, record({ maxKeys: slice, maxBytes })],
  "kv/purge": [1, record({ before: oneOf(START, START + 5000, START + 9_000_000), maxKeys: slice })],
  "history/trim": [1, record({ through: fc.nat(40), maxChanges: slice, maxBytes })],
  "requests/forget": [1, record({ before: oneOf(START + 500, START + 9_000_000), maxRequests: slice })],
  "lease/grant": [5, record({ id: lease, tenant, ttlMs })],
  "lease/renew": [2, record({ id: lease })],
  "lease/revoke": [1, record({ id: lease })],
  "lease/expire": [2, record({ maxLeases: slice, maxKeys: slice, maxBytes })],
  "timestamp/next": [2, record({ count: oneOf(1, 3, 65_536) })],
  "kind/put": [2, kind],
  "kind/putExtended": [1, kind],
  "kind/delete": [1, record({ name: oneOf("m", "n") })],
  "token/create": [
    3,
    record({ id: token, tenant, user: oneOf(undefined, "u"), access: constant("write"), ttlMs: rarely(ttlMs) }).map(
      (args) => ({ ...args, hash: `hash of ${args.id}` }),
    ),
  ],
  "token/revoke": [1, record({ id: token })],
  "token/purge": [1, record({ maxTokens: slice })],
  "tenant/put": [
    2,
    record({ id: tenant, maxKeys: quota(0, 3), maxBytes: quota(10, 60), maxWritesPerSecond: quota(1, 4) }),
  ],
  "tenant/putAll": [
    2,
    record({
      id: tenant,
      maxKeys: quota(3),
      maxBytes: quota(60),
      maxWritesPerSecond: quota(4),
      maxLeases: oneOf(undefined, null, 0, 1),
    }),
  ],
  "tenant/delete": [1, record({ id: tenant, most: slice })],
  "lock/take": [6, record({ ...claim, value: fc.option(value, { nil: undefined }) })],
  "lock/release": [2, record(claim)],
  "date/correct": [2, record({ offsetMs: oneOf(0, 3000, -3000, 5_000_000) })],
  "cluster/verify": [1, constant({ by: "nobody" })],
};

export const TYPES = Object.keys(ARGUMENTS);

const request = record({ credential: oneOf("c1", "c2"), id: oneOf("r1", "r2"), fingerprint: oneOf("f1", "f1", "f2") });
export const commandOf = (table) =>
  weighted(
    ...Object.entries(table).map(([type, [weight, args]]) => [
      weight,
      record({
        type: constant(type),
        args,
        token: rarely(token),
        request: rarely(request),
        billed: oneOf(undefined, true),
      }),
    ]),
  );
export const command = commandOf(ARGUMENTS);

/** Each command comes after a wait, which may also be a leader's clock going back. */
const waitMs = weighted([20, oneOf(0, 1, 99, 100)], [3, oneOf(-50, 1000)], [1, constant(700_000)]);
/** Chance alone seldom ends a lease that holds several keys. */
const heldLease = fc
  .tuple(lease, ttlMs, fc.array(stepOf("set", { value }), { minLength: 2, maxLength: 4 }))
  .map(([id, ttlMs, steps]) => [
    { type: "lease/grant", args: { id, tenant: "a", ttlMs } },
    ...steps.map((one) => ({ type: "kv/write", args: { ...one, lease: id } })),
  ])
  .map((commands) => commands.map((one) => ({ waitMs: 0, command: one })));
export function scriptOf(command, maxLength) {
  const single = record({ waitMs, command }).map((one) => [one]);
  return fc.array(weighted([20, single], [1, heldLease]), { maxLength, size: "max" }).map((groups) => groups.flat());
}
export const script = scriptOf(command, 85);
