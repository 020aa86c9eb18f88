/** Random JSON as text, with what JSON.stringify never writes: white space, repeated members, escapes, long numbers. */
import fc from "fast-check";

const space = fc.constantFrom("", "", " ", "\n\t\r ");
const name = fc.constantFrom('"a"', '"b"', '"\\u0061"', '"__proto__"', '"constructor"', '"value"', '""', '"\\"}\\\\"');
const scalar = fc.oneof(
  fc.constantFrom("null", "null", "true", "-0", "1.0", "1E+400", "12345678901234567890", '"\\ud800"', '"null"'),
  fc.string({ unit: fc.constantFrom(...'"\\ ,:[]{}é😀\n') }).map((text) => JSON.stringify(text)),
);
const token = (text) =>
  fc.tuple(space, text, space).map(([left, tight, right]) => ({ tight, loose: left + tight + right }));
const wrap =
  (open, close) =>
  ([items, gap]) => ({
    tight: open + items.map((item) => item.tight) + close,
    loose: gap + open + gap + items.map((item) => item.loose) + close + gap,
    depth: 1 + Math.max(0, ...items.map((item) => item.depth ?? 0)),
  });
const few = (item) => fc.tuple(fc.array(item, { maxLength: 4 }), space);

/** Each is `{tight, loose, depth}`: one value without and with white space, and its nesting unless it is a scalar. */
export const { value: jsonText, object: objectText } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 4 }, token(scalar), tie("object"), tie("object"), few(tie("value")).map(wrap("[", "]"))),
  object: few(
    fc.tuple(token(name), tie("value")).map(([key, { tight, loose, depth }]) => ({
      tight: `${key.tight}:${tight}`,
      loose: `${key.loose}:${loose}`,
      depth,
    })),
  ).map(wrap("{", "}")),
}));

/** Like JSON.parse, but a number keeps its digits. */
export const parseExactly = (text) =>
  JSON.parse(text, (_, value, { source }) => (typeof value === "number" ? `number ${source}` : value));
