/**
 * What a command's arguments are made of. A leader holds forwarded commands against these, because one that a handler
 * cannot run would stop every node, and again at each restart.
 */
import { z } from "zod";
import { Scanner } from "../json/scanner.ts";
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

function isStorable(value: string): boolean {
  if (!value.isWellFormed()) return false;
  try {
    JSON.parse(value);
  } catch {
    return false;
  }
  const scanner = new Scanner(value);
  return scanner.value().length === value.length && scanner.depth <= LIMITS.valueDepth;
}
