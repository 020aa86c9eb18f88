/** What a node's process has used, as Linux reports it. */
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Member } from "./store.ts";

/** /proc counts CPU time in hundredths of a second, whatever the kernel's own tick. */
const TICK_US = 10_000;

function readProc(member: Member, file: string): string {
  try {
    return readFileSync(`/proc/${member.process?.pid}/${file}`, "latin1");
  } catch (cause) {
    throw new Error(`${member.id} is not running`, { cause });
  }
}

/** User and system time of all threads. */
export function cpuUs(member: Member): number {
  const stat = readProc(member, "stat");
  const [user, system] = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .slice(11, 13);
  return (Number(user) + Number(system)) * TICK_US;
}

function statusBytes(member: Member, field: string): number {
  return Number(new RegExp(`^${field}:\\s*(\\d+) kB`, "m").exec(readProc(member, "status"))?.[1]) * 1024;
}

export function residentBytes(member: Member): number {
  return statusBytes(member, "VmRSS");
}

/** Without mapped files, which the system takes back when it needs to. */
export function anonymousBytes(member: Member): number {
  return statusBytes(member, "RssAnon");
}

/** The most that was resident since the process started, mapped files included. */
export function peakResidentBytes(member: Member): number {
  return statusBytes(member, "VmHWM");
}

export function directoryBytes(directory: string): number {
  let total = 0;
  for (const name of readdirSync(directory, { recursive: true, encoding: "utf8" })) {
    total += statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0;
  }
  return total;
}
