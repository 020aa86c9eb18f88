/**
 * The schemas that commands' arguments are made of. A leader checks each forwarded command against them, because a
 * command that its handler cannot run would stop every node, and again at each restart.
 */
import { z } from "zod";
import { SyntaxChecker } from "../json/syntax.ts";
import { LIMITS } from "../limits.ts";
import { keyProblem, namespaceProblem, segmentProblem, textProblem } from "../namespace/grammar.ts";

const text = (problemOf: (text: string) => string | undefined): z.ZodString =>
  z.string().refine((candidate) => problemOf(candidate) === undefined);

export const namespace = text(namespaceProblem);
export const key = text(keyProblem);
export const id = text(segmentProblem);
/** Actors, prefixes, hashes and the like. */
export const words = text((candidate) => textProblem(candidate, LIMITS.keyBytes));
export const name = words.min(1);
export const json = z.string().refine(isStorable);
export const count = z.int().min(0);
export const ttlMs = z.int().min(1).max(LIMITS.ttlMs);
/** The bounds on one slice of work. A leader chooses them, up to these. */
export const sliceRows = count.max(LIMITS.prefixDeleteKeys);
export const sliceBytes = count.max(LIMITS.batchTouchedBytes);

export function isStorable(value: string): boolean {
  const checker = new SyntaxChecker(value);
  try {
    // The same length means no white space, and nothing after the value.
    return value.isWellFormed() && checker.value().length === value.length && checker.depth <= LIMITS.valueDepth;
  } catch {
    return false;
  }
}
