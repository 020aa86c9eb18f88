/** Nothing that arrives on /raft from a stranger or a confused peer stops a node. A leader that lies is not covered. */
import { afterAll, expect, test } from "bun:test";
import fc from "fast-check";
import { decode, encode } from "../../src/codec.ts";
import { frameSchema } from "../../src/node/messages.ts";
import { ClusterKeys, deriveClusterKey, newNonce } from "../../src/peer/handshake.ts";
import { COMMAND_VERSION, PROTOCOL_VERSION } from "../../src/versions.ts";
import { anyCommand } from "../fsm/collection-commands.ts";
import { Machine } from "../fsm/machine.ts";
import { edits, oddJson, oddNumber, oddText, replaced, spoiled } from "./mutations.ts";
import { eachCase, runs } from "./seeds.ts";
import { expectUnharmed, inTime, startSubject } from "./subject.ts";

const node = startSubject(["--proposal-timeout", "500ms"]);
const keys = new ClusterKeys([deriveClusterKey("dev")]);

// The node dials the addresses that it is told of. So this is the only one, and no frame that holds it is spoiled.
const sink = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data: (socket) => void socket.end() } });
afterAll(() => sink.stop(true));
const address = `127.0.0.1:${sink.port}`;
const info = {
  ...{ nodeId: "odd", incarnation: "odd", clusterId: null, version: COMMAND_VERSION, bootstrap: false },
  ...{ address, publicUrl: `http://${address}`, addresses: [] },
};

/** A link whose listener has spoken. `hello` is the answer that would complete the handshake. */
async function dial() {
  const nonce = newNonce();
  const socket = new WebSocket(`ws://${node.address}/raft?nodeId=odd`, {
    headers: { authorization: keys.authorization(nonce) },
  });
  const closed = new Promise((resolve) => socket.addEventListener("close", () => resolve(false)));
  const greeting = await inTime(
    node,
    new Promise((resolve) => socket.addEventListener("message", ({ data }) => resolve(decode(data)))),
  );
  const hello = {
    protocol: PROTOCOL_VERSION,
    nonce: greeting.nonce,
    proof: keys.prove("dialler", nonce, greeting.nonce),
    info,
  };
  const replies = new Map();
  socket.onmessage = ({ data }) => {
    for (const { type, id } of decode(data).messages ?? []) if (type === "callReply") replies.get(id)?.(true);
  };
  /** Whether the link still answers after these frames. */
  const survives = (...frames) => {
    const id = 7_000_000 + replies.size;
    const answered = new Promise((resolve) => replies.set(id, resolve));
    for (const frame of frames) socket.send(frame);
    socket.send(frameOf({ type: "call", id, call: { name: "status" } }));
    return inTime(node, Promise.race([answered, closed]));
  };
  return { hello, survives, [Symbol.dispose]: () => socket.terminate() };
}

const frameOf = (...messages) => Buffer.from(encode({ clock: Date.now(), messages }));
const oddValue = fc.oneof(
  oddText,
  oddNumber,
  oddJson,
  fc.constantFrom(null, true, [], {}, 2n ** 63n, new Date(0), new Uint8Array(1)),
);
const oddCommand = fc
  .tuple(anyCommand, fc.nat(), oddValue)
  .map(([one, place, value]) => replaced(decode(encode(one)), place, value));

test("without the handshake, any frame ends the link", async () => {
  const garbage = fc.oneof(
    fc.uint8Array({ minLength: 1 }),
    oddText,
    oddValue.map((value) => Buffer.from(encode(value))),
  );
  await eachCase(garbage, 60, async (frame) => {
    using link = await dial();
    expect(await link.survives(frame)).toBe(false);
  });
  await eachCase(fc.tuple(fc.constantFrom("protocol", "proof", "info"), oddValue), 60, async ([field, value]) => {
    using link = await dial();
    expect(await link.survives(encode({ ...link.hello, [field]: value }))).toBe(value === link.hello[field]);
  });
  await expectUnharmed(node);
});

/** Sends frames on one link after another, since a malformed one ends its link. Returns how many did not. */
async function sendAll(frames, count) {
  let link = undefined as Awaited<ReturnType<typeof dial>> | undefined;
  let accepted = 0;
  await eachCase(frames, count, async (make) => {
    const fresh = !link;
    link ??= await dial();
    if (await link.survives(...(fresh ? [Buffer.from(encode(link.hello))] : []), await make())) accepted++;
    else link = undefined;
  });
  link?.[Symbol.dispose]();
  await expectUnharmed(node);
  return accepted;
}

const labelled = (item, make) => Object.assign(make, { [fc.toStringMethod]: () => fc.stringify(item) });

test("forwarded writes with wrong contents are refused or applied", async () => {
  const { term, appliedIndex } = await node.status();
  let origin = 0;
  const forward = (one) => frameOf({ type: "forward", term, entries: [Buffer.from(encode([++origin, 1, one]))] });
  const frames = fc.tuple(oddCommand, fc.oneof(fc.constant([]), fc.constant([]), edits));
  await sendAll(
    frames.map((item) => labelled(item, () => spoiled(forward(item[0]), item[1]))),
    400,
  );
  expect((await node.status()).appliedIndex).toBeGreaterThan(appliedIndex + 20);
});

test("whatever a leader lets into the log, a replica can apply", () => {
  const property = fc.property(fc.array(oddCommand, { maxLength: 100, size: "max" }), (commands) => {
    using machine = new Machine();
    for (const one of commands) {
      if (machine.state.fsm.vet(decode(encode(one)), COMMAND_VERSION)) continue;
      expect(() => JSON.stringify(machine.apply(one))).not.toThrow();
    }
  });
  fc.assert(property, runs(40));
});

test("messages of every type with wrong numbers in them do no harm", async () => {
  const number = fc.oneof(fc.nat(3), fc.nat(500), fc.constantFrom(2 ** 32, 2 ** 53 - 1));
  const candidates = [
    number,
    fc.boolean(),
    fc.constantFrom("receiving", "gap", "done", "damaged"),
    fc.uint8Array({ maxLength: 8 }),
    fc.constant([]),
    fc.constant({ code: "conflict", message: "" }),
    fc.constantFrom({ name: "status" }, { name: "transfer", nodeId: "odd" }, { name: "remove", nodeId: "odd" }),
  ];
  const fitting = (schema) =>
    candidates.find((one) => schema.safeParse(fc.sample(one, { seed: 1, numRuns: 1 })[0]).success);
  const messages = frameSchema.shape.messages.element.options.map(({ shape: { type, ...fields } }) =>
    fc.record({
      type: fc.constant(type.value),
      ...Object.fromEntries(Object.entries(fields).map(([name, schema]) => [name, fitting(schema)])),
      // Around the node's own term, with which a message gets furthest.
      term: fc.constantFrom(-1, 0, 0, 0, 0, 0, 1),
    }),
  );
  // A node believes a peer that says it was removed, and a leader that says its disk has lost entries.
  const message = fc
    .oneof(...messages)
    .filter(({ type }) => type !== "removed")
    .map((one) => (one.type === "append" ? { ...one, matchIndex: 0 } : one));
  const inTerm = (one) => async () => frameOf({ ...one, term: (await node.status()).term + one.term });
  expect(
    await sendAll(
      message.map((one) => labelled(one, inTerm(one))),
      250,
    ),
  ).toBeGreaterThan(200);
});
