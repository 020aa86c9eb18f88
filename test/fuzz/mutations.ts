/** Ways to spoil input that is nearly right, which gets much further into a parser than noise does. */
import fc from "fast-check";

const edit = fc.record({
  at: fc.nat(),
  removes: fc.constantFrom(0, 1, 1, 4, 1_000_000),
  inserts: fc.oneof(fc.uint8Array({ maxLength: 3 }), fc.constantFrom(...'"\\{}[],:%\r\n\0').map(Buffer.from)),
});
export const edits = fc.array(edit, { minLength: 1, maxLength: 3 });

export function spoiled(bytes, changes) {
  return changes.reduce((before, { at, removes, inserts }) => {
    const place = at % (before.length + 1);
    return Buffer.concat([before.subarray(0, place), inserts, before.subarray(place + removes)]);
  }, Buffer.from(bytes));
}

const nested = (open, close, depth) => `${open.repeat(depth)}1${close.repeat(depth)}`;

export const oddText = fc.oneof(
  fc.constantFrom("", ".", "..", "/", "*", "%", "%00", "\0", "\ud800", "\uFEFF", "__proto__", "constructor", "' OR 1"),
  fc.constantFrom("tenant:", "tenant:a", "tenant:a//", "tenant:*/*", "é".repeat(256), "x".repeat(2000)),
  fc.string({ unit: "binary", maxLength: 6 }),
);
export const oddNumber = fc.constantFrom(0, 1, -1, 0.5, 1001, 2 ** 31, 2 ** 32, 2 ** 53 - 1, 2 ** 53, 1e300);

/** JSON text, some of which no JavaScript value would be written as. */
export const oddJson = fc.oneof(
  oddText.map((text) => JSON.stringify(text)),
  oddNumber.map(String),
  fc.json({ maxDepth: 2 }),
  fc.constantFrom("1e999", "-0", "9".repeat(400), '{"__proto__":{"value":1}}', '{"toString":1,"valueOf":1}', "[null]"),
  fc.constantFrom(nested("[", "]", 65), nested("[", "]", 30_000), nested('{"a":', "}", 30_000)),
);

/** Replaces the value at one place in a tree, or now and then at none. */
export function replaced(tree, place, replacement) {
  const isBranch = (node) => Array.isArray(node) || node?.constructor === Object;
  const size = (node) => (isBranch(node) ? Object.values(node).reduce((sum, child) => sum + size(child), 1) : 1);
  let remaining = place % (size(tree) + 1);
  const visit = (node) => {
    if (remaining-- === 0) return replacement;
    if (Array.isArray(node)) return node.map(visit);
    return isBranch(node)
      ? Object.fromEntries(Object.entries(node).map(([name, child]) => [name, visit(child)]))
      : node;
  };
  return visit(tree);
}
