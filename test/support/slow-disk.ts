/** Slows or stalls the flushes of child processes through a preloaded library. Needs Linux and a C compiler. */
import { mkdtempSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

// The delay is read again while a flush waits, so that lowering it releases a stalled process at once.
// With KILL_AT_FLUSH in its environment, a process dies as it begins the flush with that number.
const SHIM_SOURCE = `
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static long long now_us(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000LL + now.tv_nsec / 1000;
}

static long long delay_us(void) {
  char text[32] = {0};
  int file = open(DIRECTORY "/delay-us", O_RDONLY | O_CLOEXEC);
  if (file < 0) return 0;
  ssize_t length = read(file, text, sizeof text - 1);
  close(file);
  return length > 0 ? atoll(text) : 0;
}

static int flush(long call, int target) {
  int tally = open(DIRECTORY "/flushes", O_WRONLY | O_APPEND | O_CLOEXEC);
  if (tally >= 0) {
    (void)!write(tally, ".", 1);
    const char *fatal = getenv("KILL_AT_FLUSH");
    if (fatal && lseek(tally, 0, SEEK_CUR) >= atoll(fatal)) kill(getpid(), SIGKILL);
    close(tally);
  }
  long long start = now_us(), left;
  while ((left = start + delay_us() - now_us()) > 0) usleep(left < 20000 ? left : 20000);
  return syscall(call, target);
}

int fsync(int file) { return flush(SYS_fsync, file); }
int fdatasync(int file) { return flush(SYS_fdatasync, file); }
`;

/** One disk: every process started with `env` shares its delay. Make one for each node to stall them apart. */
export class SlowDisk implements Disposable {
  readonly #directory: string;
  readonly env: Record<string, string>;

  constructor(delayMs = 0) {
    const compiler = Bun.which("cc");
    if (process.platform !== "linux" || !compiler) {
      throw new Error("Slowing a disk needs Linux and a C compiler named cc on PATH (on Debian: apt install gcc)");
    }
    this.#directory = mkdtempSync(join(tmpdir(), "concordance-slow-disk-"));
    const library = join(this.#directory, "slow-disk.so");
    const flags = ["-shared", "-fPIC", "-O2", `-DDIRECTORY=${JSON.stringify(this.#directory)}`, "-o", library];
    const build = Bun.spawnSync([compiler, ...flags, "-x", "c", "-"], { stdin: Buffer.from(SHIM_SOURCE) });
    if (!build.success) {
      this[Symbol.dispose]();
      throw new Error(`Could not compile the slow-disk library:\n${build.stderr}`);
    }
    writeFileSync(join(this.#directory, "flushes"), "");
    this.setDelay(delayMs);
    this.env = { LD_PRELOAD: library };
  }

  /** How many flushes have begun on this disk. Zero means that the library is not in effect. */
  get flushes(): number {
    return statSync(join(this.#directory, "flushes")).size;
  }

  /** Makes every fsync and fdatasync, those now waiting included, take this much longer. */
  setDelay(delayMs: number): void {
    const draft = join(this.#directory, "delay-us.new");
    writeFileSync(draft, String(Math.round(delayMs * 1000)));
    renameSync(draft, join(this.#directory, "delay-us"));
  }

  [Symbol.dispose](): void {
    rmSync(this.#directory, { recursive: true, force: true });
  }
}
