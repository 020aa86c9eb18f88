/** What becomes of the writes that a follower has forwarded, when its link to that leader closes. */
import { expect, test } from "bun:test";
import { Proposals } from "../../src/node/proposals/proposals.ts";
import { systemClock } from "../../src/server/system.ts";

function forwardedInTerm(term) {
  const proposals = new Proposals(1, systemClock);
  const answer = proposals.add({ type: "timestamp/next", args: { count: 1 } }, { forward: true });
  proposals.take("old leader", term);
  return { proposals, answer };
}

test("a write's outcome is unknown if the link to its leader drops", async () => {
  const { proposals, answer } = forwardedInTerm(4);
  proposals.disconnected("old leader", 4);
  await expect(answer).rejects.toMatchObject({ code: "outcome_unknown" });
});

test("a write goes to the successor if its leader leaves after handing over", async () => {
  const { proposals, answer } = forwardedInTerm(4);
  proposals.disconnected("old leader", 5);
  proposals.reachedTerm(5);
  const [{ n }] = proposals.take("successor", 5);
  proposals.applied(n, { result: "done" });
  expect(await answer).toBe("done");
});
