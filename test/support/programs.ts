/** Outside programs that some tests run beside a node. Without one, its tests are skipped, and the run says so. */

/** `.ci/run` installs them all and sets this, so that a missing one is a failure there. */
const ARE_REQUIRED = Boolean(process.env.REQUIRE_PROGRAMS);
/** Those that it had no way to install. */
const OPTIONAL = process.env.OPTIONAL_PROGRAMS?.split(",") ?? [];

/** Debian keeps servers here, which is not on every user's PATH. */
const PATH = `${process.env.PATH}:/usr/sbin`;

export function programPath(name: string): string | null {
  return Bun.which(name, { PATH });
}

/** Whether all of them are installed, for `test.if`. */
export function hasPrograms(...names: string[]): boolean {
  const missing = names.filter((name) => programPath(name) === null);
  if (missing.length === 0) return true;
  if (ARE_REQUIRED && missing.some((name) => !OPTIONAL.includes(name)))
    throw new Error(`These programs are not installed: ${missing.join(", ")}`);
  console.warn(`Skipping the tests that need ${missing.join(", ")}.`);
  return false;
}
