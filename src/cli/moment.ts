/** A point in the past as people give it: a seq, a time, or how long ago. */
import { InvalidArgumentError } from "commander";
import type { ConcordanceClient } from "../client/index.ts";
import { parseDuration } from "../duration.ts";
import { integer } from "./arguments.ts";

export const MOMENT_HELP = "a seq, a time such as 2030-01-01T09:00:00Z, or how long ago, such as 10m";

export type Moment = { seq: number } | { time: number | string };

/** The node parses ISO 8601. */
export function moment(text: string): Moment {
  if (/^\d+$/.test(text)) return { seq: integer(text) };
  if (/^\d{4}-\d\d-\d\d/.test(text)) return { time: text };
  const agoMs = /[a-z]/i.test(text) ? parseDuration(text.replace(/ ago$/, "")) : undefined;
  if (agoMs === undefined) throw new InvalidArgumentError(`Expected ${MOMENT_HELP}.`);
  return { time: Math.max(0, Math.floor(Date.now() - agoMs)) };
}

export async function seqOf(client: ConcordanceClient, given: Moment): Promise<number>;
export async function seqOf(client: ConcordanceClient, given: Moment | undefined): Promise<number | undefined>;
export async function seqOf(client: ConcordanceClient, given: Moment | undefined): Promise<number | undefined> {
  return given && ("seq" in given ? given.seq : await client.seq(given));
}
