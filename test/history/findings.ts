/** Collects violations, up to a bound: the first few explain a failure, and the rest follow from them. */
import type { Violation, ViolationKind } from "./types.ts";

const MAX_VIOLATIONS = 20;
const MAX_SHOWN_CHARS = 600;

export class Findings {
  readonly violations: Violation[] = [];

  get full(): boolean {
    return this.violations.length >= MAX_VIOLATIONS;
  }

  add(kind: ViolationKind, message: string): void {
    if (!this.full) this.violations.push({ kind, message });
  }
}

export function show(value: unknown): string {
  const text = JSON.stringify(value) ?? "nothing";
  return text.length > MAX_SHOWN_CHARS ? `${text.slice(0, MAX_SHOWN_CHARS)}…` : text;
}
