import { expect, test } from "bun:test";
import { Outages } from "../../../src/cli/forward/outages.ts";

const ERROR = { type: "outage", reason: "500", mayBeOwnFault: true } as const;

/** "a" fails and "A" is confirmed, a second apart. Gives the failures that used up an attempt. */
function blamedIn(story: string, outage = ERROR): string {
  const outages = new Outages();
  const blamed = [...story].filter((letter, second) => {
    const [id, now] = [letter.toLowerCase(), second * 1000];
    return letter === id ? outages.onOutage(id, outage, now).isOwnFault : outages.onConfirmed(id, now - 1, now);
  });
  return blamed.join("");
}

test("a message is blamed only while it keeps failing among others that pass at once", () => {
  expect(blamedIn("aBaCaDa")).toBe("aa");
  expect(blamedIn("abCabDab")).toBe("ab");
  expect(blamedIn("aBaCaDa", { ...ERROR, mayBeOwnFault: false })).toBe("");
});

test("an outage, or a far side that comes and goes, is blamed on no message", () => {
  expect(blamedIn(`Z${"abc".repeat(1000)}`)).toBe("");
  expect(blamedIn(`aBaCa${"a".repeat(1000)}`)).toBe("a");
  expect(blamedIn("abBXacCYadDZa")).toBe("");
});

test("waits grow with an outage up to their bounds, and end with it", () => {
  const outages = new Outages();
  expect(outages.onOutage("a", ERROR, 0).pauseMs).toBe(0);
  expect(outages.onOutage("a", ERROR, 8000).pauseMs).toBeWithin(1500, 2001);
  const { pauseMs, delayMs } = outages.onOutage("a", ERROR, 86_400_000);
  expect(pauseMs).toBeWithin(3750, 5001);
  expect(delayMs).toBeWithin(225_000, 300_001);
  outages.onConfirmed("b", 86_400_001, 86_400_002);
  expect(outages.onOutage("c", ERROR, 86_400_003).pauseMs).toBe(0);
  expect(outages.onOutage("c", { ...ERROR, retryAfterMs: 1e300 }, 86_400_004).delayMs).toBe(3_600_000);
});
