/** Plausible calls of every operation, made from the table of operations so that a new one is fuzzed too. */
import fc from "fast-check";
import { operations } from "../support/state.ts";
import { oddJson, replaced } from "./mutations.ts";

const address = { namespace: "tenant:a/x", key: "k" };
const named = { namespace: "tenant:a/x", name: "a" };
const records = [{ value: 1, key: "k", headers: { a: "b" } }];
const points = [{ value: 1.5, tags: { a: "b" }, timestamp: "2020-01-01T00:00:00Z" }, { value: 2 }];
const PLAUSIBLE = {
  records: [records],
  messages: [records, [{ value: 1, delayMs: 5, priority: 1 }]],
  points: [points],
  receipts: [["1.a"]],
  ids: [[1]],
  capture: [{ namespace: "tenant:a", prefix: "k", snapshot: true }],
  source: ["a", { stream: "a", after: 0 }],
  state: ["ready", "dead"],
  aggregate: ["avg", "last"],
  groupBy: [["a"]],
  tags: [{ a: "b" }],
  namespace: ["tenant:a/x", "tenant:a/x", "tenant:b/user:u/y"],
  key: ["k", "k", "a/b"],
  value: [1, { a: { b: null }, c: [1] }],
  schema: [{ type: ["object", "integer"], properties: { a: { $ref: "#" }, b: { pattern: "^a+$", enum: [1] } } }],
  keys: [[address]],
  operations: [
    [
      { op: "set", ...address, value: 1, ttlMs: 50 },
      { op: "increment", ...address, by: 2 },
    ],
    [{ op: "patch", key: "k", value: {} }],
    [
      { op: "append", ...named, records },
      { op: "send", ...named, messages: records },
      { op: "record", ...named, points },
      { op: "ack", ...named, receipts: [] },
    ],
  ],
  scope: ["user", "tenant", "session", "project", "device"],
  access: ["read", "write"],
  consistency: ["local", "linearizable"],
  expiresAt: ["2099-01-01T00:00:00Z", 4e12],
  from: ["leader"],
};
/** Fields whose purpose is to make a call wait. */
const WAITING = ["wait", "minSeq"];

function paramsOf({ params }) {
  const fields = Object.entries(params.shape).filter(([name]) => !WAITING.includes(name));
  const choicesOf = ([name, schema]) => {
    const accepted = (PLAUSIBLE[name] ?? ["a", 1, 50, true]).filter(
      (one) => PLAUSIBLE[name] || schema.safeParse(one).success,
    );
    const present = fc.constantFrom(...accepted, ...(accepted.length === 0 ? ["a"] : []));
    const odds = name.endsWith("Id") && name !== "requestId" ? 9 : 1;
    const sometimes = fc.oneof({ arbitrary: present, weight: odds }, { arbitrary: fc.constant(undefined), weight: 3 });
    return [name, schema.safeParse(undefined).success ? sometimes : present];
  };
  return fc.record(Object.fromEntries(fields.map(choicesOf)), { noNullPrototype: true });
}

/** cluster/join is left out, since the node would dial whatever address came up. */
export const call = fc.oneof(
  ...operations
    .filter(({ name }) => name !== "cluster/join")
    .map((operation) => paramsOf(operation).map((params) => ({ method: operation.name, params }))),
);

export const routesOf = (method) => operations.find(({ name }) => name === method).routes;

export const oddity = fc.option(fc.record({ place: fc.nat(), json: oddJson }), { freq: 4 });

/** The JSON of a tree, with an odd value at one place. */
export function withOddity(tree, odd) {
  if (!odd) return JSON.stringify(tree);
  const plain = JSON.parse(JSON.stringify(tree));
  return JSON.stringify(replaced(plain, odd.place, "ODD")).replace('"ODD"', () => odd.json);
}
