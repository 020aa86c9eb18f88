/** A tag set is named by one text: its tags as a JSON object, in the order of their names and spelled one way. */
import { LIMITS } from "../../limits.ts";
import { compareText } from "../../namespace/grammar.ts";
import { RecentRows } from "../../storage/recent-rows.ts";
import { labelsProblem } from "../collections/labels.ts";

export type Tag = [name: string, value: string];

export const NO_TAGS = "{}";
export const TAG_LIMITS = { count: LIMITS.tags, bytes: LIMITS.tagBytes };

const REMEMBERED_BYTES = 8 * 1024 * 1024;
const ENTRY_BYTES = 100;

/** By the text that was sent. Writers send the same tags over and over, and parsing them is most of a point's cost. */
const known = new RecentRows<{ tags: string; bytes: number }>(REMEMBERED_BYTES, ({ bytes }) => bytes);

/** The tag set that a JSON text stands for, or undefined if it is not a valid one. */
export function tagSetOf(json: string): string | undefined {
  const found = known.get(json);
  if (found) return found.tags;
  if (json === "null") return NO_TAGS;
  if (!json.isWellFormed() || !isValid(json)) return undefined;
  const tags = textOf(tagsIn(json));
  // `json` may be a slice that keeps a whole request in memory, so a copy is kept.
  known.set(Buffer.from(json).toString(), { tags, bytes: ENTRY_BYTES + json.length + tags.length });
  return tags;
}

export function tagsIn(tagSet: string): Tag[] {
  return Object.entries<string>(JSON.parse(tagSet));
}

/** It is written by hand, because an object would put names such as "10" first, and treat `__proto__` apart. */
export function textOf(tags: Tag[]): string {
  const sorted = tags.toSorted(([one], [other]) => compareText(one, other));
  return `{${sorted.map(([name, value]) => `${JSON.stringify(name)}:${JSON.stringify(value)}`).join(",")}}`;
}

function isValid(json: string): boolean {
  try {
    return labelsProblem(json, TAG_LIMITS) === undefined;
  } catch {
    return false;
  }
}
