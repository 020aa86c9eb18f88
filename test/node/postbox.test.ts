import { expect, test } from "bun:test";
import { Postbox } from "../../src/node/postbox.ts";

const NEWS = { type: "append", entries: [], urgent: false };
const ENTRIES = { type: "append", entries: [{}], urgent: false };

function setUp() {
  const timers = new Set();
  const world = { now: 0, frames: [], timers };
  const every = (_ms, callback) => timers.add(callback) && (() => timers.delete(callback));
  const network = { send: (_to, { messages }) => world.frames.push(messages) };
  const postbox = new Postbox(network, { readings: {} }, { monotonic: () => world.now, every });
  const send = (message) => {
    postbox.add("peer", message);
    postbox.send();
  };
  return Object.assign(world, { postbox, send });
}

test("news of a lone commit goes at once, and news of the next waits for a frame or a millisecond", () => {
  const world = setUp();
  for (const message of [NEWS, NEWS, ENTRIES, NEWS]) world.send(message);
  expect(world.frames).toEqual([[NEWS], [NEWS, ENTRIES]]);
  world.now++;
  for (const timer of world.timers) timer();
  expect([world.frames.slice(2), world.timers.size]).toEqual([[[NEWS]], 0]);
});

test("neither a heartbeat nor news for a peer that forwards writes ever waits", () => {
  const { postbox, send, frames } = setUp();
  for (const message of [NEWS, { ...NEWS, urgent: true }]) send(message);
  postbox.noteForward("peer");
  send(NEWS);
  expect(frames).toHaveLength(3);
});
