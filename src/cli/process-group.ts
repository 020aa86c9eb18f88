/**
 * A command, with all that it starts: its process group, and the groups that programs such as `timeout` make within its
 * session. Only a daemon, which starts a session of its own, is not part of it.
 *
 * In a session of its own the command could not use the terminal, so an interactive one shares ours. Its processes are then
 * told from the others by their parents, and those whose parent has gone by their group or their environment.
 */
import { existsSync, readdirSync, readFileSync } from "node:fs";

const POLL_MS = 50;

interface Process {
  pid: number;
  parent: number;
  group: number;
  /** 0 where the system does not say. */
  session: number;
  /** It has ended, and only waits for its parent to notice. In a container, that may be never. */
  isZombie: boolean;
}

export class ProcessGroup {
  /** Resolves with the command's exit code once all of them have ended. After a signal, that is 128 plus its number. */
  readonly exited: Promise<number>;
  readonly #child: Bun.Subprocess;
  /** For an interactive command: this process, and those that ran before the command. */
  readonly #shared: { own: Process; earlier: Set<number> } | undefined;
  readonly #marker: string;

  /** `marker` is a NAME=value of `env` that no other process has. */
  constructor(command: string[], env: Record<string, string | undefined>, marker: string, isInteractive: boolean) {
    const before = isInteractive ? processes() : [];
    const own = before.find(({ pid }) => pid === process.pid);
    this.#shared = own && { own, earlier: new Set(before.map(({ pid }) => pid)) };
    this.#marker = marker;
    this.#child = Bun.spawn(command, { env, detached: !own, stdio: ["inherit", "inherit", "inherit"] });
    this.exited = this.#awaitAll();
  }

  /** A signal `fromTerminal` has already reached those that share our group. */
  signal(signal: NodeJS.Signals, fromTerminal = false): void {
    const reached = [this.#child.pid, fromTerminal ? this.#shared?.own.group : undefined];
    const others = this.#members().filter(({ group }) => !reached.includes(group));
    for (const target of [-this.#child.pid, ...others.map(({ pid }) => pid)]) send(target, signal);
  }

  async #awaitAll(): Promise<number> {
    const code = await this.#child.exited;
    // The list is not of one moment, so it can miss a process that hands over to its child. It must be empty twice.
    for (let empty = 0; empty < 2; ) {
      const [member] = this.#members();
      empty = member ? 0 : empty + 1;
      await (member ? untilChanged(member) : Bun.sleep(1));
    }
    return code;
  }

  #members(): Process[] {
    const leader = this.#child.pid;
    const { own, earlier } = this.#shared ?? {};
    const running = processes().filter(
      ({ session, isZombie }) => !isZombie && [own?.session ?? leader, 0].includes(session),
    );
    const byPid = new Map(running.map((each) => [each.pid, each]));
    const isOurs = ({ pid, parent, group, session }: Process): boolean => {
      if ([pid, group, session].includes(leader)) return true;
      if (earlier?.has(pid) || parent === process.pid) return false;
      const above = parent > 1 ? byPid.get(parent) : undefined;
      return above
        ? isOurs(above)
        : group === own?.group || (own !== undefined && readProc(pid, "environ").includes(this.#marker));
    };
    return running.filter(isOurs);
  }
}

/** Looks at one process alone, since a job may run for hours and the whole list is costly to read. */
async function untilChanged(member: Process): Promise<void> {
  do await Bun.sleep(POLL_MS);
  while (processes(member.pid).some((now) => Bun.deepEquals(now, member)));
}

/** The target may have ended, or become another user's. */
function send(target: number, signal: NodeJS.Signals): void {
  try {
    process.kill(target, signal);
  } catch (error) {
    if (!["ESRCH", "EPERM"].includes((error as NodeJS.ErrnoException).code ?? "")) throw error;
  }
}

/** All of them, or `only` one. */
function processes(only?: number): Process[] {
  const rows = existsSync("/proc/self/stat") ? rowsFromProc(only) : rowsFromPs(only);
  return rows.map(([pid, state, parent, group, session = 0]) => ({
    pid: Number(pid),
    parent: Number(parent),
    group: Number(group),
    session: Number(session),
    isZombie: state?.startsWith("Z") === true,
  }));
}

function rowsFromProc(only: number | undefined): string[][] {
  return (only === undefined ? readdirSync("/proc") : [String(only)]).flatMap((name) => {
    const stat = /^\d+$/.test(name) && readProc(name, "stat");
    // The fields follow the program's name, which is in brackets and may hold anything.
    return stat ? [[name, ...stat.slice(stat.lastIndexOf(")") + 2).split(" ", 4)]] : [];
  });
}

/** Empty if the process has ended, or may not be looked at. */
function readProc(pid: number | string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "latin1");
  } catch {
    return "";
  }
}

function rowsFromPs(only: number | undefined): string[][] {
  const which = only === undefined ? ["-A"] : ["-p", String(only)];
  const columns = ["pid", "stat", "ppid", "pgid"].flatMap((name) => ["-o", `${name}=`]);
  const lines = Bun.spawnSync(["/bin/ps", ...which, ...columns]).stdout.toString();
  return lines.split("\n").map((line) => line.trim().split(/\s+/));
}
