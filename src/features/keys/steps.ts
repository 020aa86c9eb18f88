/** A step: one operation on one key, and the conditions that it may carry. */
import { z } from "zod";
import { ApiError } from "../../errors.ts";
import * as arg from "../../fsm/arguments.ts";
import type { Entry } from "../../fsm/changes.ts";
import { ETAG, namesState } from "../../fsm/etag.ts";
import { extractTenantId } from "../../namespace/grammar.ts";

const FIRST_OPS = ["set", "delete", "check", "patch", "increment", "assert", "retract"] as const;

const tags = z.union([z.literal("*"), z.array(z.string().regex(ETAG))]).optional();

/** A step that every release knows. */
export const stepSchema = z.object({
  op: z.enum(FIRST_OPS),
  namespace: arg.namespace,
  key: arg.key,
  actor: arg.name,
  cas: z.int().optional(),
  ifSeq: z.int().optional(),
  /** HTTP's If-Match and If-None-Match: the seqs in the header, or "*". */
  ifMatch: z.union([z.literal("*"), z.array(z.int())]).optional(),
  ifNoneMatch: z.union([z.literal("*"), z.array(z.int())]).optional(),
  /** The same headers in full, if a tag has more than a seq. Release 1.0.0 passes over this, and goes by the seqs. */
  tags: z.object({ ifMatch: tags, ifNoneMatch: tags }).optional(),
  value: arg.json.optional(),
  ttlMs: arg.ttlMs.optional(),
  expiresAt: z.int().optional(),
  lease: arg.name.optional(),
  by: z.int().optional(),
  source: arg.name.optional(),
});

export const anyStepSchema = stepSchema.extend({ op: z.enum([...FIRST_OPS, "get"]) });

export type Step = z.infer<typeof anyStepSchema>;
/** A step that another feature runs. */
export const guestStepSchema = z.object({ op: z.string(), namespace: arg.namespace, args: z.unknown() });
export type GuestStep = z.infer<typeof guestStepSchema>;

type Deletion = { deleted: boolean; seq: number } | { deleted: boolean; seq: null; stamp: string; pending: true };

/** An entry leaves out its value if that is the step's own, so that a remembered answer stays small. */
export type StepResult = (Omit<Entry, "value"> & { value?: string }) | Deletion | { ok: true } | null;

/** Whether it may store a value, as opposed to removing one or only looking. */
export function stores(step: Step | GuestStep): boolean {
  return step.op !== "delete" && step.op !== "retract" && !onlyLooks(step);
}

export function onlyLooks({ op }: { op: string }): boolean {
  return op === "check" || op === "get";
}

/** What about the step can be done only where writes have one order, if anything. */
export function orderNeededBy({ op, cas, ifSeq, ifMatch, ifNoneMatch, lease }: Step): string | undefined {
  if (op !== "set" && op !== "delete" && op !== "get") return op;
  if (cas !== undefined) return "cas";
  if (ifSeq !== undefined) return "ifSeq";
  if (ifMatch || ifNoneMatch) return ifMatch ? "If-Match" : "If-None-Match";
  return lease === undefined ? undefined : "A lease or lock";
}

/** The tenants that the steps store values for, or if there are none, all that they name. */
export function tenantsOf(steps: (Step | GuestStep)[]): string[] {
  const paying = steps.some(stores) ? steps.filter(stores) : steps;
  return [...new Set(paying.map((step) => extractTenantId(step.namespace)))];
}

/** Without the entry's `etag`, only the seqs of the step's tags are compared. */
export function requireConditions(step: Step, current: Entry | undefined, etag: string | undefined): void {
  const { cas, ifSeq } = step;
  const { version = 0, seq = 0 } = current ?? {};
  const matches = (header: "ifMatch" | "ifNoneMatch"): boolean => {
    const [seqs, whole] = [step[header], step.tags?.[header]];
    if (etag !== undefined && Array.isArray(whole)) return namesState(whole, etag);
    return current !== undefined && (seqs === "*" || (seqs?.includes(seq) ?? false));
  };
  const refuse = (cause: string, details = {}): never => {
    const now = current ? `is at version ${version} and seq ${seq}` : "does not exist";
    const message = `${cause}, but the key ${now}. Read it and try again.`;
    throw new ApiError("cas_conflict", message, { currentVersion: version, currentSeq: seq, ...details });
  };
  if (step.ifMatch && !matches("ifMatch")) refuse("If-Match names another state", { header: "If-Match" });
  if (step.ifNoneMatch && matches("ifNoneMatch"))
    refuse("If-None-Match rules this state out", { header: "If-None-Match" });
  if (cas !== undefined && cas !== version) refuse(`cas is ${cas}`);
  if (ifSeq !== undefined && ifSeq !== seq) refuse(`ifSeq is ${ifSeq}`);
}
