/** The grammar of names, and the namespaces that scopes and users lead to. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import * as grammar from "../../src/namespace/grammar.ts";
import { resolveScope, SCOPES } from "../../src/namespace/scopes.ts";
import { userReaches } from "../../src/namespace/user-reach.ts";
import { runs } from "../fuzz/seeds.ts";

const { extractTenantId, keyProblem, namespaceProblem, segmentProblem, segmentsOf, topicProblem } = grammar;
const piece = fc.constantFrom("a", "b", "a", ".", "/", ":", "%2e", "\\", " ", "😀", "user:", "\n", "\x85", "\ud800");
const text = fc.string({ unit: piece, maxLength: 4 });
const isPlain = (name) => !["\n", "\x85", "\ud800"].some((bad) => name.includes(bad));

test("a namespace is a tenant and one or more segments, none of them empty or dots", () => {
  const property = fc.property(fc.array(text, { minLength: 1, maxLength: 3 }), (pieces) => {
    const name = `tenant:${pieces.join("/")}`;
    const parts = pieces.join("/").split("/");
    const valid = isPlain(name) && parts.every((part) => !["", ".", ".."].includes(part));
    expect(topicProblem(name) === undefined).toBe(valid);
    expect(namespaceProblem(name) === undefined).toBe(valid && parts.length > 1);
    expect(parts.every((part) => segmentProblem(part) === undefined)).toBe(valid);
    if (valid) expect([extractTenantId(name), segmentsOf(name)]).toEqual([parts[0], parts]);
  });
  fc.assert(property, runs(1000));
});

test("a key that is accepted survives a URL, with its slashes encoded or not", () => {
  const property = fc.property(text, (key) => {
    const path = isPlain(key) ? `/kv/${encodeURIComponent(key).replaceAll("%2F", "/")}` : "";
    const survives = key !== "" && isPlain(key) && new URL(path, "http://localhost").pathname === path;
    expect(keyProblem(key) === undefined).toBe(survives);
  });
  fc.assert(property, runs(1000));
});

test("lengths are counted in bytes", () => {
  expect([keyProblem("é".repeat(512)), keyProblem(`${"é".repeat(512)}a`)]).toEqual([
    undefined,
    "is longer than 1024 bytes",
  ]);
  expect(namespaceProblem(`tenant:/${"€".repeat(168)}`.replace(":", ":a"))).toBe("is longer than 512 bytes");
  expect(namespaceProblem(`tenant:a/${"x".repeat(503)}`)).toBeUndefined();
});

test.each(["", "system/x", "Tenant:a/x", " tenant:a/x"])("the name %p is reserved", (name) => {
  expect(namespaceProblem(name)).toContain("reserved");
});

test("each scope has its namespace, and names the id that it lacks", () => {
  const ids = { tenantId: "t", userId: "auth0|u", sessionId: "s", projectId: "p", deviceId: "d" };
  expect(SCOPES.map((scope) => resolveScope(scope, ids))).toEqual([
    "tenant:t/user:auth0|u/preferences",
    "tenant:t/settings",
    "tenant:t/sessions/s",
    "tenant:t/projects/p",
    "tenant:t/user:auth0|u/devices/d",
  ]);
  expect(resolveScope("device", { tenantId: "t", userId: "u" })).toBe("tenant:t/user:u/devices");
  expect(() => resolveScope("session", { tenantId: "t" })).toThrow("needs sessionId");
  expect(() => resolveScope("user", { tenantId: "t".repeat(300), userId: "u".repeat(300) })).toThrow("512 bytes");
});

test("no id leads a scope out of its tenant or into another user's namespaces", () => {
  const id = fc.oneof(fc.constantFrom("a", "b"), text);
  const ids = fc.record({ tenantId: id, userId: id, sessionId: id, projectId: id, deviceId: id });
  const property = fc.property(fc.constantFrom(...SCOPES), ids, (scope, given) => {
    const needed = { user: ["userId"], tenant: [], device: ["userId", "deviceId"] }[scope] ?? [`${scope}Id`];
    if (["tenantId", ...needed].some((name) => segmentProblem(given[name]))) {
      expect(() => resolveScope(scope, given)).toThrow(/^\w+Id /);
      return;
    }
    const namespace = resolveScope(scope, given);
    expect(extractTenantId(namespace)).toBe(given.tenantId);
    expect(userReaches(given.userId, namespace, "write")).toBe(scope !== "tenant");
    expect(userReaches(`${given.userId}x`, namespace, "read")).toBe(!needed.includes("userId"));
  });
  fc.assert(property, runs(500));
});

test.each(["user:u1/preferences", "flags/user:u", "settings/secret", "sessions", "projects"])(
  "user u cannot read %s",
  (path) => {
    expect(userReaches("u", `tenant:t/${path}`, "read")).toBe(false);
  },
);
