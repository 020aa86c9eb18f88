/** Lets disk work outlast a moment in which connections have taken every file descriptor that the process may have. */
import { closeSync, openSync } from "node:fs";
import { devNull } from "node:os";
import { codeOf } from "../errors.ts";

const ATTEMPTS = 500;
const WAIT_MS = 20;

/** A worker can sleep until the event loop has freed descriptors. The loop cannot, so it calls this to free them. */
let makeRoom = (): void => Bun.sleepSync(WAIT_MS);

export function onDescriptorShortage(relieve: () => void): void {
  makeRoom = relieve;
}

/** Runs `work`, which must be safe to repeat, until it does not fail for want of a descriptor. */
export function withDescriptors<T>(work: () => T): T {
  for (let attempt = 1; ; attempt++) {
    try {
      return work();
    } catch (error) {
      if (attempt >= ATTEMPTS || !isShortage(error, attempt)) throw error;
      makeRoom();
    }
  }
}

/** Opens `count` descriptors just to hold them, or none if there is no room for all of them. */
export function takeDescriptors(count: number): number[] | undefined {
  const taken: number[] = [];
  try {
    while (taken.length < count) taken.push(openSync(devNull, "r"));
    return taken;
  } catch {
    releaseDescriptors(taken);
    return undefined;
  }
}

export function releaseDescriptors(taken: number[]): void {
  for (const descriptor of taken.splice(0)) closeSync(descriptor);
}

export function hasDescriptors(count: number): boolean {
  const taken = takeDescriptors(count);
  releaseDescriptors(taken ?? []);
  return taken !== undefined;
}

function isShortage(error: unknown, attempt: number): boolean {
  const code = codeOf(error);
  if (code === "EMFILE" || code === "ENFILE") return true;
  // SQLite does not say why it could not open a file, and there may be room again by now.
  return /^SQLITE_(CANTOPEN|READONLY)/.test(code) && (attempt <= 2 || !hasDescriptors(4));
}
