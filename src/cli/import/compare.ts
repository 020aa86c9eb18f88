/** Compares the keys of a file with those stored, so that importing it again writes nothing and wakes no watcher. */

import { readMany } from "../../bulk/read-many.ts";
import { type ConcordanceClient, type Entry, RawJson } from "../../client/index.ts";
import { SyntaxChecker } from "../../json/syntax.ts";
import { sameValue } from "../../json/tree.ts";
import { count } from "../../plural.ts";
import type { CliOutput } from "../output.ts";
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
  for await (const stored of readMany(client, keys, { schema: RawJson })) {
    const key = keys[steps.length] as PlacedKey;
    steps.push({ ...key, action: actionFor(key, stored, skipExisting) });
    if (steps.length % 1000 === 0) output.progress(`Compared ${steps.length} of ${count(keys.length, "key")}…`);
  }
  return steps;
}

function actionFor(wanted: PlacedKey, stored: Entry<RawJson> | null, skipExisting: boolean): ImportStep["action"] {
  if (!stored) return "create";
  const isSame =
    sameValue(plain(stored.value), plain(wanted.value)) &&
    stored.expiresAt === (wanted.expiresAt ?? null) &&
    stored.lease === undefined &&
    wanted.sources.every((source) => stored.sources?.includes(source));
  if (isSame) return "unchanged";
  return skipExisting ? "skip" : "update";
}

/** Without white space, and with escapes spelled one way, since the readers do not keep their spelling. Numbers keep theirs. */
function plain({ text }: RawJson): string {
  const respell = (escaped: string): string => JSON.stringify(JSON.parse(`"${escaped}"`)).slice(1, -1);
  return new SyntaxChecker(text).value().replace(/\\ud[89ab]..\\ud[c-f]..|\\u....|\\./gi, respell);
}
