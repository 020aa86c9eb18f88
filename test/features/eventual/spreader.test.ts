/** To whom a node sends the writes that nobody waits for. */
import { expect, test } from "bun:test";
import { Outbox } from "../../../src/features/eventual/outbox.ts";
import { Peers } from "../../../src/features/eventual/peers.ts";
import { Spreader } from "../../../src/features/eventual/spreader.ts";

const [SELF, LEADER, OTHER] = ["aaaaaa", "bbbbbb", "cccccc"];
const TRACK = `${SELF}000000000001`;

function follower() {
  const sent = { [LEADER]: [], [OTHER]: [] };
  const site = {
    self: SELF,
    leader: LEADER,
    isCutOff: false,
    members: [SELF, LEADER, OTHER].map((incarnation) => ({ incarnation, voter: true })),
    timeoutMs: 5000,
    clock: { monotonic: () => 0 },
    isLinked: () => !site.isCutOff,
    send: (to, { json }) => sent[to].push(...JSON.parse(json).map(({ n }) => n)),
  };
  const [outbox, peers] = [new Outbox(() => 0), new Peers(site)];
  const spreader = new Spreader(site, outbox, peers, () => 0);
  for (const peer of peers.all.values()) peer.hear({ index: 0, vouch: peer.vouch, isServing: true, tracks: [] });
  const write = () => {
    const track = outbox.trackOf(TRACK);
    outbox.add({ track: TRACK, n: track.top + 1, edits: [] }, track);
    spreader.tick(10);
  };
  return { site, sent, write };
}

test("with a leader in reach, a write goes to it alone", () => {
  const { sent, write } = follower();
  write();
  expect(sent).toEqual({ [LEADER]: [1], [OTHER]: [] });
});

test("with no leader, it goes to all", () => {
  const { site, sent, write } = follower();
  site.leader = undefined;
  write();
  expect(sent).toEqual({ [LEADER]: [1], [OTHER]: [1] });
});

test("what a node took while it was cut off goes to all when it is back, and what follows does not", () => {
  const { site, sent, write } = follower();
  site.isCutOff = true;
  write();
  write();
  expect(sent).toEqual({ [LEADER]: [], [OTHER]: [] });
  site.isCutOff = false;
  write();
  expect(sent).toEqual({ [LEADER]: [1, 2, 3], [OTHER]: [1, 2] });
});
