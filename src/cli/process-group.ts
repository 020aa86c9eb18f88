/**
 * A command, with all that it starts in its process group.
 *
 * In a group of its own it could not use the terminal, so an interactive command shares ours. Its processes are then those
 * of the group that are new, and whose parent is one of them, or is this process, or has left them behind.
 */
import { existsSync, readdirSync, readFileSync } from "node:fs";

const POLL_MS = 50;

interface Process {
  pid: number;
  parent: number;
  group: number;
  /** It has ended, and only waits for its parent to notice. In a container, that may be never. */
  isZombie: boolean;
}

export class ProcessGroup {
  /** Resolves with the command's exit code once all of them have ended. After a signal, that is 128 plus its number. */
  readonly exited: Promise<number>;
  readonly #child: Bun.Subprocess;
  /** For a shared group: its id, and who was in it before. */
  readonly #shared: { id: number; earlier: Set<number> } | undefined;

  constructor(command: string[], env: Record<string, string | undefined>, isInteractive: boolean) {
    const before = isInteractive ? processes() : [];
    const own = before.find(({ pid }) => pid === process.pid);
    this.#shared = own && { id: own.group, earlier: new Set(before.map(({ pid }) => pid)) };
    this.#child = Bun.spawn(command, { env, detached: !this.#shared, stdio: ["inherit", "inherit", "inherit"] });
    this.exited = this.#awaitAll();
  }

  signal(signal: NodeJS.Signals): void {
    for (const target of this.#shared ? this.#members() : [-this.#child.pid]) send(target, signal);
  }

  async #awaitAll(): Promise<number> {
    const code = await this.#child.exited;
    // The list is not of one moment, so it can miss a process that hands over to its child. It must be empty twice.
    for (let empty = 0; empty < 2; ) {
      if (!this.#shared && !send(-this.#child.pid, 0)) break;
      const isEmpty = this.#members().length === 0;
      empty = isEmpty ? empty + 1 : 0;
      await Bun.sleep(isEmpty ? 1 : POLL_MS);
    }
    return code;
  }

  #members(): number[] {
    const { id = this.#child.pid, earlier } = this.#shared ?? {};
    const group = new Map(
      processes().flatMap((each) => (each.group === id && !each.isZombie ? [[each.pid, each]] : [])),
    );
    const isOurs = ({ pid, parent }: Process): boolean => {
      const above = group.get(parent);
      if (parent === process.pid) return pid === this.#child.pid;
      return !earlier?.has(pid) && (!above || parent === 1 || isOurs(above));
    };
    return [...group.values()].filter(isOurs).map(({ pid }) => pid);
  }
}

/** Returns whether the process or group exists. One that has become another user's cannot be signalled. */
function send(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== "ESRCH" && code !== "EPERM") throw error;
    return code === "EPERM";
  }
}

function processes(): Process[] {
  const rows = existsSync("/proc/self/stat") ? rowsFromProc() : rowsFromPs();
  return rows.map(([pid, state, parent, group]) => ({
    pid: Number(pid),
    parent: Number(parent),
    group: Number(group),
    isZombie: state?.startsWith("Z") === true,
  }));
}

function rowsFromProc(): string[][] {
  return readdirSync("/proc").flatMap((name) => {
    try {
      const stat = /^\d+$/.test(name) && readFileSync(`/proc/${name}/stat`, "latin1");
      // The fields follow the program's name, which is in brackets and may hold anything.
      return stat ? [[name, ...stat.slice(stat.lastIndexOf(")") + 2).split(" ", 3)]] : [];
    } catch {
      // It has ended since the directory was read.
      return [];
    }
  });
}

function rowsFromPs(): string[][] {
  const lines = Bun.spawnSync([
    "/bin/ps",
    "-A",
    "-o",
    "pid=",
    "-o",
    "stat=",
    "-o",
    "ppid=",
    "-o",
    "pgid=",
  ]).stdout.toString();
  return lines.split("\n").map((line) => line.trim().split(/\s+/));
}
