/** Stores one of everything that a node can hold, and checks that all of it is there and still has its effect. */
import { expect } from "bun:test";
import { ask, call } from "./operator.ts";

const FIFTY_YEARS_MS = 50 * 365 * 24 * 3_600_000;
const EXACT = '{"big":12345678901234567890,"__proto__":"plain","text":"Grüße 🌍"}';

const kv = (tenant) => `/kv/${encodeURIComponent(`tenant:${tenant}/things`)}`;
const bearer = ({ token }) => ({ authorization: `Bearer ${token}` });

/** Uses every command that a client can send. Returns what `expectEverything` needs, as JSON. */
export async function storeEverything(node, tenant) {
  const [path, namespace] = [kv(tenant), `tenant:${tenant}/things`];
  const post = (route, body) => call(node, "POST", route, body);
  await call(node, "PUT", `${path}/exact`, {
    value: { ...JSON.parse(EXACT), big: JSON.rawJSON("12345678901234567890") },
  });
  await call(node, "PUT", `${path}/expiring`, { value: null, ttlMs: FIFTY_YEARS_MS, actor: "ada" });
  await call(node, "PUT", `${path}/patched`, { value: { a: 1, b: 2 } });
  await call(node, "PATCH", `${path}/patched`, { value: { b: null, c: 3 } });
  await post("/increment", { namespace, key: "counter", by: 7 });
  const operations = ["deleted", "swept/a", "swept/b"].map((key) => ({ op: "set", namespace, key, value: key }));
  await post("/batch", { operations });
  await call(node, "DELETE", `${path}/deleted`);
  await call(node, "DELETE", `${path}?prefix=swept/`);
  for (const source of ["a", "b", "c"]) await post("/assert", { namespace, key: "asserted", value: true, source });
  await post("/retract", { namespace, key: "asserted", source: "b" });

  const lease = await post("/leases", { tenant, ttlMs: FIFTY_YEARS_MS });
  await call(node, "PUT", `${path}/leased`, { value: "held", lease: lease.id });
  await post(`/leases/${lease.id}/renew`);
  const endedLease = await post("/leases", { tenant, ttlMs: FIFTY_YEARS_MS });
  await call(node, "DELETE", `/leases/${endedLease.id}`);

  const token = await post("/tokens", { tenant, user: "u1", access: "read", label: "kept", ttlMs: FIFTY_YEARS_MS });
  const revokedToken = await post("/tokens", { tenant, access: "write" });
  await call(node, "DELETE", `/tokens/${revokedToken.id}`);

  const kind = { namespace, keyPrefix: "counter", schema: { type: "integer" }, skipUnchanged: true };
  await call(node, "PUT", `/kinds/${tenant}`, kind);
  await call(node, "PUT", `/kinds/${tenant}-dropped`, { namespace, keyPrefix: "other" });
  await call(node, "DELETE", `/kinds/${tenant}-dropped`);
  await call(node, "PUT", `/tenants/${tenant}`, { maxKeys: 6, maxBytes: 100_000, maxWritesPerSecond: 1000 });
  const timestamps = await post("/timestamps", { count: 10 });

  const answers = {};
  for (const route of [
    path,
    `/leases/${lease.id}`,
    `/kinds/${tenant}`,
    `/tenants/${tenant}`,
    `/tokens?tenant=${tenant}`,
  ]) {
    const { seq: _, ...answer } = await call(node, "GET", route);
    answers[route] = answer;
  }
  expect(answers[path].items).toHaveLength(6);
  return { tenant, answers, token, revokedToken, endedLease, timestamps };
}

/** Changes no key. A later release may add fields to an answer. */
export async function expectEverything(node, { tenant, answers, token, revokedToken, endedLease, timestamps }) {
  const path = kv(tenant);
  const refusal = async (...request) => (await ask(node, ...request)).body.error?.code;
  for (const [route, answer] of Object.entries(answers)) expect(await call(node, "GET", route)).toMatchObject(answer);
  expect((await ask(node, "GET", `${path}/exact?raw=true`)).text).toBe(EXACT);
  expect(await call(node, "GET", "/whoami", undefined, bearer(token))).toMatchObject({ tenant, user: "u1" });
  expect(await refusal("GET", "/whoami", undefined, bearer(revokedToken))).toBe("unauthorized");
  expect(await refusal("GET", `/leases/${endedLease.id}`)).toBe("not_found");
  expect(await refusal("GET", `/kinds/${tenant}-dropped`)).toBe("not_found");
  expect(await refusal("PUT", `${path}/counter`, { value: "seven" })).toBe("schema_violation");
  expect(await call(node, "PUT", `${path}/counter`, { value: 7 })).toMatchObject({ version: 1 });
  expect(await refusal("PUT", `${path}/one-too-many`, { value: 1 })).toBe("quota_exceeded");
  const { first } = await call(node, "POST", "/timestamps", {});
  expect(BigInt(first)).toBeGreaterThanOrEqual(BigInt(timestamps.first) + BigInt(timestamps.count));
}
