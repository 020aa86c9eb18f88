/** Fits the runtime's handling of memory to a server. It reads these settings only as a process starts. */

/** Freed pages otherwise go back to the system within 100 ms. Faulting them in again costs a third of the write rate. */
const ALLOCATOR = { MIMALLOC_PURGE_DELAY: "10000", MIMALLOC_PURGE_HOLES: "0" };
const COLLECTOR = {
  /** On a large machine the heap may otherwise triple between collections. */
  BUN_JSC_heapGrowthMaxIncrease: "0.5",
  /** With so little growth, every other collection would be a full one. These two make those rarer. */
  BUN_JSC_largeHeapSize: "30000000",
  BUN_JSC_minEdenToOldGenerationRatio: "0.25",
  /** Otherwise a dead string is freed only when its place is needed, and hundreds of megabytes of large values linger. */
  BUN_JSC_sweepSynchronously: "1",
};
/** A path to an inherited descriptor, such as the shell's `<(command)`, which starting over would close. */
const DESCRIPTOR = /\/(dev|proc\/[^/]+)\/fd\//;

/** Starts this process over, under the same pid, with the settings that the operator has not made. */
export function restartWithMemorySettings(collector: Record<string, string> = COLLECTOR): void {
  const { env, execPath, execArgv, argv } = process;
  if ([...argv, ...Object.values(env)].some((text) => DESCRIPTOR.test(text ?? ""))) return;
  const lacks = (settings: object): boolean => Object.keys(settings).some((name) => !(name in env));
  try {
    const settings = { ...ALLOCATOR, ...(lacks(collector) && bunAccepts(collector) ? collector : {}) };
    if (!lacks(settings)) return;
    const program = Bun.isStandaloneExecutable ? [] : [...execArgv, Bun.main];
    process.execve?.(execPath, [execPath, ...program, ...argv.slice(2)], { ...settings, ...env });
  } catch {
    // Where the system does not allow it, the node is only slower and larger.
  }
}

/** Bun may drop a collector option in any release, and refuses to start with one that it does not know. */
function bunAccepts(settings: Record<string, string>): boolean {
  const command = [process.execPath, "--config=/dev/null", "--no-env-file", "--eval", "0"];
  return Bun.spawnSync(command, { env: { ...settings, BUN_BE_BUN: "1" } }).success;
}
