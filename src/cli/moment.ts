/** A point in the past as people give it: a seq, a time, or how long ago. */
import { InvalidArgumentError } from "commander";
import type { ConcordanceClient } from "../client/index.ts";
import { parseDuration } from "../duration.ts";
import { integer } from "./arguments.ts";
import { tenantIn } from "./namespaces.ts";

export const MOMENT_HELP = "a seq, a time such as 2030-01-01T09:00:00Z, or how long ago, such as 10m";
export const TIME_HELP = "a time such as 2030-01-01T09:00:00Z, epoch milliseconds, or how long ago, such as 10m";

export type Moment = { seq: number } | { time: number | string };

export function moment(text: string): Moment {
  return /^\d+$/.test(text) ? { seq: integer(text) } : { time: timeOf(text, MOMENT_HELP) };
}

/** For what has no seqs, where a bare number is epoch milliseconds. */
export function time(text: string): number | string {
  return /^\d+$/.test(text) ? integer(text) : timeOf(text, TIME_HELP);
}

/** The node parses ISO 8601. */
function timeOf(text: string, expected: string): number | string {
  if (/^\d{4}-\d\d-\d\d/.test(text)) return text;
  const agoMs = /[a-z]/i.test(text) ? parseDuration(text.replace(/ ago$/, "")) : undefined;
  if (agoMs === undefined) throw new InvalidArgumentError(`Expected ${expected}.`);
  return Math.max(0, Math.floor(Date.now() - agoMs));
}

/** Each shard counts for itself, so a time is looked up on that of the namespace's tenant. */
export async function seqOf(client: ConcordanceClient, given: Moment, namespace: string | undefined): Promise<number> {
  if ("seq" in given) return given.seq;
  return await client.seq({ ...given, tenant: namespace && tenantIn(namespace) });
}
