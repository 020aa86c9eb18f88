/** Compares the keys of a file with those stored, so that importing it again writes nothing and wakes no watcher. */
import { type ConcordanceClient, type Entry, parseJson, stringifyJson } from "../../client/index.ts";
import { sameValue } from "../../json/tree.ts";
import type { CliOutput } from "../output.ts";
import { readMany } from "../read-many.ts";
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
  for await (const stored of readMany(client, keys)) {
    const key = keys[steps.length] as PlacedKey;
    steps.push({ ...key, action: actionFor(key, stored, skipExisting) });
    if (steps.length % 1000 === 0) output.progress(`Compared ${steps.length} of ${count(keys.length, "key")}…`);
  }
  return steps;
}

function actionFor(wanted: PlacedKey, stored: Entry | null, skipExisting: boolean): ImportStep["action"] {
  if (!stored) return "create";
  const isSame =
    sameValue(stringifyJson(stored.value), stringifyJson(parseJson(wanted.value.text))) &&
    stored.expiresAt === (wanted.expiresAt ?? null) &&
    stored.lease === undefined &&
    wanted.sources.every((source) => stored.sources?.includes(source));
  if (isSame) return "unchanged";
  return skipExisting ? "skip" : "update";
}
