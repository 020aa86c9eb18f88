/** Compares the keys of a file with those stored, so that importing it again writes nothing and wakes no watcher. */
import { type ConcordanceClient, ConcordanceError, type Entry, parseJson, stringifyJson } from "../../client/index.ts";
import { sameValue } from "../../json/tree.ts";
import { LIMITS } from "../../limits.ts";
import type { CliOutput } from "../output.ts";
import { count } from "../text.ts";
import type { PlacedKey } from "./place.ts";

export interface ImportStep extends PlacedKey {
  action: "create" | "update" | "unchanged" | "skip";
}

export async function compare(
  client: ConcordanceClient,
  output: CliOutput,
  keys: PlacedKey[],
  skipExisting: boolean,
): Promise<ImportStep[]> {
  const steps: ImportStep[] = [];
  let size: number = LIMITS.mgetKeys;
  while (steps.length < keys.length) {
    const some = keys.slice(steps.length, steps.length + size);
    try {
      const { items } = await client.mget(some.map(({ namespace, key }) => ({ namespace, key })));
      steps.push(...some.map((key, at) => ({ ...key, action: actionFor(key, items[at], skipExisting) })));
    } catch (error) {
      // The stored values were too large for one answer, which cannot be known in advance. Ask for fewer at a time.
      if (!(error instanceof ConcordanceError && error.code === "too_large" && size > 1)) throw error;
      size = Math.ceil(size / 4);
    }
    output.progress(`Compared ${steps.length} of ${count(keys.length, "key")}…`);
  }
  return steps;
}

function actionFor(wanted: PlacedKey, stored: Entry | null | undefined, skipExisting: boolean): ImportStep["action"] {
  if (!stored) return "create";
  const isSame =
    sameValue(stringifyJson(stored.value), stringifyJson(parseJson(wanted.value.text))) &&
    stored.expiresAt === (wanted.expiresAt ?? null) &&
    stored.lease === undefined &&
    wanted.sources.every((source) => stored.sources?.includes(source));
  if (isSame) return "unchanged";
  return skipExisting ? "skip" : "update";
}
