/** Release 1.0.0, unpacked from the repository's history, to run beside this one. */
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";

const ROOT = join(import.meta.dir, "../..");
const COMMIT = "481dea0";

const git = (...args: string[]) => Bun.spawnSync(["git", ...args], { cwd: ROOT });

/** False in a copy without the history, such as a shallow clone. `.ci/run` insists on it. */
export const HAS_RELEASE = Bun.which("git") !== null && git("cat-file", "-e", COMMIT).success;

/** Gives the command that runs it. It uses this checkout's packages, so those that it needs stay in package.json. */
export function unpackRelease(parent: string) {
  const directory = join(parent, "release");
  mkdirSync(directory);
  const archive = git("archive", COMMIT, "src", "package.json").stdout;
  const { success, stderr } = Bun.spawnSync(["tar", "-x", "-C", directory], { stdin: archive });
  if (!success) throw new Error(`Could not unpack ${COMMIT}: ${stderr}`);
  symlinkSync(join(ROOT, "node_modules"), join(directory, "node_modules"));
  return [process.execPath, join(directory, "src/main.ts")];
}
