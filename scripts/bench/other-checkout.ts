/** Finds another version of Concordance to measure beside this one. */
import { existsSync, mkdtempSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

const ROOT = join(import.meta.dir, "../..");
const ENTRY = "src/main.ts";

/** The entry point of a checkout, or of a commit. A commit is unpacked, and runs with this checkout's packages. */
export function mainOf(commitOrDirectory: string): string {
  const inPlace = resolve(commitOrDirectory, ENTRY);
  if (existsSync(inPlace)) return inPlace;
  const archive = Bun.spawnSync(["git", "archive", "--end-of-options", commitOrDirectory], { cwd: ROOT });
  if (!archive.success) throw new Error(`${commitOrDirectory} is neither a checkout of Concordance nor a commit`);
  const directory = mkdtempSync(join(tmpdir(), "concordance-other-"));
  const tar = Bun.spawnSync(["tar", "-x", "-C", directory], { stdin: archive.stdout });
  if (!tar.success) throw new Error(`Could not unpack ${commitOrDirectory}: ${tar.stderr}`);
  symlinkSync(join(ROOT, "node_modules"), join(directory, "node_modules"));
  return join(directory, ENTRY);
}
