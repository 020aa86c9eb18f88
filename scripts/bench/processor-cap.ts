/** Holds a process to a share of one core, by stopping it whenever it has used more. That needs no privilege. */
import type { Member } from "./store.ts";
import { cpuUs } from "./usage.ts";

const LOOK_MS = 5;
/** What it may save up while it is idle. /proc counts in steps of 10 ms. */
const CREDIT_MS = 20;

export function capProcessor(member: Member, share: number): Disposable {
  let [lookedAt, usedUs, creditMs] = [performance.now(), cpuUs(member), 0];
  let isStopped = false;
  const timer = setInterval(() => {
    const [now, used] = [performance.now(), cpuUs(member)];
    creditMs = Math.min(CREDIT_MS, creditMs + share * (now - lookedAt) - (used - usedUs) / 1000);
    [lookedAt, usedUs] = [now, used];
    if (isStopped === creditMs < 0) return;
    isStopped = !isStopped;
    member.process?.kill(isStopped ? "SIGSTOP" : "SIGCONT");
  }, LOOK_MS);
  return {
    [Symbol.dispose]() {
      clearInterval(timer);
      member.process?.kill("SIGCONT");
    },
  };
}
