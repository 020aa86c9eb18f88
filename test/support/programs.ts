/** Outside programs that some tests run beside a node. Without one, its tests are skipped, and the run says so. */
import { dirname, join } from "node:path";

/** `.ci/run` installs them all and sets this, so that a missing one is a failure there. */
const ARE_REQUIRED = Boolean(process.env.REQUIRE_PROGRAMS);
/** Those that it had no way to install. */
const OPTIONAL = process.env.OPTIONAL_PROGRAMS?.split(",") ?? [];

/** Debian keeps servers here, which is not on every user's PATH. */
const PATH = `${process.env.PATH}:/usr/sbin`;

export function programPath(name: string): string | null {
  // A Redis that is on the PATH may be too old to judge by.
  const preferred = name.startsWith("redis-") ? process.env.REDIS_PROGRAMS : undefined;
  return (preferred && Bun.which(name, { PATH: preferred })) || Bun.which(name, { PATH });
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

/** Whether the Redis that replies are compared with is installed. Other releases, and other processors, differ in details. */
export function hasRedisToJudgeBy(release: string): boolean {
  if (!hasPrograms("redis-server")) return false;
  const found = /v=(\d+\.\d+)/.exec(
    `${Bun.spawnSync([programPath("redis-server") as string, "--version"]).stdout}`,
  )?.[1];
  if (found === release && process.arch === "x64") return true;
  const cause = `need Redis ${release} on x64, and this is ${found} on ${process.arch}`;
  if (ARE_REQUIRED && found !== release && !OPTIONAL.includes("redis-server")) throw new Error(`Some tests ${cause}`);
  console.warn(`Skipping the tests that ${cause}.`);
  return false;
}

/** A Python that can import the module, or null, for `test.if`. `.ci/run` installs one beside `redis-server`. */
export function pythonWith(module: string): string | null {
  const server = programPath("redis-server");
  const pythons = [server && Bun.which(join(dirname(server), "python3")), programPath("python3")];
  const probe = `import importlib.util, sys; sys.exit(importlib.util.find_spec("${module}") is None)`;
  const python = pythons.find((path) => path && Bun.spawnSync([path, "-I", "-c", probe]).success);
  if (python) return python;
  if (ARE_REQUIRED && !OPTIONAL.includes(module)) throw new Error(`No python3 has the module ${module}`);
  console.warn(`Skipping the tests that need python3 with the module ${module}.`);
  return null;
}
