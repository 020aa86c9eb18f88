/** Bits flipped all over an image of the state: every read and write gives the right answer, or finds the damage. */
import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { DamageError } from "../../src/errors.ts";
import { Moment } from "../../src/features/keys/moment.ts";
import { classify } from "../../src/storage/sqlite.ts";
import { requireSoundState } from "../../src/storage/state-image.ts";
import { runs } from "../fuzz/seeds.ts";
import { Random } from "../support/random.ts";
import { Machine, NAMESPACE, START, step } from "./machine.ts";

const HEADER_BYTES = 100;
const KEYS = Array.from({ length: 150 }, (_, at) => `a-key-long-enough-to-fill-several-pages-${at}`);
const request = (id) => ({ request: { credential: "c", id, fingerprint: "f" } });

function filledImage() {
  using machine = new Machine();
  machine.run("lease/grant", { id: "l", tenant: "a", ttlMs: 5000 });
  machine.run("token/create", { id: "t", hash: "h", tenant: "a", access: "read", ttlMs: 5000 });
  machine.run("kind/put", { name: "n", namespace: NAMESPACE, keyPrefix: "n", schema: "false", skipUnchanged: false });
  machine.run("tenant/put", { id: "a", maxKeys: 1000, maxBytes: null, maxWritesPerSecond: null });
  for (const [at, key] of KEYS.entries()) {
    const end = [{ lease: "l" }, { ttlMs: 5000 }, { expiresAt: START + 5000 }][at % 10];
    const value = JSON.stringify(at === 7 ? "large ".repeat(1500) : at);
    machine.run("kv/write", step("set", key, { value, ...end }), at % 20 === 0 ? request(key) : {});
    if (at % 10 === 9) machine.write("delete", key);
  }
  return machine.image();
}

/** Each asks something of the state. The later ones change it, and so are compared only until one has failed. */
const QUESTIONS = [
  ({ state }) => KEYS.map((key) => state.keys.get({ namespace: NAMESPACE, key }, START)),
  ({ state }) => [...state.keys.range(NAMESPACE, {})].filter((entry) => state.keys.isLive(entry, START)),
  ({ state }) =>
    [...state.keys.range(NAMESPACE, { start: KEYS[50], end: KEYS[80] }, true)].filter((entry) =>
      state.keys.isLive(entry, START),
    ),
  ({ state }) => [...state.keys.between({ namespace: "", key: "" }, "u")],
  ({ state }) => [state.history.scan(0, {}), state.history.scan(3, { tenant: "a", key: KEYS[9] })],
  ({ state }) => [0, 40, 100].map((seq) => [...new Moment(state, seq).range(NAMESPACE, {})]),
  ({ state }) => [state.leases.get("l", START), state.keys.attachedTo("l"), state.kinds.list()],
  ({ state }) => [state.tokens.byHash("h", START), state.tokens.byId("t", START), state.tokens.list("a", "", 9, START)],
  ({ state }) => [state.tenants.list("", 9), state.inventory.namespaces("", "", 9), state.inventory.usage],
];
const CHANGES = [
  (machine) => machine.run("kv/write", step("set", KEYS[20], { value: "0" }), request(KEYS[20])),
  (machine) => KEYS.filter((_, at) => at % 5 === 4).map((key) => machine.write("increment", key)),
  (machine) => {
    machine.time += 6000;
    machine.run("kv/expire", { maxKeys: 1000, maxBytes: 1e6 });
    machine.run("lease/expire", { maxLeases: 9, maxKeys: 1000, maxBytes: 1e6 });
    return machine.state.history.scan(KEYS.length, {});
  },
];

const DAMAGE = Symbol("damage");

function unlessDamaged(work) {
  try {
    return work();
  } catch (error) {
    if (classify(error, "state") instanceof DamageError) return DAMAGE;
    throw error;
  }
}

function answersOf(image) {
  const machine = unlessDamaged(() => new Machine({ image }));
  if (machine === DAMAGE) return [DAMAGE];
  using _ = machine;
  const answers = QUESTIONS.map((ask) => unlessDamaged(() => ask(machine)));
  for (const change of CHANGES) {
    answers.push(unlessDamaged(() => change(machine)));
    if (answers.at(-1) === DAMAGE) break;
  }
  return answers;
}

test("a flipped bit never changes an answer, and the check of the whole state finds any that a read would", () => {
  const image = filledImage();
  const right = answersOf(image);
  expect(right).not.toContain(DAMAGE);
  const { seed, numRuns } = runs(600);
  const random = new Random(seed);
  const inUse = [...image.keys()].filter((offset) => offset >= HEADER_BYTES && image[offset] !== 0);
  // A page's header and its list of cells are a small part of it, and steer every search.
  const steering = inUse.filter((offset) => offset % 4096 < 32);
  let noticed = 0;
  for (let run = 0; run < numRuns; run++) {
    const [offset, bit] = [random.pick(run % 3 === 0 ? steering : inUse), random.int(0, 7)];
    const flipped = Buffer.from(image);
    flipped[offset] ^= 1 << bit;
    const where = `seed ${seed}: bit ${bit} of byte ${offset}`;
    const answers = answersOf(flipped);
    const wrong = answers.findIndex((answer, at) => answer !== DAMAGE && !Bun.deepEquals(answer, right[at]));
    expect(wrong, where).toBe(-1);
    if (!answers.includes(DAMAGE)) continue;
    noticed++;
    using db = Database.deserialize(flipped);
    expect(
      unlessDamaged(() => requireSoundState(db)),
      where,
    ).toBe(DAMAGE);
  }
  expect(noticed).toBeGreaterThan(numRuns / 2);
});

test.each(["\uFEFFmark", "\uFFFEswapped", "\uFFFD", "😀", "null", "1e3", `\uFEFF${"long".repeat(50)}`])(
  "the text %j is not mistaken for damage",
  (text) => {
    using machine = new Machine();
    const value = JSON.stringify(text);
    machine.run("kv/write", step("assert", text, { value, actor: text, source: text }), request(text));
    machine.run("token/create", { id: text, hash: text, tenant: text, user: text, access: "read", label: text });
    machine.image();
    requireSoundState(machine.db);
    const entry = machine.state.keys.get({ namespace: NAMESPACE, key: text }, START);
    expect(entry).toMatchObject({ key: text, value, updatedBy: text });
  },
);

test("a negative zero, which SQLite stores as 0, is not mistaken for damage", () => {
  using machine = new Machine();
  machine.store.begin();
  machine.state.tenants.put.run({ id: "a", maxKeys: -0, maxBytes: null, maxWritesPerSecond: null });
  using restarted = new Machine({ image: machine.image() });
  expect(restarted.state.tenants.get("a").maxKeys).toBe(0);
});
