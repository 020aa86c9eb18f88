/** `lock`: runs a command while holding a lock, and stops it if the lock may have been lost. */
import { hostname } from "node:os";
import { type Command, Option } from "commander";
import type { Lock } from "../../client/index.ts";
import { messageOf } from "../../errors.ts";
import { durationMs } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { ProcessGroup } from "../process-group.ts";
import { STOP_SIGNALS } from "../terminal.ts";

/**
 * The time between SIGTERM and SIGKILL, as a share of the time to live. When renewals fail, the lock's signal fires
 * with a tenth of that time left, so the command is killed before the lock can pass to another process.
 */
const GRACE_SHARE = 0.05;

/** Each of these would otherwise end this process, and so free the lock while the command runs on. */
const PASSED_ON = [...STOP_SIGNALS, "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM"] as const;
const LAUNCHER_CHECK_MS = 100;

interface LockFlags {
  ttl: number;
  /** False for --no-wait. */
  wait?: number | false;
}

export function addLockCommand(program: Command, run: Invocation): void {
  const ttl = new Option("--ttl <duration>", "how long the lock outlives this process if it dies").argParser(
    durationMs,
  );
  program
    .command("lock <namespace> <key> <command...>")
    .usage("[options] <namespace> <key> -- <command...>")
    .summary("run a command while holding a lock")
    .description(
      "Wait for a lock, run a command, and exit with its exit code once its whole process group has ended. The command gets the fencing token in " +
        "CONCORDANCE_LOCK_TOKEN and the lease in CONCORDANCE_LOCK_LEASE, and is stopped if the lock may have been lost.",
    )
    .addOption(ttl.default(10_000, "10s"))
    .option("--wait <duration>", "give up after waiting this long", durationMs)
    .option("--no-wait", "give up at once if the lock is taken")
    .action(async (namespace: string, key: string, command: string[], flags: LockFlags) => {
      // Without the separator, a flag meant for the command could be taken for one of ours.
      if (run.argv.at(-command.length - 1) !== "--") {
        throw new CliError("badInput", "Put -- before the command: concordance lock NAMESPACE KEY -- COMMAND.");
      }
      if (!Bun.which(command[0] ?? "", { PATH: run.terminal.env.PATH })) {
        throw new CliError("badInput", `There is no command "${command[0]}" to run.`);
      }
      using _launcher = followLauncher(run);
      await using lock = await run.interruptible((stop) => acquire(run, { namespace, key }, flags, stop));
      run.exitCode = await runHolding(run, lock, command, flags.ttl * GRACE_SHARE);
    });
}

async function acquire(
  { client, output }: Invocation,
  { namespace, key }: { namespace: string; key: string },
  { ttl, wait }: LockFlags,
  stop: AbortSignal,
): Promise<Lock> {
  const patience = wait ? AbortSignal.timeout(wait) : undefined;
  const signal = patience ? AbortSignal.any([stop, patience]) : stop;
  const options = { ttlMs: ttl, signal, value: { host: hostname(), pid: process.pid } };
  const attempt = wait === false ? client.tryLock(namespace, key, options) : client.lock(namespace, key, options);
  const lock = await output.during(`Waiting for ${key}`, attempt).catch(async (error: unknown) => {
    if (!patience?.aborted) throw error;
    // The wait also runs out when no node answers. In that case this call throws, and the user is not told that the
    // lock is taken.
    await client.leader(namespace, key, { signal: stop });
    return null;
  });
  if (lock) return lock;
  throw new CliError("conflict", `The lock ${key} is held by another process.`);
}

async function runHolding({ terminal }: Invocation, lock: Lock, command: string[], graceMs: number): Promise<number> {
  const isInteractive = terminal.ask !== undefined;
  const { CONCORDANCE_LAUNCHER_PID: _own, ...inherited } = terminal.env;
  const env = { ...inherited, CONCORDANCE_LOCK_TOKEN: String(lock.token), CONCORDANCE_LOCK_LEASE: lock.lease };
  const lost = (): Error => new CliError("lockLost", `The command lost its lock. ${messageOf(lock.signal.reason)}`);
  if (!lock.held) throw lost();
  // On a terminal, SIGINT is taken for Ctrl-C, which must not come twice. Elsewhere, SIGTSTP must not stop the renewals and leave it running.
  using _handler = terminal.onSignals(isInteractive ? PASSED_ON : [...PASSED_ON, "SIGTSTP", "SIGWINCH"], (signal) => {
    group.signal(signal, signal === "SIGINT");
  });
  const group = new ProcessGroup(command, env, `CONCORDANCE_LOCK_LEASE=${lock.lease}`, isInteractive);
  await Promise.race([group.exited, new Promise((resolve) => lock.signal.addEventListener("abort", resolve))]);
  if (lock.held) return await group.exited;
  group.signal("SIGTERM");
  const timer = setInterval(() => group.signal("SIGKILL"), graceMs);
  await group.exited.finally(() => clearInterval(timer));
  throw lost();
}

/** The installed command's launcher cannot pass SIGKILL on, so this process does that to itself when the launcher has gone. */
function followLauncher({ terminal }: Invocation): Disposable | undefined {
  const launcher = Number(terminal.env.CONCORDANCE_LAUNCHER_PID);
  if (!launcher) return undefined;
  return setInterval(() => process.ppid === launcher || process.kill(process.pid, "SIGKILL"), LAUNCHER_CHECK_MS);
}
