/** The demonstration prints what the manual shows. */
import { expect, test } from "bun:test";
import { blocksOf, ROOT, readPage } from "./pages.ts";

const steady = (text) => text.replace(/\b[0-9a-f]{16}(-[0-9a-f]{18})?\b/g, "HEX").replace(/index \d+/, "index N");

test("two of three nodes stop, the third takes writes, and all agree afterwards", async () => {
  const demo = Bun.spawn([process.execPath, "scripts/demo-eventual.ts"], {
    cwd: ROOT,
    stderr: "pipe",
    timeout: 50_000,
  });
  const [stdout, stderr, code] = await Promise.all([demo.stdout.text(), demo.stderr.text(), demo.exited]);
  const [shown] = blocksOf(readPage("docs/eventual.md"), "text");
  expect([steady(stdout), stderr, code]).toEqual([steady(shown), "", 0]);
});
