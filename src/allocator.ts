/**
 * Bun's allocator hands freed pages back to the system within 100 ms, and a busy node faults them in again at once,
 * which costs it up to a third of its write rate. These settings are read only as a process starts.
 */
const SETTINGS = { MIMALLOC_PURGE_DELAY: "10000", MIMALLOC_PURGE_HOLES: "0" };
/** A path to an inherited descriptor, such as the shell's `<(command)`, which starting over would close. */
const DESCRIPTOR = /\/(dev|proc\/[^/]+)\/fd\//;

/** Starts this process over, under the same pid, with the settings that the operator has not made. */
export function restartWithAllocatorSettings(): void {
  const { env, execPath, execArgv, argv } = process;
  if (Object.keys(SETTINGS).every((name) => name in env)) return;
  if ([...argv, ...Object.values(env)].some((text) => DESCRIPTOR.test(text ?? ""))) return;
  const program = Bun.isStandaloneExecutable ? [] : [...execArgv, Bun.main];
  try {
    process.execve?.(execPath, [execPath, ...program, ...argv.slice(2)], { ...SETTINGS, ...env });
  } catch {
    // Where the system does not allow it, the node is only slower.
  }
}
